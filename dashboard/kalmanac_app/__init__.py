"""Kalmanac's front ends: the dashboard, the command line and plots for notebooks."""
