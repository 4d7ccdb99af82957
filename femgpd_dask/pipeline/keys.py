"""Keys of stages: hashes of settings, of values, and of the package version."""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel

from femgpd_dask.store.text_runs import runs
from femgpd_dask.version import __version__

# These say where values came from and how to reach them. The values themselves are hashed.
_PLACES = {"source", "storage_options", "metadata", "format", "options", "parameters"}
_REMARKS = {"notes", "source", "remote"}
_PIECE = 2**16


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
        digest = hashlib.sha256()
        for piece in _content(part):
            digest.update(piece)
        return [part.shape, digest.hexdigest()]
    return part.item() if isinstance(part, np.generic) else str(part)


def _content(values: np.ndarray) -> Iterator[Any]:
    """The same bytes for the same values, whatever the width of their type; a piece at a time."""
    flat = values.reshape(-1)
    for start in range(0, len(flat), _PIECE):
        piece = flat[start : start + _PIECE]
        if piece.dtype.kind in "OUTS":
            yield _text(piece)[0 if start else 1 :]
        elif piece.dtype.kind == "M":
            yield piece.astype("datetime64[s]").view(np.int64).data
        else:
            numbers = np.add(piece, 0.0, dtype="<f8")  # Adding zero turns -0.0 into 0.0.
            numbers[np.isnan(numbers)] = np.nan
            yield numbers.data


def _text(values: np.ndarray) -> bytes:
    texts, lengths = runs(values)
    repeated = zip(texts.tolist(), lengths.tolist(), strict=True)
    return "".join(f"\0{text}" * length for text, length in repeated).encode()
