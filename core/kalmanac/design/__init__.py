"""The mathematics of choosing measurement sites, on NumPy and SciPy alone."""
