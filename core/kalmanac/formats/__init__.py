"""Reading tables and NetCDF files, and writing files whole or not at all."""
