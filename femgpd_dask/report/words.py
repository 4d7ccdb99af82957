"""Names and number formats that the sentences, tables and figures share."""

import math
import re
from typing import Any

SIGNIFICANT = 0.05
"""The false-discovery rate at which pairs and grid cells are marked."""

FALSE_DISCOVERIES = f"at a false-discovery rate of {100 * SIGNIFICANT:g}\N{NO-BREAK SPACE}%"
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
MISSING = "\N{EN DASH}"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float, decimals: int | None = None) -> str:
    """With that many decimals, or else three significant digits; a dash if there is no value."""
    if not math.isfinite(value):
        return MISSING
    if decimals is None:
        if value == 0 or abs(value) < 1e-4:
            return f"{value:.2g}".replace("-", "\N{MINUS SIGN}")
        decimals = max(0, 2 - math.floor(math.log10(abs(float(f"{value:.3g}")))))
    return f"{value:z,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def unit_text(units: str) -> str:
    """Units with their powers raised; empty for a pure number."""
    raised = re.sub(r"(?<=[a-zA-Z])(?:\*\*|\^)?(-?\d)\b", lambda m: m[1].translate(_RAISED), units)
    return "" if units == "1" else raised


def amount(value: float, units: str) -> str:
    """A number and its units, if it has any."""
    return f"{number(value)}\N{NO-BREAK SPACE}{unit_text(units)}".strip()


def percent(share: float) -> str:
    """A share as a whole percentage."""
    return f"{number(100 * share, 0)}\N{NO-BREAK SPACE}%" if math.isfinite(share) else MISSING


def rarity(period: float) -> str:
    """A return period, without digits that no fit can give."""
    return (
        "over 10,000 years"
        if period > 1e4
        else f"{float(f'{period:.2g}'):,.0f} years"
        if period >= 10
        else f"{period:.1f} years"
    )


def rare_event_text(event: dict[str, Any]) -> str:
    """One of a summary's `rare_events` as a sentence."""
    return (
        f"Rare event: {event['amount']:g} at station {event['station']} on {event['time']}, with a "
        f"return period of {rarity(event['return_period'])}."
    )
