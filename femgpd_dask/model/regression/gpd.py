"""The Generalized Pareto likelihood of exact excesses, given each one's shape and scale.

With z = y / sigma, w = xi z and g(w) = ln(1 + w) / w, an excess y costs

    ln sigma + ln(1 + w) + z g(w),

which is smooth through xi = 0. Nothing here knows where xi and sigma come from.
"""

import numpy as np

from femgpd_dask.compiled import inline_kernel, vector_kernel
from femgpd_dask.model.regression.elementary import exp, log

OUTSIDE = 1e9
"""Stands for the infinite cost of an excess beyond the support, and keeps sums free of NaN."""

_SMALL = 2e-3
"""Below this |w| the closed forms of g and its derivatives cancel, and series take over."""


@inline_kernel
def _g_series(w: float) -> float:
    return 1.0 + w * (-1 / 2 + w * (1 / 3 + w * (-1 / 4 + w * (1 / 5))))


@inline_kernel
def log_ratio(w: float, log_u: float) -> float:
    """g(w), given ln(1 + w)."""
    return _g_series(w) if abs(w) < _SMALL else log_u / w


@inline_kernel
def log_ratio_slopes(w: float, log_u: float, t: float) -> tuple[float, float, float]:
    """g(w) and its first two derivatives, given ln(1 + w) and t = 1 / (1 + w)."""
    over_w = 1.0 / w
    g = log_u * over_w
    g1 = (t - g) * over_w
    g2 = -(t * t + 2.0 * g1) * over_w
    if abs(w) < _SMALL:
        g = _g_series(w)
        g1 = -1 / 2 + w * (2 / 3 + w * (-3 / 4 + w * (4 / 5 - w * (5 / 6))))
        g2 = 2 / 3 + w * (-3 / 2 + w * (12 / 5 - w * (10 / 3)))
    return g, g1, g2


@vector_kernel
def exact_costs(y: np.ndarray, xi: np.ndarray, sigma: np.ndarray, out: np.ndarray) -> float:
    """Write each excess's cost to `out`, and return the sum."""
    total = 0.0
    for i in range(len(out)):
        z = y[i] / sigma[i]
        w = xi[i] * z
        u = 1.0 + w
        log_u = log(u)
        cost = log(sigma[i]) + log_u + z * log_ratio(w, log_u)
        cost = min(cost, OUTSIDE) if (u > 0.0) & (sigma[i] > 0.0) else OUTSIDE
        out[i] = cost
        total += cost
    return total


@vector_kernel
def shape_derivatives(
    y: np.ndarray, xi: np.ndarray, sigma: np.ndarray, by_xi: np.ndarray, by_xi_xi: np.ndarray
) -> float:
    """The summed cost, and each event's first and second derivative by xi."""
    total = 0.0
    for i in range(len(xi)):
        z = y[i] / sigma[i]
        w = xi[i] * z
        u = 1.0 + w
        log_u, t = log(u), 1.0 / u
        g, g1, g2 = log_ratio_slopes(w, log_u, t)
        by_xi[i] = z * (t + z * g1)
        by_xi_xi[i] = z * z * (z * g2 - t * t)
        total += log(sigma[i]) + log_u + z * g if (u > 0.0) & (sigma[i] > 0.0) else OUTSIDE
    return total


@vector_kernel
def scale_derivatives(
    y: np.ndarray,
    xi: np.ndarray,
    sigma: np.ndarray,
    by_sigma: np.ndarray,
    by_xi_sigma: np.ndarray,
    by_sigma_sigma: np.ndarray,
) -> None:
    """Each event's derivatives that involve sigma."""
    for i in range(len(xi)):
        over_sigma = 1.0 / sigma[i]
        z = y[i] * over_sigma
        t = 1.0 / (1.0 + xi[i] * z)
        a = (1.0 + xi[i]) * z * t
        by_sigma[i] = (1.0 - a) * over_sigma
        by_xi_sigma[i] = z * t * t * (z - 1.0) * over_sigma
        by_sigma_sigma[i] = (a * (1.0 + t) - 1.0) * over_sigma * over_sigma


def to_exponential(y: np.ndarray, xi: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """-ln P(Y > y): standard exponential when the model holds, and infinite beyond an endpoint."""
    z = y / sigma
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(xi == 0, z, np.log1p(np.maximum(xi * z, -1)) / xi)


def from_exponential(e: np.ndarray, xi: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The inverse of `to_exponential`. One excess in m passes that of e = ln m."""
    xi = np.where(np.abs(xi) < 1e-100, 1e-100, xi)
    return np.expm1(xi * e) * (sigma / xi)


@vector_kernel
def from_exponentials(e: np.ndarray, xi: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """`from_exponential` for long vectors of one length, good to six digits."""
    out = np.empty(len(e))
    for i in range(len(e)):
        w = xi[i] * e[i]
        out[i] = sigma[i] * (e[i] * (1 + w / 2) if abs(w) < 1e-4 else (exp(w) - 1.0) / xi[i])
    return out
