"""Units of precipitation."""

import re

from femgpd_dask.errors import InputError

_MILLIMETRES = {
    r"mm|millimet(?:er|re)s?|kg/?m-?2|l/?m-?2": 1.0,
    r"0[.,]1mm|1/10mm|mm/10|tenths?(?:of)?a?(?:mm|millimet(?:er|re)s?)": 0.1,
    r"cm|centimet(?:er|re)s?": 10.0,
    r"m|met(?:er|re)s?|mofwaterequivalent": 1000.0,
    r"in|inch|inches": 25.4,
}
_SECONDS = {"s|sec|second": 1, "min|minute": 60, "h|hr|hour": 3600, "d|day|24h": 86400}


def millimetres(units: str, step_seconds: float, name: str) -> float:
    """The factor that turns one step's value, an amount or a mean rate, into millimetres."""
    compact = re.sub(r"[\s*^()]|(?<=[a-z\d])\.(?=[a-z])", "", units.lower())
    compact = compact.translate(str.maketrans("⁻¹²", "-12"))
    for amount, factor in _MILLIMETRES.items():
        if re.fullmatch(amount, compact):
            return factor
        for period, seconds in _SECONDS.items():
            if re.fullmatch(f"(?:{amount})(?:(?:/|per)(?:{period})|(?:{period})-1)", compact):
                return factor * step_seconds / seconds
    raise InputError(
        f"{name} has the units {units!r}, which are not those of precipitation. Choose another "
        "`variable`, or set `units` to mm, 0.1 mm, cm, m, inch, mm/h, kg m-2 s-1 or the like."
    )
