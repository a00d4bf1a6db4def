"""Running a user's model on local processes or a Dask cluster."""
