"""Intake drivers and file readers, which give labelled xarray in one canonical form."""
