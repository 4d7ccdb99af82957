"""Dates on which nothing can have been measured."""

import numpy as np

from femgpd_dask.notes import counted
from femgpd_dask.sources.rain.quality.findings import Finding
from femgpd_dask.sources.rain.quality.series import Series

_FEW_DAYS = 3
_FAR_YEARS = 5


def impossible_dates(series: Series, today: int) -> list[Finding]:
    """Values after `today`, and a few that lie years from all others, as a mistyped year does."""
    future = _future(series, today)
    days = series.days[series.days <= today + 1] if future else series.days
    pieces = np.split(days, np.flatnonzero(np.diff(days) > 365 * _FAR_YEARS) + 1)
    if max(map(len, pieces)) < 365 // 2:
        return future
    far = f"more than {_FAR_YEARS} years from any other"
    return [
        Finding("impossible_date", piece[0], piece[-1], f"{counted(len(piece), 'value')} {far}")
        for piece in pieces
        if len(piece) <= _FEW_DAYS
    ] + future


def _future(series: Series, today: int) -> list[Finding]:
    """A record that runs on into the future, or lies there for a good part, is a simulation."""
    past = int(np.searchsorted(series.days, today + 1, "right"))  # East of here it is tomorrow.
    days, rain = series.days[past:], series.rain[past:]
    if not 0 < len(days) < past / 2:
        return []
    leap = days[0] - series.days[past - 1]
    if leap <= 366 and rain.any() and (leap == 1 or len(days) > 31):
        return []
    detail = f"{counted(len(days), 'value')} dated in the future"
    return [Finding("impossible_date", days[0], days[-1], detail)]
