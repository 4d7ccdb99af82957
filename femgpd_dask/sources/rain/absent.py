"""Days that a series does not list: dry, or not observed."""

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, counted, listed
from femgpd_dask.sources.gaps import blank_may_be_dry, is_unlisted

_FEWEST = 30
_DRY = 0.005


def dry_where_unlisted(array: xr.DataArray) -> xr.DataArray:
    """A loaded array with zeros where, within a station's record, its source lists nothing."""
    unlisted = _unlisted(array)
    dry = unlisted & within_record(~np.isnan(array.values))
    filled = array.copy(data=np.where(dry, 0, array.values))
    if count := int(dry.sum()):
        add_notes(filled, f"{array.attrs['source']}: took {counted(count, 'absent value')} as dry.")
    return filled


def _unlisted(array: xr.DataArray) -> np.ndarray:
    """Which values of a loaded array its source leaves out, rather than marks as missing."""
    values = array.values.astype(float, copy=False)
    if array.attrs.get("marks_gaps"):
        return is_unlisted(values)
    blank = np.isnan(values)
    for series, own in zip(values.T, blank.T, strict=True):
        span = within_record(~own)
        own &= blank_may_be_dry(series[span], own[span])
    return blank


def within_record(present: np.ndarray) -> np.ndarray:
    """Along the first axis: from the first true value to the last."""
    return np.maximum.accumulate(present) & np.maximum.accumulate(present[::-1])[::-1]


def refuse_wet_only(
    source: str, steps: np.ndarray, stations: np.ndarray, values: np.ndarray, millimetres: float
) -> None:
    """Refuse series that skip many of the numbered `steps` and list hardly a dry one.

    One unit of `values[step, station]` is `millimetres`.
    """
    suspects = [
        station
        for station, series in zip(stations, values.T, strict=True)
        if _lists_only_rain(steps, series, _DRY / millimetres)
    ]
    if suspects:
        raise InputError(
            f"{source} lists rain but hardly a dry day or a zero for {listed(suspects)}, and "
            "leaves out the times between. Set `absent: dry` if what is not listed had no rain, "
            "or `absent: missing` if it was not observed."
        )


def _lists_only_rain(steps: np.ndarray, series: np.ndarray, least: float) -> bool:
    known = ~np.isnan(series)
    count = int(known.sum())
    if count < _FEWEST or (dry := np.count_nonzero(series < least) / count) >= 0.2:
        return False
    breaks = np.count_nonzero(np.diff(steps[known]) > 1) / count
    # Traces are listed as zeros, so a few zeros do not clear a series that is mostly breaks.
    return bool(breaks >= (0.1 if dry < 0.02 else 0.3))
