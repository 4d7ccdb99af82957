"""Values that the CF conventions mark as missing: default fills, valid ranges and quality flags."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import add_notes, listed
from femgpd_dask.sources.arrays.lazy import LazyArray, Mapped, take
from femgpd_dask.sources.names import is_bad_flag

_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "f4": 9.9692099683868690e36,
    "f8": 9.9692099683868690e36,
}
_TEXT_KEYS = {
    *("units", "calendar", "bounds", "coordinates", "standard_name", "long_name", "positive"),
    *("cf_role", "sample_dimension", "instance_dimension"),
}
_RANGE_KEYS = ("valid_range", "valid_min", "valid_max")


def typed_attrs(attrs: dict[Any, Any], where: str) -> dict[Any, Any]:
    """A file's attributes with text, and packing in floats, where CF wants them."""
    typed = {key: str(value) if key in _TEXT_KEYS else value for key, value in attrs.items()}
    for key in {"scale_factor", "add_offset"} & set(attrs):
        if np.size(value := attrs[key]) == 1 and np.asarray(value).dtype.kind == "f":
            continue
        try:
            typed[key] = float(np.asarray(value).item())
        except ValueError:
            raise InputError(f"The {key} of {where} is {value!r}, not a number.") from None
    return typed


def with_default_fill(raw: xr.Variable, *, netcdf: bool, is_axis: bool) -> dict[Any, Any]:
    """An undecoded variable's attributes, with the fill that NetCDF puts where nothing is written.

    A variable that states a fill keeps it. A Zarr store's plain integers stay integers.
    """
    attrs, kind = dict(raw.attrs), raw.dtype.str[1:]
    if "_FillValue" in attrs or kind not in _DEFAULT_FILLS:
        return attrs
    fill = raw.dtype.type(_DEFAULT_FILLS[kind])
    if is_axis or " since " in str(attrs.get("units")):
        needed = bool((raw.values == fill).any())
    else:
        needed = kind[0] == "f" or "scale_factor" in attrs or (netcdf and kind != "i8")
    return attrs | {"_FillValue": fill} if needed else attrs


def only_valid(dataset: xr.Dataset) -> xr.Dataset:
    """A decoded dataset without the values that are out of range or flagged. It stays lazy."""
    changed, used = {}, set()
    for name in dataset.data_vars:
        variable = before = dataset.variables[name]
        if (
            variable.dtype.kind not in "fiu"
            or not variable.ndim
            or "flag_meanings" in variable.attrs
        ):
            continue
        where = f"{dataset.attrs['source']}: {name}"
        variable = within_range(variable, where)
        named = [str(key) for key in dataset.variables if str(key).startswith(f"{name}_")]
        linked = str(variable.attrs.get("ancillary_variables", "")).split()
        for key in dict.fromkeys([*linked, *named]):
            flags = dataset.variables.get(key)
            if flags is not None and set(flags.dims) <= set(variable.dims):
                variable = _unflagged(variable, flags, f"{where} is missing where {key}")
                used |= {key} if "flag_meanings" in flags.attrs else set()
        if variable is not before:
            changed[name] = variable
    result = dataset.assign(changed)
    for key in used:
        result.variables[key].attrs["is_flag"] = 1
    return result


def within_range(variable: xr.Variable, where: str) -> xr.Variable:
    """A decoded variable without the values outside `valid_range`, `valid_min` and `valid_max`."""
    attrs, stored = variable.attrs, variable.encoding
    if not set(_RANGE_KEYS) & set(attrs):
        return variable
    ends = [attrs.get("valid_min"), attrs.get("valid_max")]
    both = attrs.get("valid_range", ())
    both = re.findall(r"[-+.\deE]+", both) if isinstance(both, str) else np.ravel(both)
    ends = list(both) if len(both) == 2 else ends
    try:
        low, high = (_unpacked(end, stored) for end in ends)
    except (ValueError, TypeError):
        kept = variable.copy(deep=False)
        add_notes(kept, f"{where} has a valid range that is not numbers, which was ignored.")
        return kept
    if stored.get("scale_factor", 1) < 0:
        low, high = high, low
    low, high = np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf)
    slack = abs(float(stored.get("scale_factor", 0))) / 2
    inside = partial(_inside, low - slack - 1e-7 * abs(low), high + slack + 1e-7 * abs(high))
    rest = {key: value for key, value in attrs.items() if key not in _RANGE_KEYS}
    if variable.chunks is not None:
        masked = variable.copy(data=inside(variable.data))
        masked.attrs = rest
    else:
        dtype = np.result_type(variable.dtype, np.float32)
        masked = Mapped(variable, inside, dtype).variable(rest, stored)
    add_notes(masked, f"{where} is missing outside its valid range, {low:g} to {high:g}.")
    return masked


def _unpacked(end: Any, stored: dict[Any, Any]) -> float:
    """An end of the range. CF wants it packed like the data; one in floats is not."""
    if end is None:
        return np.nan
    value, packing = np.asarray(end), np.dtype(stored.get("dtype", float))
    if value.dtype.kind not in "iu" and not value.dtype.kind == packing.kind == "f":
        return float(value.item())
    if str(stored.get("_Unsigned")).lower() == "true" and value < 0:
        value = value.astype(np.int64) + 2 ** (8 * packing.itemsize)
    return float(value.item() * stored.get("scale_factor", 1) + stored.get("add_offset", 0))


def _inside(low: float, high: float, values: np.ndarray) -> np.ndarray:
    return np.where((values < low) | (values > high), np.nan, values)


class _Flagged(LazyArray):
    """Values, with NaN where `is_bad(flags)`. The flags may lack some of the dimensions."""

    def __init__(
        self, values: xr.Variable, flags: xr.Variable, is_bad: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self.values, self.flags, self.is_bad = values, flags, is_bad
        self.dims, self.shape = values.dims, values.shape
        self.dtype = np.result_type(values.dtype, np.float32)

    def read(self, wanted: Sequence[np.ndarray]) -> np.ndarray:
        picks = dict(zip(self.dims, wanted, strict=True))
        flags = take(self.flags, {dim: picks[dim] for dim in picks if dim in self.flags.dims})
        shape = [len(picks[dim]) if dim in self.flags.dims else 1 for dim in picks]
        bad = self.is_bad(flags).reshape(shape)
        return np.where(bad, np.nan, take(self.values, picks)).astype(self.dtype)


def _unflagged(variable: xr.Variable, flags: xr.Variable, sentence: str) -> xr.Variable:
    meanings = str(flags.attrs.get("flag_meanings", "")).split()
    codes, masks = (_flag_list(flags.attrs.get(key)) for key in ("flag_values", "flag_masks"))
    if not meanings or len(meanings) != len(codes or masks):
        return variable
    bad = {
        meaning: (codes[i] if codes else None, masks[i] if len(masks) == len(meanings) else None)
        for i, meaning in enumerate(meanings)
        if is_bad_flag(meaning)
    }
    masked = _Flagged(variable, flags, partial(_is_bad, list(bad.values())))
    result = (
        masked.variable(variable.attrs, variable.encoding) if bad else variable.copy(deep=False)
    )
    kept = listed((meaning for meaning in meanings if meaning not in bad), 12) or "nothing"
    add_notes(result, f"{sentence} says {listed(bad, 12) or 'no known fault'}; kept are {kept}.")
    return result


def _flag_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return re.findall(r"[^\s,]+", value) if isinstance(value, str) else np.ravel(value).tolist()


def _is_bad(tests: list[tuple[Any, Any]], flags: np.ndarray) -> np.ndarray:
    """Whether the flags match any (value, mask), of which either may be None."""
    if flags.dtype.kind not in "fiub":
        return np.isin(np.char.strip(flags.astype(str)), [str(code) for code, _ in tests])
    known = np.isfinite(flags)
    bits, bad = np.where(known, flags, 0).astype(np.int64), np.zeros(flags.shape, bool)
    for code, mask in tests:
        shown = bits if mask is None else bits & _whole(mask)
        bad |= shown != 0 if code is None else shown == _whole(code)
    return bad & known


def _whole(code: Any) -> int:
    return int(re.sub(r"\.0*$|[^-\d]", "", str(code)) or -1)
