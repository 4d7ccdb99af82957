"""Whether two stations are in the same regime at the same time."""

from collections.abc import Callable

import numpy as np

from femgpd_dask.analysis.synchronization.coincidences import Trains


def label_calendar(trains: Trains, labels: np.ndarray, days: np.ndarray) -> np.ndarray:
    """(station, day): the label of each station's nearest event, and 0 outside its events' span."""
    calendar = np.zeros((len(trains.counts), len(days)), np.min_scalar_type(labels.max()))
    for row, first, stop in zip(calendar, trains.offsets, trains.offsets[1:], strict=False):
        own = trains.days[first:stop]
        inside = (days >= own[0]) & (days <= own[-1])
        row[inside] = labels[first:stop][np.searchsorted((own[1:] + own[:-1]) / 2, days[inside])]
    return calendar


def label_correlation(rows: np.ndarray, columns: np.ndarray, *, paired: bool = False) -> np.ndarray:
    """The correlation between two blocks of a `label_calendar`, over the days that a pair shares.

    It is of each row with each column or, if they are `paired`, with the one in its place.
    Covariances are summed over the regimes' indicators, so the numbering does not matter; for two
    regimes this is Pearson's. NaN where either station keeps one regime on those days.
    """
    together: Callable[..., np.ndarray] = np.vecdot if paired else np.inner
    seen_rows, seen_columns = (rows > 0).astype("f4"), (columns > 0).astype("f4")
    shared = together(seen_rows, seen_columns)
    covariance = np.zeros_like(shared)
    row_variance, column_variance = shared**2, shared**2
    for regime in range(1, int(max(rows.max(), columns.max())) + 1):
        in_rows, in_columns = (rows == regime).astype("f4"), (columns == regime).astype("f4")
        row_days, column_days = together(in_rows, seen_columns), together(seen_rows, in_columns)
        covariance += shared * together(in_rows, in_columns) - row_days * column_days
        row_variance -= row_days**2
        column_variance -= column_days**2
    spread = np.sqrt(row_variance.astype(float) * column_variance)
    return covariance / np.where(spread > 0, spread, np.nan)
