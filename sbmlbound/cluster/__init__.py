"""Independent tasks, on local workers or a Dask cluster."""
