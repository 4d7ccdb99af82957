"""NetCDF and Zarr, lazily, on canonical axes."""
