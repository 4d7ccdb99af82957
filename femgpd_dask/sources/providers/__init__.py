"""Readers for the files of national and international station networks."""
