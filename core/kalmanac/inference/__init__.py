"""The ensemble Kalman filter's mathematics, on NumPy and SciPy alone."""
