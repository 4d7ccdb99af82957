"""Whether numbers behave like rain: often dry, never negative, skewed, and quick to change."""

from dataclasses import dataclass

import numpy as np

from femgpd_dask.errors import InputError
from femgpd_dask.notes import listed

_FEWEST = 60
_MOST_STATIONS = 64
"""More would cost time and tell nothing new about the source."""


def _known(series: np.ndarray) -> np.ndarray:
    """The values, without NaN and without the few numbers that are codes for missing."""
    values = series[np.abs(series) < 1e9].astype(float)
    odd = (values < 0) | (values > 990)
    codes = np.unique(values[odd])
    return values[~odd] if len(codes) <= 3 else values


def _moves(values: np.ndarray) -> np.ndarray:
    """Without repeats, since a gauge that was stuck is for the quality checks to find."""
    return values[np.diff(values, prepend=np.inf) != 0]


def _tail(values: np.ndarray) -> float:
    """The 99 % quantile of the positive values over their median: 6.6 if they are exponential."""
    moves = _moves(values)
    middle, top = np.quantile(moves[moves > 0], [0.5, 0.99])
    return float(top / middle)


def can_be_judged(series: np.ndarray) -> bool:
    """Whether a series is long and varied enough to show what it is."""
    values = _known(series)
    return bool(len(values) >= _FEWEST and np.count_nonzero(values) >= 20 and np.ptp(values) > 0)


def often_negative(series: np.ndarray) -> str | None:
    """Says so if a series has negative values that are neither codes nor noise."""
    if not can_be_judged(series):
        return None
    values = _known(series)
    below = (values < -0.05 * np.quantile(np.abs(values), 0.99)) & (values > -90)
    often = below.mean() > 0.02 and len(np.unique(values[below])) > 3
    return f"is negative in {below.mean():.0%} of its values" if often else None


def unlike_rain(series: np.ndarray, *, daily: bool = True) -> str | None:
    """What shows that a series, in any units, is not rain; None if nothing does."""
    if not can_be_judged(series):
        return None
    if series[np.isfinite(series)].min() < 0 and (negative := often_negative(series)):
        return negative
    values = _known(series).clip(0)
    moves = _moves(values)
    if len(moves) < 10 or np.ptp(moves[1:-1]) == 0:
        return None
    low, middle = np.quantile(values, [0.02, 0.5])
    memory = np.corrcoef(moves[:-1], moves[1:])[0, 1] if daily else 0
    if low > 0.1 * middle and _tail(values) < 3:
        return "is never dry and has no heavy falls"
    if memory > (0.55 if low > 0.1 * middle else 0.85):
        return "changes too little from one day to the next"
    return None


def has_rains_shape(series: np.ndarray, *, daily: bool = True) -> bool:
    """Whether a series shows the marks of rain, and does not just lack those of anything else."""
    if not can_be_judged(series) or unlike_rain(series, daily=daily):
        return False
    return bool((values := _known(series)).max() > 0) and _tail(values) > 3


def is_light_tailed(series: np.ndarray) -> bool:
    """Whether a long series has no values far above its usual ones, as with hours of sunshine."""
    values = _known(series)
    return bool(np.count_nonzero(values > 0) >= 200 and np.ptp(values) > 0 and _tail(values) < 2.7)


def likely_units(values: np.ndarray) -> tuple[str, str] | None:
    """Other units than mm that daily values look like, and why."""
    wet = values[(values > 0) & (values < 9990)].astype(float)
    if len(wet) < 30 or len(np.unique(wet)) < 10:
        return None
    mean, top = float(wet.mean()), float(np.quantile(wet, 0.99))
    seen = f"a wet day has {mean:.3g} on average"
    yearly = 365 * wet.sum() / np.isfinite(values).sum()
    if mean > 100 or (mean > (16 if yearly > 2500 else 25) and np.all(wet % 1 == 0)):
        return "0.1 mm", seen + (", always in whole numbers" if mean <= 100 else "")
    if mean < 0.9 and top < 6:
        return "inch" if top > 0.3 else "m" if top > 0.003 else "kg m-2 s-1", seen
    return None


@dataclass(frozen=True)
class RainCheck:
    """The last look at daily totals. What the job or the file vouches for is only noted."""

    source: str
    name: str
    is_rain: bool
    in_known_units: bool

    def refusal(self, why: str) -> InputError:
        """The error for values that are something else."""
        return InputError(
            f"{self.name} in {self.source} is unlike rain: {why}. Choose another `variable`; or, "
            "if it is rain, give both `variable` and `units`."
        )

    def notes(self, stations: np.ndarray, amounts: np.ndarray) -> list[str]:
        """Notes on `amounts[day, station]`, or an error if they cannot be taken as they are."""
        some = np.unique(np.linspace(0, len(stations) - 1, _MOST_STATIONS).astype(int))
        judged = {stations[i]: amounts[:, i] for i in some if can_be_judged(amounts[:, i])}
        odd = {key: why for key, series in judged.items() if (why := unlike_rain(series))}
        notes = []
        if odd:
            why = f"at {listed(odd)} it {next(iter(odd.values()))}"
            if not self.is_rain and 2 * len(odd) > len(judged):
                raise self.refusal(why)
            notes.append(f"{self.name} in {self.source} is unlike rain: {why}.")
        doubts = {key: doubt for key, series in judged.items() if (doubt := likely_units(series))}
        if doubts:
            units, why = next(iter(doubts.values()))
            if not self.in_known_units and 2 * len(doubts) >= len(judged):
                raise InputError(
                    f"{self.source} states no units, and {self.name} does not look like mm at "
                    f"{listed(doubts)}: {why}. Set `units`, perhaps to '{units}', or to 'mm' if "
                    "that is right."
                )
            notes.append(f"{self.source}: in mm, {why} at {listed(doubts)}. Check the units.")
        return notes
