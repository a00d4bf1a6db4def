"""Guessing a study file from a user's data files."""
