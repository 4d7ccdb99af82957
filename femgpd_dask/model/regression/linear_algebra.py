"""Small dense systems, and the elimination of stations from an arrow-shaped one."""

from typing import NamedTuple

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.model.regression.predictor import Derivatives


@kernel
def cholesky(matrix: np.ndarray, size: int, lower: np.ndarray) -> bool:
    """Factor the leading block of `matrix` into `lower`; False if it is not positive definite."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if i > j:
                lower[i, j] = rest / lower[j, j]
            elif rest > 1e-13 * abs(matrix[i, i]):
                lower[i, i] = np.sqrt(rest)
            else:
                return False
    return True


@kernel
def solve_factored(lower: np.ndarray, size: int, vector: np.ndarray) -> None:
    """Overwrite `vector` with inv(lower lower') vector."""
    for i in range(size):
        for k in range(i):
            vector[i] -= lower[i, k] * vector[k]
        vector[i] /= lower[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= lower[k, i] * vector[k]
        vector[i] /= lower[i, i]


@kernel
def factor_damped(hessian: np.ndarray, lower: np.ndarray, damping: float) -> bool:
    """Factor the Hessian, raising its diagonal by at least `damping`, until it is definite."""
    size = len(hessian)
    damped = hessian.copy()
    for _ in range(30):
        for j in range(size):
            damped[j, j] = hessian[j, j] + damping * (abs(hessian[j, j]) + 1e-12)
        if cholesky(damped, size, lower):
            return True
        damping = max(4 * damping, 0.01)
    return False


class Reduced(NamedTuple):
    """A quadratic model in the free coefficients alone, with each station's effects at their best.

    If the coefficients move by x, station s's effects move by -(`shift[s]` + `response[s]` @ x).
    `lower[s]` factors that station's block of the Hessian, its prior included.
    """

    gradient: np.ndarray
    hessian: np.ndarray
    shift: np.ndarray
    response: np.ndarray
    lower: np.ndarray


@kernel
def eliminate(
    found: Derivatives, free: np.ndarray, effects: np.ndarray, precision: np.ndarray, damping: float
) -> Reduced:
    """Add the prior sum(precision effects^2) / 2, and take the Schur complement of the stations.

    The cost is linear in stations. A block that cannot be factored leaves its station fixed.
    """
    size, (stations, q) = len(free), effects.shape
    out = Reduced(
        np.empty(size),
        np.empty((size, size)),
        np.zeros((stations, q)),
        np.zeros((stations, q, size)),
        np.zeros((stations, q, q)),
    )
    for a in range(size):
        out.gradient[a] = found.gradient[free[a]]
        for b in range(size):
            out.hessian[a, b] = found.hessian[free[a], free[b]]
    block, column = np.empty((q, q)), np.empty(q)
    for s in range(stations if q else 0):
        for j in range(q):
            for k in range(q):
                block[j, k] = found.own_hessian[s, j, k]
            block[j, j] += precision[j]
        lower, shift = out.lower[s], out.shift[s]
        if not factor_damped(block, lower, damping):
            continue
        for j in range(q):
            shift[j] = found.own_gradient[s, j] + precision[j] * effects[s, j]
        solve_factored(lower, q, shift)
        for a in range(size):
            for j in range(q):
                column[j] = found.cross[s, j, free[a]]
            solve_factored(lower, q, column)
            for j in range(q):
                out.response[s, j, a] = column[j]
        for j in range(q):
            for a in range(size):
                link = found.cross[s, j, free[a]]
                out.gradient[a] -= link * shift[j]
                for b in range(size):
                    out.hessian[a, b] -= link * out.response[s, j, b]
    return out
