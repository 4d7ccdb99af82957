"""The parts of a result that diagnostics, levels and predictions start from."""

import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.subsets import GAPS
from femgpd_dask.events.table import event_table


def table_and_fit(result: xr.DataTree) -> tuple[xr.Dataset, xr.Dataset]:
    """The event table and the selected model, in memory."""
    if not isinstance(result, xr.DataTree) or not {"events", "fit"} <= set(result.children):
        raise InputError(
            "A result with the groups events and fit is needed, as fit, run and open_result return."
        )
    table = event_table(result)
    if table.sizes["event"] != result["events"].sizes["event"]:
        raise InputError(
            "Some stations were selected from this fit, which holds only as a whole. Pass all of "
            "it, and select from the answer: return_levels(fit).sel(station=...)."
        )
    # These are as long as the events, and follow from the rest.
    fit = result["fit"].to_dataset().drop_vars(["xi", "sigma", "label_confidence"], errors="ignore")
    return table.drop_vars(GAPS), fit.compute()
