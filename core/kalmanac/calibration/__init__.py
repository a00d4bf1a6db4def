"""From a `Study` to a `Calibration`: the posterior, and whether to trust it."""
