"""The two linear predictors: from coefficients to the likelihood, and its derivatives back.

A `design` is (terms, events), and its row 0 is ones. A regime's coefficients are (2, terms): the
shape is `theta[SHAPE] @ design`, and the scale, or its logarithm, is `theta[SCALE] @ design`.
A station's effects are added to the coefficients at `slots`, which index them flattened.
"""

import math
from typing import NamedTuple

import numpy as np

from femgpd_dask.compiled import kernel, vector_kernel
from femgpd_dask.model.regression import rounded
from femgpd_dask.model.regression.elementary import exp
from femgpd_dask.model.regression.gpd import exact_costs, scale_derivatives, shape_derivatives
from femgpd_dask.model.regression.rounded import BLOCK, COST, D_S, D_SS, D_X, D_XS, D_XX, SIGMA, XI

SHAPE, SCALE = 0, 1
SHAPE_BOUND = 0.5 - 1e-6
_BEND = 0.05
KNEE = SHAPE_BOUND - _BEND
LEAST_SCALE = 1e-9
LOG_BOUND = 100.0
"""On the logarithm of the scale, only so that a wild trial step cannot overflow."""


class Parameters(NamedTuple):
    """The regimes' `coefficients` (regimes, 2, terms) and the stations' `effects` (stations, q)."""

    coefficients: np.ndarray
    effects: np.ndarray

    def copy(self) -> "Parameters":
        return Parameters(self.coefficients.copy(), self.effects.copy())

    def moved(self, direction: "Parameters", length: float = 1.0) -> "Parameters":
        return Parameters(*(a + length * b for a, b in zip(self, direction, strict=True)))

    def reordered(self, regimes: np.ndarray) -> "Parameters":
        return Parameters(self.coefficients[regimes], self.effects)


class Sample(NamedTuple):
    """Events in runs: run r is `bounds[r]:bounds[r + 1]`, in `regime[r]` and at `station[r]`.

    `step` is the width of each event's reading, or empty if all are exact and the link is the
    identity. Without `slots`, a run may span stations.
    """

    design: np.ndarray
    excess: np.ndarray
    step: np.ndarray
    log_link: bool
    slots: np.ndarray
    bounds: np.ndarray
    regime: np.ndarray
    station: np.ndarray


class Derivatives(NamedTuple):
    """The NLL's gradient and Hessian. The Hessian is an arrow, as stations meet only in the border.

    `gradient` and `hessian` are by the flattened coefficients; `own_gradient` (stations, q) and
    `own_hessian` (stations, q, q) by the effects; and `cross` is (stations, q, coefficients).
    """

    gradient: np.ndarray
    hessian: np.ndarray
    own_gradient: np.ndarray
    own_hessian: np.ndarray
    cross: np.ndarray


def bounded_shape(predictor: np.ndarray) -> np.ndarray:
    """The shape under station effects: the predictor up to `KNEE`, then a parabola to the bound.

    Effects can carry the predictor past a regime's bound, and a corner there would stall Newton.
    """
    over = np.clip(np.abs(predictor) - KNEE, 0.0, 2 * _BEND)
    return np.copysign(
        np.minimum(np.abs(predictor), KNEE) + over - over**2 / (4 * _BEND), predictor
    )


@vector_kernel
def linear(coefficients: np.ndarray, design: np.ndarray, start: int, out: np.ndarray) -> None:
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


@kernel
def _run_coefficients(parameters: Parameters, sample: Sample, run: int, theta: np.ndarray) -> None:
    terms = theta.shape[1]
    for part in range(2):
        for term in range(terms):
            theta[part, term] = parameters.coefficients[sample.regime[run], part, term]
    for j, slot in enumerate(sample.slots):
        theta[slot // terms, slot % terms] += parameters.effects[sample.station[run], j]


@vector_kernel
def _load(theta: np.ndarray, sample: Sample, start: int, size: int, work: np.ndarray) -> None:
    """Put a block's xi and sigma in `work`, and its readings if the likelihood needs them there.

    With station effects, the row COST is left with how far each shape's predictor is past the knee.
    """
    xi, sigma = work[XI : XI + size], work[SIGMA : SIGMA + size]
    linear(theta[SHAPE], sample.design, start, xi)
    linear(theta[SCALE], sample.design, start, sigma)
    if len(sample.slots):
        for i in range(size):
            over = min(max(abs(xi[i]) - KNEE, 0.0), 2 * _BEND)
            work[COST + i] = over
            xi[i] = math.copysign(min(abs(xi[i]), KNEE) + over - over * over / (4 * _BEND), xi[i])
    if sample.log_link:
        for i in range(size):
            sigma[i] = exp(min(max(sigma[i], -LOG_BOUND), LOG_BOUND))
    if len(sample.step):
        readings, steps = sample.excess[start:], sample.step[start:]
        for i in range(size):
            work[rounded.READING + i] = readings[i]
        for i in range(size):
            work[rounded.STEP + i] = steps[i]


@kernel
def event_costs(parameters: Parameters, sample: Sample, out: np.ndarray) -> float:
    """Write each event's cost to `out`, unless that is empty; return the sum."""
    work, theta = np.empty(rounded.WORK), np.empty((2, len(sample.design)))
    total = 0.0
    for run in range(len(sample.regime)):
        _run_coefficients(parameters, sample, run, theta)
        for start in range(sample.bounds[run], sample.bounds[run + 1], BLOCK):
            size = min(BLOCK, sample.bounds[run + 1] - start)
            _load(theta, sample, start, size, work)
            costs = out[start : start + size] if len(out) else work[COST : COST + size]
            if len(sample.step):
                total += rounded.interval_costs(work, size)
                for i in range(size):
                    costs[i] = work[COST + i]
            else:
                total += exact_costs(sample.excess[start:], work[XI:], work[SIGMA:], costs)
    return total


@kernel
def event_distributions(parameters: Parameters, sample: Sample, out: np.ndarray) -> None:
    """Write each event's xi and sigma to the rows of `out`."""
    work, theta = np.empty(rounded.WORK), np.empty((2, len(sample.design)))
    for run in range(len(sample.regime)):
        _run_coefficients(parameters, sample, run, theta)
        for start in range(sample.bounds[run], sample.bounds[run + 1], BLOCK):
            size = min(BLOCK, sample.bounds[run + 1] - start)
            _load(theta, sample, start, size, work)
            xi, sigma = out[0, start:], out[1, start:]
            for i in range(size):
                xi[i] = work[XI + i]
            for i in range(size):
                sigma[i] = max(work[SIGMA + i], LEAST_SCALE)


@kernel
def total_cost(parameters: Parameters, sample: Sample) -> float:
    """The NLL of a sample."""
    return event_costs(parameters, sample, np.empty(0))


@vector_kernel
def _by_predictors(sample: Sample, start: int, size: int, work: np.ndarray) -> float:
    """Fill the rows D_ with derivatives by the two linear predictors; return the summed cost."""
    if len(sample.step):
        total = rounded.interval_derivatives(work, size)
        if not sample.log_link:
            for i in range(size):
                over_sigma = 1.0 / work[SIGMA + i]
                work[D_SS + i] = (work[D_SS + i] - work[D_S + i]) * over_sigma * over_sigma
                work[D_S + i] *= over_sigma
                work[D_XS + i] *= over_sigma
    else:
        y, xi, sigma = sample.excess[start:], work[XI : XI + size], work[SIGMA:]
        total = shape_derivatives(y, xi, sigma, work[D_X:], work[D_XX:])
        scale_derivatives(y, xi, sigma, work[D_S:], work[D_XS:], work[D_SS:])
    if len(sample.slots):
        for i in range(size):
            over = work[COST + i]
            slope = 1.0 - over / (2 * _BEND)
            bend = math.copysign(0.5 / _BEND, work[XI + i]) if 0.0 < over < 2 * _BEND else 0.0
            work[D_XX + i] = work[D_XX + i] * slope * slope - work[D_X + i] * bend
            work[D_X + i] *= slope
            work[D_XS + i] *= slope
    return total


@vector_kernel
def _accumulate(
    design: np.ndarray,
    start: int,
    size: int,
    work: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> None:
    """Add a block to the gradient and the lower triangle of the Hessian, by flattened theta."""
    terms = len(design)
    for a in range(terms):
        row = design[a, start:]
        x = s = 0.0
        for i in range(size):
            x += row[i] * work[D_X + i]
            s += row[i] * work[D_S + i]
        gradient[a] += x
        gradient[terms + a] += s
        for b in range(a + 1):
            other = design[b, start:]
            xx = xs = ss = 0.0
            for i in range(size):
                product = row[i] * other[i]
                xx += product * work[D_XX + i]
                xs += product * work[D_XS + i]
                ss += product * work[D_SS + i]
            hessian[a, b] += xx
            hessian[terms + a, terms + b] += ss
            hessian[terms + a, b] += xs
            if a != b:
                hessian[terms + b, a] += xs


@kernel
def derivatives(parameters: Parameters, sample: Sample) -> tuple[float, Derivatives]:
    """The NLL and its derivatives."""
    width, size = 2 * len(sample.design), parameters.coefficients.size
    stations, q = parameters.effects.shape
    out = Derivatives(
        np.zeros(size),
        np.zeros((size, size)),
        np.zeros((stations, q)),
        np.zeros((stations, q, q)),
        np.zeros((stations, q, size)),
    )
    work, theta = np.empty(rounded.WORK), np.empty((2, len(sample.design)))
    gradient, hessian = np.empty(width), np.empty((width, width))
    total = 0.0
    for run in range(len(sample.regime)):
        _run_coefficients(parameters, sample, run, theta)
        gradient.fill(0.0)
        hessian.fill(0.0)
        for start in range(sample.bounds[run], sample.bounds[run + 1], BLOCK):
            count = min(BLOCK, sample.bounds[run + 1] - start)
            _load(theta, sample, start, count, work)
            total += _by_predictors(sample, start, count, work)
            _accumulate(sample.design, start, count, work, gradient, hessian)
        first, station = sample.regime[run] * width, sample.station[run]
        for a in range(width):
            out.gradient[first + a] += gradient[a]
            for b in range(width):
                out.hessian[first + a, first + b] += hessian[max(a, b), min(a, b)]
        for j, a in enumerate(sample.slots):
            out.own_gradient[station, j] += gradient[a]
            for k, b in enumerate(sample.slots):
                out.own_hessian[station, j, k] += hessian[max(a, b), min(a, b)]
            for b in range(width):
                out.cross[station, j, first + b] += hessian[max(a, b), min(a, b)]
    return total, out


@kernel
def event_slopes(parameters: Parameters, sample: Sample) -> np.ndarray:
    """Each event's derivatives by its two linear predictors: (2, events)."""
    work, theta = np.empty(rounded.WORK), np.empty((2, len(sample.design)))
    out = np.empty((2, len(sample.excess)))
    for run in range(len(sample.regime)):
        _run_coefficients(parameters, sample, run, theta)
        for start in range(sample.bounds[run], sample.bounds[run + 1], BLOCK):
            size = min(BLOCK, sample.bounds[run + 1] - start)
            _load(theta, sample, start, size, work)
            _by_predictors(sample, start, size, work)
            for i in range(size):
                out[SHAPE, start + i], out[SCALE, start + i] = work[D_X + i], work[D_S + i]
    return out
