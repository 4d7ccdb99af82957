"""Units of precipitation: an amount or a rate, as a depth or as a mass on an area."""

from typing import NamedTuple

from femgpd_dask.errors import InputError
from femgpd_dask.sources.units import conversion, tidied


class RainUnits(NamedTuple):
    """One unit is this many millimetres, or for a rate this many in a second."""

    millimetres: float
    is_rate: bool = False


# These need no parser, which is slow to load.
_USUAL = {
    "mm": RainUnits(1.0),
    "0.1 mm": RainUnits(0.1),
    "m": RainUnits(1000.0),
    "inch": RainUnits(25.4),
    "kg m-2": RainUnits(1.0),
    "kg m-2 s-1": RainUnits(1.0, True),
    "mm/day": RainUnits(1 / 86400, True),
}
# A kilogram of water on a square metre is a millimetre deep.
_KINDS = {"mm": False, "kg m-2": False, "mm s-1": True, "kg m-2 s-1": True}


def as_rain_units(units: str) -> RainUnits | None:
    """What `units` come to, if precipitation can have them."""
    if usual := _USUAL.get(tidied(units).lower()):
        return usual
    for target, is_rate in _KINDS.items():
        if factor := conversion(units.lower(), target):
            return RainUnits(factor, is_rate)
    return None


def rain_units(units: str, name: str) -> RainUnits:
    """As `as_rain_units`, with an error that names the source."""
    if (found := as_rain_units(units)) is None:
        raise InputError(
            f"{name} has the units {units!r}, which are not those of precipitation. Choose another "
            "`variable`, or set `units` to mm, 0.1 mm, cm, m, inch, mm/h, kg m-2 s-1 or the like."
        )
    return found
