"""Whether numbers behave like rain: often dry, never negative, skewed, and quick to change."""

from dataclasses import dataclass

import numpy as np

from femgpd_dask.errors import InputError
from femgpd_dask.sources.notes import listed

_FEWEST = 60
_MOST_STATIONS = 64
"""More would cost time and tell nothing new about the source."""


def _known(series: np.ndarray) -> np.ndarray:
    """The values, without NaN and without the few numbers that are codes for missing."""
    values = series[np.abs(series) < 1e9].astype(float)
    odd = (values < 0) | (values > 990)
    codes = np.unique(values[odd])
    return values[~odd] if len(codes) <= 3 else values


def _tail(values: np.ndarray) -> float:
    """The 99 % quantile of the positive values over their median: 6.6 if they are exponential."""
    middle, top = np.quantile(values[values > 0], [0.5, 0.99])
    return float(top / middle)


def can_be_judged(series: np.ndarray) -> bool:
    """Whether a series is long and varied enough to show what it is."""
    values = _known(series)
    return bool(len(values) >= _FEWEST and np.count_nonzero(values) >= 20 and np.ptp(values) > 0)


def unlike_rain(series: np.ndarray, *, daily: bool = True) -> str | None:
    """What shows that a series, in any units, is not rain; None if nothing does."""
    if not can_be_judged(series):
        return None
    values = _known(series)
    top = np.quantile(np.abs(values), 0.99)
    below = (values < -0.05 * top) & (values > -90)
    if below.mean() > 0.02 and len(np.unique(values[below])) > 3:
        return f"is negative in {below.mean():.0%} of its values"
    values = values.clip(0)
    if np.ptp(values[:-1]) == 0 or np.ptp(values[1:]) == 0:
        return None
    low, middle = np.quantile(values, [0.02, 0.5])
    if low > 0.1 * middle and _tail(values) < 3:
        return "is never dry and has no heavy falls"
    if daily and np.corrcoef(values[:-1], values[1:])[0, 1] > 0.85:
        return "hardly changes from one day to the next"
    return None


def has_rains_shape(series: np.ndarray, *, daily: bool = True) -> bool:
    """Whether a series shows the marks of rain, and does not just lack those of anything else."""
    if not can_be_judged(series) or unlike_rain(series, daily=daily):
        return False
    return bool((values := _known(series)).max() > 0) and _tail(values) > 3


def is_light_tailed(series: np.ndarray) -> bool:
    """Whether a long series has no values far above its usual ones, as with hours of sunshine."""
    return bool(np.count_nonzero((values := _known(series)) > 0) >= 200) and _tail(values) < 2.7


def likely_units(values: np.ndarray) -> tuple[str, str] | None:
    """Other units than mm that daily values look like, and why."""
    wet = values[(values > 0) & (values < 9990)].astype(float)
    if len(wet) < 30 or len(np.unique(wet)) < 10:
        return None
    mean, top = float(wet.mean()), float(np.quantile(wet, 0.99))
    seen = f"a wet day has {mean:.3g} on average"
    if mean > 100 or (mean > 25 and np.all(wet % 1 == 0)):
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
