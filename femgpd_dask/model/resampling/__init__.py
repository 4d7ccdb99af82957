"""Folds, permutations and replicates, all of which keep shared storms whole."""
