"""Keys of stages: hashes of settings, of values, and of the package version."""

import hashlib
import json
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel

from femgpd_dask.version import __version__

# These say where values came from and how to reach them. The values themselves are hashed.
_PLACES = {"source", "storage_options", "metadata", "format", "options", "parameters"}
_REMARKS = {"notes", "source", "remote"}


def key_of(*parts: Any) -> str:
    """A key that changes with any of `parts`: job sections, datasets or plain values."""
    text = json.dumps([__version__, *parts], sort_keys=True, default=_describe)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _describe(part: Any) -> Any:
    if isinstance(part, BaseModel):
        return {name: value for name, value in part if name not in _PLACES}
    if isinstance(part, xr.Dataset):
        return {
            "attrs": {name: value for name, value in part.attrs.items() if name not in _REMARKS},
            "variables": {
                name: [variable.dims, variable.attrs.get("units"), variable.values]
                for name, variable in part.variables.items()
            },
        }
    if isinstance(part, np.ndarray):
        return [part.shape, hashlib.sha256(_content(part)).hexdigest()]
    return part.item() if isinstance(part, np.generic) else str(part)


def _content(values: np.ndarray) -> bytes:
    """The same bytes for the same values, whatever the width of their type."""
    if values.dtype.kind in "OUTS":
        return "\0".join(map(str, values.ravel().tolist())).encode()
    if values.dtype.kind == "M":
        return values.astype("datetime64[s]").tobytes()
    numbers = values.astype("<f8") + 0.0  # Adding zero turns -0.0 into 0.0.
    return np.where(np.isnan(numbers), np.nan, numbers).tobytes()
