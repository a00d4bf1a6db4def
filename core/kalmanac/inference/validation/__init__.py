"""Posteriors whose errors are measured on runs that the fit has not seen."""
