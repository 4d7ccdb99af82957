"""The seasonal cycle of a field, from sums by day of the year. Arrays are (row, cell)."""

import numpy as np

from femgpd_dask.events.days import day_of_year

YEAR = 366
HALF_WINDOW = 7
"""The climatology of a date is the mean of the days this close to it, in any year."""

_GOLDEN = (5**0.5 - 1) / 2
_MOST_HARMONICS = 6


def _apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The distances between days of the year, round the turn of the year."""
    gap = np.abs(first[:, None] - second)
    return np.minimum(gap, YEAR - gap)


def climatology_sample(covered: np.ndarray, event_days: np.ndarray, most: int | None) -> np.ndarray:
    """Those of the covered days that the events' climatology needs, or `most` of them.

    A day's rank comes from the golden-ratio sequence, which spreads a sample evenly and changes
    little when the record grows.
    """
    apart = _apart(np.arange(YEAR), np.unique(day_of_year(event_days)) - 1).min(1, initial=YEAR)
    days = covered[apart[day_of_year(covered) - 1] <= HALF_WINDOW]
    return np.sort(days[np.argsort(days * _GOLDEN % 1)[:most]])


def climatology(sums: np.ndarray, counts: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """Each date's running mean. A window widens until it holds one of the `sampled` dates."""
    apart = _apart(np.arange(YEAR), np.arange(YEAR))
    reach = np.maximum(HALF_WINDOW, apart[:, sampled].min(axis=1, initial=YEAR))
    window = (apart <= reach[:, None]).astype(float)
    with np.errstate(invalid="ignore", divide="ignore"):
        return (window @ sums) / (window @ counts)


def variance(sums: np.ndarray, squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Each date's variance within its running window; NaN where that holds no value."""
    mean, square = (climatology(total, counts, np.arange(YEAR)) for total in (sums, squares))
    return np.maximum(square - mean**2, 0)


def harmonics_for(samples: int) -> int:
    """How many harmonics this many independent values can carry."""
    return min(_MOST_HARMONICS, max(samples // 20, int(samples >= 8)))


def seasonal_residuals(
    values: np.ndarray, dates: np.ndarray, sums: np.ndarray, counts: np.ndarray, harmonics: int
) -> np.ndarray:
    """Event days less their common mean and the seasonal cycle; 0 where a value is missing.

    `dates` are the event days' days of the year, from 0. The cycle is a least-squares fit to them
    and to the other days that were read, whose `sums` and `counts` are given by date. Event days
    have a mean of their own, so that what all storms share does not leak into the cycle.
    """
    known = np.isfinite(values)
    centre = np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, values - centre, 0)
    angle = (
        2 * np.pi * np.outer(np.r_[dates, np.arange(YEAR)], np.arange(1, harmonics + 1)) / 365.25
    )
    is_event = np.arange(len(angle)) < len(dates)
    design = np.c_[is_event, ~is_event, np.sin(angle), np.cos(angle)]
    terms = design.shape[1]
    moments = design.T @ np.vstack([centred, sums - counts * centre])
    ridge = 1e-9 * len(dates) * np.eye(terms)
    weights = np.vstack([known, counts])
    if (weights == weights[:, :1]).all():
        coefficients = np.linalg.solve(design.T @ (design * weights[:, :1]) + ridge, moments)
    else:
        products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
        grams = (weights.T @ products).reshape(-1, terms, terms) + ridge
        coefficients = np.linalg.solve(grams, moments.T[..., None])[..., 0].T
    residuals = np.where(known, centred - design[is_event] @ coefficients, 0)
    # What is left of a constant or purely seasonal cell is rounding, and no evidence.
    rounding = 1e-6 * np.abs(centred).max(axis=0) + 1e-12 * np.abs(centre)
    residuals[:, np.abs(residuals).max(axis=0) <= rounding] = 0
    return residuals
