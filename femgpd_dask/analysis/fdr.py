"""False-discovery control."""

import numpy as np
from scipy.stats import false_discovery_control


def adjusted(p: np.ndarray) -> np.ndarray:
    """Benjamini-Hochberg q-values over the whole array. NaN stays NaN and is not a test."""
    p = np.asarray(p, dtype=float)
    q = np.full(p.shape, np.nan)
    if (tested := ~np.isnan(p)).any():
        q[tested] = false_discovery_control(p[tested])
    return q
