"""The Generalized Pareto likelihood of readings that stand for intervals.

A reading y stands for [a, a + step] with a = y - step / 2, and costs -ln(P(interval) / step).
With the cumulative hazard H(a) = z g(xi z), z = a / sigma, and the hazard D that the interval adds,

    cost = H(a) - ln(D / step) - ln((1 - exp(-D)) / D),  D = v g(xi v),  v = step / (sigma + xi a).

No term cancels as the step shrinks, and at a step of 0 this is the cost of an exact excess.

The kernels read and write rows of one flat `work` array, each `BLOCK` long: with a single array
the compiler can see that the rows do not overlap, and vectorises.
"""

import numpy as np

from femgpd_dask.compiled import inline_kernel, vector_kernel
from femgpd_dask.model.regression.elementary import exp, log
from femgpd_dask.model.regression.gpd import OUTSIDE, log_ratio, log_ratio_slopes

BLOCK = 512
"""Events at a time, so that they stay in the CPU's cache."""

XI, SIGMA, READING, STEP, COST, D_X, D_S, D_XX, D_XS, D_SS, WORK = range(0, 11 * BLOCK, BLOCK)
"""Where each row starts. D_ are derivatives by xi (X) and by ln sigma (S)."""


@inline_kernel
def _mean_survival(hazard: float) -> float:
    """(1 - exp(-D)) / D."""
    high = 1 / 120 - hazard * (1 / 720 - hazard * (1 / 5040))
    series = 1.0 - hazard * (1 / 2 - hazard * (1 / 6 - hazard * (1 / 24 - hazard * high)))
    return series if hazard < 0.03 else (1.0 - exp(-min(hazard, 600.0))) / hazard


@vector_kernel
def interval_costs(work: np.ndarray, size: int) -> float:
    """Fill the row COST for `size` events, and return its sum."""
    total = 0.0
    for i in range(size):
        xi, sigma, step = work[XI + i], work[SIGMA + i], work[STEP + i]
        z = (work[READING + i] - 0.5 * step) / sigma
        u = 1.0 + xi * z
        v = step / (sigma * u)
        g = log_ratio(xi * v, log(max(1.0 + xi * v, 1e-300)))
        cost = z * log_ratio(xi * z, log(u)) + log(sigma * u / (g * _mean_survival(v * g)))
        cost = min(cost, OUTSIDE) if (u > 0.0) & (sigma > 0.0) else OUTSIDE
        work[COST + i] = cost
        total += cost
    return total


@vector_kernel
def interval_derivatives(work: np.ndarray, size: int) -> float:
    """Fill the rows D_ for `size` events, and return the summed cost.

    With L = ln(D / step) and B = D / (exp(D) - 1), the gradient is H' - B L', and the Hessian is
    H'' - B L'' + B (B + D - 1) L' L'.
    """
    total = 0.0
    for i in range(size):
        xi, sigma, step = work[XI + i], work[SIGMA + i], work[STEP + i]
        z = (work[READING + i] - 0.5 * step) / sigma
        w = xi * z
        u = 1.0 + w
        t = 1.0 / u
        g, g1, g2 = log_ratio_slopes(w, log(u), t)

        v = step * t / sigma
        r = xi * v
        whole = r > -1.0 + 1e-12  # else the interval holds the endpoint, and only H matters
        k, k1, k2 = log_ratio_slopes(r, log(max(1.0 + r, 1e-300)), 1.0 / max(1.0 + r, 1e-12))
        hazard = v * k
        mean = _mean_survival(hazard)
        cost = z * g + log(sigma * u / (k * mean))
        total += cost if (u > 0.0) & (sigma > 0.0) else OUTSIDE

        k1, k2 = k1 / k, k2 / k
        k2 -= k1 * k1
        r_x, r_s, tt = v * t, -r * t, t * t
        l_x, l_s = k1 * r_x - z * t, k1 * r_s - t
        l_xx = z * tt * (z - 2.0 * k1 * v) + k2 * r_x * r_x
        l_xs = tt * (z + k1 * v * (w - 1.0)) + k2 * r_x * r_s
        l_ss = tt * (k1 * r * (1.0 - w) - w) + k2 * r_s * r_s
        b = 1.0 / mean - hazard if whole else 0.0
        bend = b * (b + hazard - 1.0)
        work[D_X + i] = z * z * g1 - b * l_x
        work[D_S + i] = -z * t - b * l_s
        work[D_XX + i] = z * z * z * g2 - b * l_xx + bend * l_x * l_x
        work[D_XS + i] = z * z * tt - b * l_xs + bend * l_x * l_s
        work[D_SS + i] = z * tt - b * l_ss + bend * l_s * l_s
    return total
