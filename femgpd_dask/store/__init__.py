"""Runs, checkpoints and Zarr on any fsspec URL."""
