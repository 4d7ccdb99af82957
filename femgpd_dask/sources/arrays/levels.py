"""Vertical axes. A level is a pressure only if its metadata, or ERA5's habits, say so."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from femgpd_dask.sources.names import name_key
from femgpd_dask.sources.units import conversion

_NAMES = {"pressurelevel", "plev", "isobaricinhpa", "pressure"}
_OTHER_KINDS = re.compile(r"(?i)height|altitude|depth|model|hybrid|sigma|theta|temperature|number")
_STANDARD = np.r_[1, 2, 3, 5, 7, 10, 20, 30, 50, 70, 100:1001:25]


def hectopascals(name: Hashable, axis: xr.Variable) -> float | None:
    """The factor that takes an axis to hPa, or None if it is no pressure."""
    if axis.dtype.kind not in "fiu" or not axis.size:
        return None
    if (units := str(axis.attrs.get("units", "")).strip()) not in ("", "1", "level"):
        return 0.01 if units == "Pa" else conversion(units, "hPa")
    values = axis.values
    factor = 0.01 if values.max() > 2000 else 1.0
    said = " ".join(str(axis.attrs.get(key, "")) for key in ("standard_name", "long_name"))
    if _OTHER_KINDS.search(said) or axis.attrs.get("positive") == "up":
        return None
    if "pressure" in said.lower() or name_key(name) in _NAMES:
        return factor
    # WeatherBench 2 says nothing of its levels. A model's are counted, and heights go higher.
    counted = len(values) > 1 and np.all(np.abs(np.diff(values)) == 1)
    plausible = values.min() > 0 and 100 <= values.max() * factor <= 1100 and not counted
    usual = len(values) > 12 or np.isin(values * factor, _STANDARD).all()
    return factor if plausible and usual and name_key(name) in ("level", "lev", "levels") else None
