"""Which stations' levels the verdict and the report warn of."""

import numpy as np
import xarray as xr

_FALSE_DISCOVERIES = 0.05


def misfits(fitted: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the stations that fail, and of the doubtful ones; the worst come first.

    A station is doubtful if chance would put fewer than one in the network as far out.
    """
    p, q = (fitted[f"level_{name}_value"].values.min(axis=1) for name in "pq")
    order = np.argsort(p, kind="stable")
    fails, rare = q[order] <= _FALSE_DISCOVERIES, min(_FALSE_DISCOVERIES / 2, 1 / len(p))
    return order[fails], order[~fails & (p[order] <= rare)]
