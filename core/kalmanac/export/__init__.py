"""Turning calibrations and plans into files."""
