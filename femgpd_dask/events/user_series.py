"""The pandas and xarray objects that a caller passes as a series or a field."""

import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import listed
from femgpd_dask.sources.arrays.canonical import canonical
from femgpd_dask.sources.arrays.validity import within_range

SeriesLike = xr.DataArray | pd.Series | pd.DataFrame

_LAYOUT = "needs dates as its index and a column of numbers for each station"


def user_array(value: object, what: str) -> xr.DataArray:
    """A caller's own series or field in canonical form."""
    if isinstance(value, pd.Series | pd.DataFrame):
        value = _from_pandas(value, what)
    if isinstance(value, xr.Dataset):
        if len(value.data_vars) != 1:
            raise InputError(
                f"{what} is a Dataset with the variables {listed(value.data_vars) or 'none'}. Give "
                "one of them, or `.to_dataarray('station')` if each is a station."
            )
        value = next(iter(value.data_vars.values()))
    if not isinstance(value, xr.DataArray):
        raise InputError(
            f"{what} must be an xarray DataArray with a time dimension, or a pandas Series or "
            f"DataFrame with dates as its index, but a {type(value).__name__} came."
        )
    for dim, index in value.indexes.items():
        if getattr(index, "tz", None) is not None:
            value = value.assign_coords({dim: _without_zone(index)})
    valid = within_range(value.variable, what)
    if valid is not value.variable:
        value = xr.Dataset({"valid": valid}, value.coords)["valid"].rename(value.name)
    return canonical(value)


def _from_pandas(value: pd.Series | pd.DataFrame, what: str) -> xr.DataArray:
    """A series, or a column for each station."""
    attrs = value.attrs
    if isinstance(value, pd.DataFrame):
        value = _dates_down(value, what)
    if value.index.nlevels > 1:
        raise InputError(
            f"{what} {_LAYOUT}, but its index has {value.index.nlevels} levels. `unstack` moves "
            "the stations into the columns."
        )
    if isinstance(value.index, pd.PeriodIndex):
        value = value.to_timestamp()
    if value.index.dtype.kind in "iuf" and len(value) and not 1000 <= value.index[0] < 10**8:
        raise InputError(f"{what} {_LAYOUT}, but its index starts with {value.index[0]}.")
    value = value.set_axis(_without_zone(value.index)).rename_axis(index="time")
    try:
        return xr.DataArray(value.astype(float), attrs=attrs)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} {_LAYOUT}, but holds something else: {error}.") from None


def _dates_down(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """The frame with its dates in the index, and nothing but stations in the columns."""
    if isinstance(frame.columns, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.T
    dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    if len(dated) == 1 and frame.index.dtype.kind in "iu":
        frame = frame.set_index(dated[0])
    if frame.columns.nlevels > 1:
        raise InputError(
            f"{what} {_LAYOUT}, but its columns have {frame.columns.nlevels} levels. Select the "
            "variable first."
        )
    advice = "A table with a row for each station and day needs `pivot` first."
    if odd := [name for name, dtype in frame.dtypes.items() if dtype.kind not in "fiub"]:
        raise InputError(f"{what} {_LAYOUT}, but {listed(odd)} hold something else. {advice}")
    if "station" in frame.columns:
        raise InputError(f"{what} {_LAYOUT}, but has a column named station. {advice}")
    return frame.rename_axis(columns="station")


def _without_zone(times: pd.Index) -> pd.Index:
    """Daily readings keep the dates of their own zone. Finer ones are taken to UTC."""
    if getattr(times, "tz", None) is None:
        return times
    written = times.tz_localize(None)
    return written if written.normalize().is_unique else times.tz_convert(None)
