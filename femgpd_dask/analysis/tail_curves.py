"""Mean residual life and GPD parameters above a rising threshold."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from femgpd_dask.compiled import kernel
from femgpd_dask.events.table import cf_attrs

FEWEST = 10
"""With fewer events above a threshold, its curves are empty."""


def tail_moments(rising: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """(5, thresholds): each `rise`, and above it the count, mean, variance and E[y (1 - F(y))].

    `rising` is a sorted sample.
    """
    if len(rising) < FEWEST:
        return np.array([rise, *np.full((4, len(rise)), np.nan)])
    n = len(rising) - np.searchsorted(rising, rise.astype(rising.dtype), "right")
    sums = _sums_of_largest(rising, n)
    count = np.where(n >= FEWEST, n, np.nan)
    mean = sums[0] / count
    spread = (sums[1] - count * mean**2) / (count - 1)
    return np.array([rise, count, mean - rise, spread, sums[2] / (count * (count - 1)) - rise / 2])


@kernel
def _sums_of_largest(rising: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(3, counts): of so many of the largest values, their squares, and each times its rank."""
    sums, rank = np.empty((3, len(counts))), 0
    plain = squares = ranked = 0.0
    for column in np.argsort(counts):
        while rank < counts[column]:
            value = np.float64(rising[len(rising) - 1 - rank])
            plain, squares, ranked = plain + value, squares + value**2, ranked + value * rank
            rank += 1
        sums[0, column], sums[1, column], sums[2, column] = plain, squares, ranked
    return sums


def curve_variables(moments: list[np.ndarray], dims: tuple[str, str], units: str) -> dict[str, Any]:
    """Each curve and its 95 % `_margin`, from the `tail_moments` of some samples.

    The parameters are probability-weighted-moment estimates, with their asymptotic variances.
    """
    rise, n, mean, spread, weighted = np.stack(moments, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        k = mean / (mean - 2 * weighted) - 2
        scale = mean * (1 + k)
        per_event = np.where(k > -0.5, 1 / (n * (1 + 2 * k) * (3 + 2 * k)), np.nan)
        var_k = per_event * (1 + k) * (2 + k) ** 2 * (1 + k + 2 * k**2)
        var_scale = per_event * scale**2 * (7 + 18 * k + 11 * k**2 + 2 * k**3)
        covariance = per_event * scale * (2 + k) * (2 + 6 * k + 7 * k**2 + 2 * k**3)
        curves = {
            "mean_excess": (mean, spread / n, "mean excess", units),
            "shape": (-k, var_k, "GPD shape", "1"),
            "modified_scale": (
                scale + k * rise,
                var_scale + 2 * rise * covariance + rise**2 * var_k,
                "GPD scale less shape times the rise",
                units,
            ),
        }
    variables = {}
    for name, (values, variance, text, own_units) in curves.items():
        margin = ndtri(0.975) * np.sqrt(np.maximum(variance, 0))
        long_name = f"{text} above the raised threshold; NaN under {FEWEST} events"
        variables[name] = (dims, values, cf_attrs(long_name, own_units))
        long_name = f"half the 95 % interval of the {text}"
        variables[f"{name}_margin"] = (dims, margin, cf_attrs(long_name, own_units))
    return variables
