"""What stations know of each other: a byte a day, and who is near whom."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from femgpd_dask.sources.rain.quality.series import Series, month_numbers

OBSERVED, WET, MODERATE, HEAVY = range(4)
"""The rows of `Network.bits`."""

CANDIDATES = 16
FARTHEST_KM = 300
_WITNESSES = 6

MISSING, _DRY = 0, 4
_PER_OCTAVE, _ONE_MM, _LARGEST = 4, 18, 63
_CODES = np.arange(256)
AMOUNTS = np.where(_CODES % 4 > 0, 2.0 ** ((_CODES // 4 - _ONE_MM) / _PER_OCTAVE), 0.0)
"""The mm that each byte of a sketch stands for, to within a tenth."""


def sketch(series: Series, observed: np.ndarray) -> np.ndarray:
    """A byte for each day of the network, among which `observed` places the series.

    Two bits say whether the day was dry, wet, moderate or heavy, and six give its amount.
    """
    rain = series.wet.rain
    size = np.clip(np.rint(_PER_OCTAVE * np.log2(rain)) + _ONE_MM, 1, _LARGEST).astype(np.uint8)
    wet = 4 * size + 1 + (rain >= series.marks[0]) + (rain >= series.marks[1])
    codes = observed * np.uint8(_DRY)
    codes[np.flatnonzero(observed)[np.flatnonzero(series.rain > 0)]] = wet
    return codes


class Network:
    """Some stations' `sketches` on (station, day), for the ascending `days`.

    The first ones are to be judged, and each has its `candidates` for neighbours: the nearest
    first if it is `placed`, and otherwise in no order.
    """

    def __init__(
        self,
        days: np.ndarray,
        sketches: np.ndarray,
        candidates: Sequence[np.ndarray],
        placed: np.ndarray,
    ) -> None:
        self.days, self.sketches = days, sketches
        self.near = [
            others if known else self._most_alike(station, others)
            for station, (others, known) in enumerate(zip(candidates, placed, strict=True))
        ]

    @cached_property
    def months(self) -> np.ndarray:
        """Each day's month, counted from January 1970."""
        return month_numbers(self.days)

    @cached_property
    def calendar(self) -> tuple[np.ndarray, np.ndarray]:
        """The years that have days, and the positions at which each of their months begins."""
        years = np.unique(self.months // 12)
        months = (12 * years[:, None] + np.arange(12)).ravel()
        return years, np.r_[np.searchsorted(self.months, months), len(self.days)]

    def _most_alike(self, station: int, others: np.ndarray) -> np.ndarray:
        """By how well their wet days agree with the station's."""
        own, bits = self.bits([station])[:, 0], self.bits(others)
        both = np.count_nonzero(bits[WET] & own[WET], axis=1)
        either = np.count_nonzero((bits[WET] | own[WET]) & bits[OBSERVED] & own[OBSERVED], axis=1)
        return others[np.argsort(-both / np.maximum(either, 1), kind="stable")[:CANDIDATES]]

    def witnesses(self, station: int, start: int, stop: int) -> np.ndarray:
        """The nearest few neighbours that observed most of the positions `start` to `stop`."""
        others = self.near[station]
        shares = (self.sketches[others, start:stop] != MISSING).mean(axis=1)
        return others[shares >= 0.8][:_WITNESSES]

    def bits(
        self, stations: Sequence[int] | np.ndarray, start: int = 0, stop: int | None = None
    ) -> np.ndarray:
        """Truth values on (row, station, position in `days`)."""
        codes = self.sketches[stations, start:stop]
        grade = codes & 3
        return np.stack([codes != MISSING, grade >= WET, grade >= MODERATE, grade >= HEAVY])
