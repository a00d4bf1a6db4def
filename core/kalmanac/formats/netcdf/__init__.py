"""Reading NetCDF files as models write them. Only this package opens NetCDF input."""
