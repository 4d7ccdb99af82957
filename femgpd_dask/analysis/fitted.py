"""The parts of a result that the diagnostics and return levels start from."""

import numpy as np
import xarray as xr
from scipy.special import exprel

from femgpd_dask.errors import InputError
from femgpd_dask.events.table import event_table


def table_and_fit(result: xr.DataTree) -> tuple[xr.Dataset, xr.Dataset]:
    """The event table and the selected model, in memory."""
    if not isinstance(result, xr.DataTree) or not {"events", "fit"} <= set(result.children):
        raise InputError(
            "A result with the groups events and fit is needed, as fit, run and open_result return."
        )
    return event_table(result), result["fit"].to_dataset().compute()


def cumulative_hazard(excess: np.ndarray, xi: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Minus the log of the GPD's survival function; infinite beyond an upper end point."""
    scaled = excess / sigma
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(xi == 0, scaled, np.log1p(np.maximum(xi * scaled, -1)) / xi)


def rare_excess(one_in: np.ndarray, xi: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The GPD excess that one event in `one_in` passes."""
    return sigma * np.log(one_in) * exprel(xi * np.log(one_in))
