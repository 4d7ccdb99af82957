"""Everything that submits fits to Dask."""
