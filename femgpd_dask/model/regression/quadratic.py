"""One Newton direction: a quadratic model with a lasso term, under the linear bounds.

The problem is to minimise (x - x0)' H (x - x0) / 2 + sum(lasso |x|) with every bound m' x >= c.
Both kinds of term are a row m with a multiplier v: between -lasso and lasso for a coefficient,
and positive for a bound. Then x = x0 + inv(H) sum(v m). This is Goldfarb and Idnani's dual
active-set method with two-sided multipliers: it takes in the most violated row, and lets others
go as their multipliers reach a limit. Only violated bounds ever enter, however many there are.
"""

from typing import NamedTuple

import numpy as np

from femgpd_dask.compiled import kernel, vector_kernel
from femgpd_dask.model.regression.linear_algebra import cholesky, solve_factored
from femgpd_dask.model.regression.predictor import SCALE, SHAPE, SHAPE_BOUND, linear

_SLACK = 1e-10


class Constraints(NamedTuple):
    """What bounds the coefficients.

    `free` indexes the flattened coefficients that are in use. The bounds on shape and scale hold
    at every event if they hold at the `corners`, each (terms, points). A log link has none for the
    scale.
    """

    free: np.ndarray
    shape_corners: np.ndarray
    scale_corners: np.ndarray
    least_scale: float


@vector_kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def worst_bound(theta: np.ndarray, constraints: Constraints) -> tuple[float, int, int, float]:
    """The bound nearest to breaking: (violation, SHAPE or SCALE, corner, sign of its row).

    The violation is negative when every bound holds. The scale's is relative to the mean excess.
    """
    xi = np.empty(constraints.shape_corners.shape[1])
    sigma = np.empty(constraints.scale_corners.shape[1])
    linear(theta[SHAPE], constraints.shape_corners, 0, xi)
    linear(theta[SCALE], constraints.scale_corners, 0, sigma)
    widest, largest, narrowest, least = 0, -1.0, 0, np.inf
    for i in range(len(xi)):
        if abs(xi[i]) > largest:
            widest, largest = i, abs(xi[i])
    for i in range(len(sigma)):
        if sigma[i] < least:
            narrowest, least = i, sigma[i]
    below = (1.0 - least / constraints.least_scale) * 1e-6
    if below > largest - SHAPE_BOUND:
        return below, SCALE, narrowest, 1.0
    return largest - SHAPE_BOUND, SHAPE, widest, -np.sign(xi[widest])


@kernel
def _entering_row(
    x: np.ndarray,
    pull: np.ndarray,
    held: np.ndarray,
    constraints: Constraints,
    theta: np.ndarray,
    row: np.ndarray,
) -> tuple[float, int]:
    """Fill `row` with a violated row. Return (violation, its coefficient or -1 for a bound)."""
    free, terms, flat = constraints.free, theta.shape[2], theta.reshape(-1)
    row.fill(0.0)
    for j in range(len(x)):
        if not held[j] and pull[j] * x[j] > 0.0 and abs(x[j]) > 1e-13:
            row[j] = -np.sign(x[j])
            return abs(x[j]), j
    for j in range(len(x)):
        flat[free[j]] = x[j]
    violation, regime, part, corner, sign = -np.inf, 0, 0, 0, 0.0
    for k in range(len(theta)):
        worst = worst_bound(theta[k], constraints)
        if worst[0] > violation and k * 2 * terms in free:
            regime, (violation, part, corner, sign) = k, worst
    if violation <= -_SLACK:
        return 0.0, -1
    corners = constraints.shape_corners if part == SHAPE else constraints.scale_corners
    for j in range(len(x)):
        if free[j] // terms == 2 * regime + part:
            row[j] = sign * corners[free[j] % terms, corner]
    unit = 1.0 if part == SHAPE else constraints.least_scale * 1e6
    return (violation + 2 * _SLACK) * unit, -1


@kernel
def minimise_model(
    lower: np.ndarray, x: np.ndarray, lasso: np.ndarray, constraints: Constraints, regimes: int
) -> bool:
    """Move `x` from the model's unconstrained minimum to the solution; `lower` factors H."""
    size = len(x)
    theta = np.zeros((regimes, 2, constraints.shape_corners.shape[0]))
    pull = np.empty(size)  # the lasso multipliers of coefficients that are not held at zero
    held = np.zeros(size, np.bool_)
    rows, images = np.empty((size + 1, size)), np.empty((size + 1, size))  # m and inv(H) m
    gram, factor = np.empty((size + 1, size + 1)), np.empty((size + 1, size + 1))
    value, owner = np.empty(size + 1), np.empty(size + 1, np.int64)
    shift, move = np.empty(size + 1), np.empty(size)
    for j in range(size):
        pull[j] = move[j] = -lasso[j] if x[j] >= 0.0 else lasso[j]
    solve_factored(lower, size, move)
    for j in range(size):
        x[j] += move[j]

    # Rows 0:active hold with equality, and row `active` is entering. A lasso row's multiplier is
    # counted from the limit where it entered, so it runs from 0 to 2 lasso.
    active, violation = 0, 0.0
    for _ in range(100 + 40 * size):
        if violation <= 0.0:
            violation, owner[active] = _entering_row(
                x, pull, held, constraints, theta, rows[active]
            )
            if violation <= 0.0:
                for j in range(size):
                    if held[j] or (lasso[j] > 0.0 and abs(x[j]) <= 1e-13):
                        x[j] = 0.0
                return True
            value[active] = 0.0
            for j in range(size):
                images[active, j] = rows[active, j]
            solve_factored(lower, size, images[active])

        for a in range(active):
            shift[a] = _dot(rows[a], images[active])
            for b in range(a + 1):
                gram[a, b] = _dot(rows[a], images[b])
        if not cholesky(gram, active, factor):
            return False
        solve_factored(factor, active, shift)
        shift[active] = -1.0
        move.fill(0.0)
        for a in range(active + 1):
            for j in range(size):
                move[j] -= shift[a] * images[a, j]
        rate = _dot(rows[active], move)
        independent = active < size and rate > 1e-11 * _dot(rows[active], images[active])

        step, leaving = violation / rate if independent else np.inf, -1
        for a in range(active + 1):
            if shift[a] > 0.0 and value[a] / shift[a] < step:
                step, leaving = value[a] / shift[a], a
            elif shift[a] < 0.0 and owner[a] >= 0:
                room = (value[a] - 2 * lasso[owner[a]]) / shift[a]
                if room < step:
                    step, leaving = room, a
        if step == np.inf:
            return False
        for a in range(active + 1):
            value[a] -= step * shift[a]
        if independent:
            violation -= step * rate
            for j in range(size):
                x[j] += step * move[j]

        if leaving < 0:
            if owner[active] >= 0:
                held[owner[active]] = True
            active, violation = active + 1, 0.0
            continue
        if owner[leaving] >= 0:
            held[owner[leaving]] = False
            if shift[leaving] < 0.0:  # it reached the far limit: the coefficient changes sign
                pull[owner[leaving]] *= -1.0
        if leaving == active:
            violation = 0.0
            continue
        for a in range(leaving, active):
            value[a], owner[a] = value[a + 1], owner[a + 1]
            for j in range(size):
                rows[a, j], images[a, j] = rows[a + 1, j], images[a + 1, j]
        active -= 1
        violation = max(violation, 1e-300)
    return False
