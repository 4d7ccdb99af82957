"""Thresholds, declustering and covariates, which give the event table."""
