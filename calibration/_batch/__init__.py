"""Many chains, in one process or on Dask."""
