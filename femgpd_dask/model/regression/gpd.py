"""The Generalized Pareto regression's negative log-likelihood and its derivatives.

A `design` is (terms, events), and its row 0 is ones. One regime's coefficients `theta` are
(2, terms): the shape xi is `theta[SHAPE] @ design` and the scale sigma is `theta[SCALE] @ design`.
With z = y / sigma, w = xi z and g(w) = ln(1 + w) / w, an excess y costs

    ln sigma + ln(1 + w) + z g(w),

which is smooth through xi = 0. Kernels work on blocks of events that stay in the CPU's cache.
"""

import numpy as np

from femgpd_dask.compiled import inline_kernel, kernel, vector_kernel
from femgpd_dask.model.regression.elementary import log

SHAPE, SCALE = 0, 1
OUTSIDE = 1e9
"""Stands for the infinite cost of an excess beyond the support, and keeps sums free of NaN."""

_BLOCK = 512
_SMALL = 2e-3
"""Below this |w| the closed forms of g and its derivatives cancel, and series take over."""


@inline_kernel
def _g_series(w: float) -> float:
    return 1.0 + w * (-1 / 2 + w * (1 / 3 + w * (-1 / 4 + w * (1 / 5))))


@inline_kernel
def log_ratio(w: float, log_u: float) -> float:
    """g(w), given ln(1 + w)."""
    return _g_series(w) if abs(w) < _SMALL else log_u / w


@vector_kernel
def predict(coefficients: np.ndarray, design: np.ndarray, start: int, out: np.ndarray) -> None:
    """out = coefficients @ design[:, start:start + len(out)]."""
    intercept = coefficients[0]
    for i in range(len(out)):
        out[i] = intercept
    for term in range(1, len(coefficients)):
        slope = coefficients[term]
        if slope != 0.0:
            row = design[term, start:]
            for i in range(len(out)):
                out[i] += slope * row[i]


@vector_kernel
def _block_costs(y: np.ndarray, xi: np.ndarray, sigma: np.ndarray, out: np.ndarray) -> float:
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
def event_costs(theta: np.ndarray, design: np.ndarray, y: np.ndarray, out: np.ndarray) -> float:
    """Write each event's cost under one regime to `out`, unless that is empty; return the sum."""
    xi, sigma, scratch = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    total = 0.0
    for start in range(0, len(y), _BLOCK):
        size = min(_BLOCK, len(y) - start)
        predict(theta[SHAPE], design, start, xi[:size])
        predict(theta[SCALE], design, start, sigma[:size])
        costs = out[start : start + size] if len(out) else scratch[:size]
        total += _block_costs(y[start:], xi, sigma, costs)
    return total


@kernel
def total_cost(theta: np.ndarray, design: np.ndarray, y: np.ndarray) -> float:
    """The NLL of these events under one regime."""
    return event_costs(theta, design, y, np.empty(0))


@vector_kernel
def _first_derivatives(
    y: np.ndarray, xi: np.ndarray, sigma: np.ndarray, by_xi: np.ndarray, by_xi_xi: np.ndarray
) -> float:
    """The summed cost, and each event's first and second derivative by xi."""
    total = 0.0
    for i in range(len(xi)):
        z = y[i] / sigma[i]
        w = xi[i] * z
        u = 1.0 + w
        log_u = log(u)
        t, over_w = 1.0 / u, 1.0 / w
        g = log_u * over_w
        g1 = (t - g) * over_w
        g2 = -(t * t + 2.0 * g1) * over_w
        if abs(w) < _SMALL:
            g = _g_series(w)
            g1 = -1 / 2 + w * (2 / 3 + w * (-3 / 4 + w * (4 / 5 - w * (5 / 6))))
            g2 = 2 / 3 + w * (-3 / 2 + w * (12 / 5 - w * (10 / 3)))
        by_xi[i] = z * (t + z * g1)
        by_xi_xi[i] = z * z * (z * g2 - t * t)
        total += log(sigma[i]) + log_u + z * g if u > 0.0 else OUTSIDE
    return total


@vector_kernel
def _scale_derivatives(
    y: np.ndarray,
    xi: np.ndarray,
    sigma: np.ndarray,
    by_sigma: np.ndarray,
    by_xi_sigma: np.ndarray,
    by_sigma_sigma: np.ndarray,
) -> None:
    for i in range(len(xi)):
        over_sigma = 1.0 / sigma[i]
        z = y[i] * over_sigma
        t = 1.0 / (1.0 + xi[i] * z)
        a = (1.0 + xi[i]) * z * t
        by_sigma[i] = (1.0 - a) * over_sigma
        by_xi_sigma[i] = z * t * t * (z - 1.0) * over_sigma
        by_sigma_sigma[i] = (a * (1.0 + t) - 1.0) * over_sigma * over_sigma


@vector_kernel
def derivatives(
    theta: np.ndarray,
    design: np.ndarray,
    y: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> float:
    """Return the NLL; fill its gradient (2 terms,) and Hessian by the flattened `theta`."""
    terms = design.shape[0]
    work = np.empty((7, _BLOCK))
    d_x, d_s, d_xx, d_xs, d_ss = work[2], work[3], work[4], work[5], work[6]
    gradient.fill(0.0)
    hessian.fill(0.0)
    total = 0.0
    for start in range(0, len(y), _BLOCK):
        size = min(_BLOCK, len(y) - start)
        xi, sigma = work[0, :size], work[1, :size]
        predict(theta[SHAPE], design, start, xi)
        predict(theta[SCALE], design, start, sigma)
        total += _first_derivatives(y[start:], xi, sigma, d_x, d_xx)
        _scale_derivatives(y[start:], xi, sigma, d_s, d_xs, d_ss)
        for a in range(terms):
            row = design[a, start:]
            x = s = 0.0
            for i in range(size):
                x += row[i] * d_x[i]
                s += row[i] * d_s[i]
            gradient[a] += x
            gradient[terms + a] += s
            for b in range(a + 1):
                other = design[b, start:]
                xx = xs = ss = 0.0
                for i in range(size):
                    product = row[i] * other[i]
                    xx += product * d_xx[i]
                    xs += product * d_xs[i]
                    ss += product * d_ss[i]
                hessian[a, b] += xx
                hessian[terms + a, terms + b] += ss
                hessian[terms + a, b] += xs
                if a != b:
                    hessian[terms + b, a] += xs
    for a in range(2 * terms):
        for b in range(a):
            hessian[b, a] = hessian[a, b]
    return total


def regime_costs(
    coefficients: np.ndarray, design: np.ndarray, y: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """Every event's cost under every regime: (regimes, events)."""
    costs = np.empty((len(coefficients), len(y))) if out is None else out
    for theta, row in zip(coefficients, costs, strict=True):
        event_costs(theta, design, y, row)
    return costs


def event_parameters(
    coefficients: np.ndarray, design: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each event's xi and sigma under its own label."""
    xi, sigma = (
        np.einsum("tn,tn->n", coefficients[:, part].T.take(labels, axis=1), design)
        for part in (SHAPE, SCALE)
    )
    return xi, sigma


def to_exponential(y: np.ndarray, xi: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """-ln P(Y > y): standard exponential when the model holds, and infinite beyond an endpoint."""
    z = y / sigma
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(xi == 0, z, np.log1p(np.maximum(xi * z, -1)) / xi)


def from_exponential(e: np.ndarray, xi: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The inverse of `to_exponential`. One excess in m passes that of e = ln m."""
    xi = np.where(np.abs(xi) < 1e-100, 1e-100, xi)
    return np.expm1(xi * e) * (sigma / xi)
