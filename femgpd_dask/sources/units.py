"""Units by the rules of UDUNITS, as the CF conventions have them, and as people write them."""

import math
import re
import unicodedata
import warnings
from functools import cache, lru_cache
from typing import Any

import numpy as np

_LONGEST = 80

# What people mean, where UDUNITS would read something else, or nothing.
_SPELLINGS = {
    r"(?<=\d),(?=\d)": ".",
    r"(?i)\b(?:tenths?|zehntel|dixi[eè]mes?|d[eé]cimas?|decimi)(?: of| de| di)?(?: an?\b)?": "0.1 ",
    r"(?i)\bhundredths?(?: of)?(?: an?\b)?": "0.01 ",
    r"(?i)(?: of)?(?: liquid)? water(?: equivalent)?$| w\.?e\.?$": "",
    r"(?i)\bmil+[ií]m[eè]t\w+|\bмм\b|毫米|\bmms?\b": "mm",
    r"(?i)\b(?:inch(?:es)?|ins?|zoll|pulgadas?|polegadas?|pouces?)\b\.?|\"": "inch",
    r"(?i)\b(?:tag|jour|d[ií]a|giorno|dag)\b": "day",
    r"(?i)\bhrs?\b": "hour",
    r"(?i)\b(?:mb|mbars?|millibars?)\b|\bhpa\b": "hPa",
    r"^10-(?=\d)": "1e-",
    r"\bPascals?\b": "Pa",
    r"\bKm(?=\^?2)": "K m",
    r"(?i)\bkts?\b": "knot",
    r"(?i)\bpvu\b": "(1e-6 K m2 kg-1 s-1)",
    r"\b(kg|g|mm|l)(?=(?:kg|m|s|h|d|day|hr|hour)(?:\^|\*\*)?-\d)": r"\1 ",
    r"\bm(?=s(?:\^|\*\*)?-1)": "m ",
    r"(?<=[a-zA-Z\d])\.(?=[a-zA-Z])|·": " ",
    r"(?<=\d)(?=[a-df-zA-DF-Z])": " ",
    r"\s+per\s+": "/",
    r"(?<!^1)/ *(\d+ [a-zA-Z]+)": r"/(\1)",
}
# Pint evaluates what it is given, and a tower of powers would never finish.
_RUNAWAY = re.compile(r"(?:\^|\*\*|[a-zA-Z](?<!\de))[ (+-]*\d{3}|(?:\^|\*\*)[^a-zA-Z]*(?:\^|\*\*)")


def tidied(units: str) -> str:
    """`units` in the spelling of UDUNITS."""
    text = unicodedata.normalize("NFKC", units).replace("\u2212", "-").replace("\u2044", "/")
    text = text.replace("_", " ")
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text.strip())
    return " ".join(text.split())


@lru_cache(maxsize=1024)
def conversion(units: str, target: str) -> float | None:
    """What one of `units` is in `target`; None if they are unknown or measure something else."""
    if not units.strip() or len(units) > _LONGEST:
        return None
    text = tidied(units)
    if text.replace("**", "") == target:
        return 1.0
    if _RUNAWAY.search(text) or not re.fullmatch(r"[\w .+*/^()%-]+", text):
        return None
    registry = _registry()
    try:
        with np.errstate(all="ignore"):
            factor = float(registry.Quantity(registry(text)).to(target).magnitude)
    except Exception:  # Pint's parser fails in a dozen ways on text that is no unit.
        return None
    return float(f"{factor:.13g}") if 0 < factor < math.inf else None


def same_units(first: str, second: str) -> bool:
    """Whether two spellings mean the same."""
    if first.casefold().split() == second.casefold().split():
        return True
    return conversion(first, tidied(second)) == 1


@cache
def _registry() -> Any:
    """Half a second to load, which is why the plainest spellings do without it."""
    import pint

    users = pint.get_application_registry().get()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from cf_xarray.units import units
    pint.set_application_registry(users)
    return units
