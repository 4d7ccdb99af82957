"""The data of one clustering problem, laid out for the kernels."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, pairwise
from typing import Self

import numpy as np
from scipy import sparse

from femgpd_dask.compiled import kernel
from femgpd_dask.model.elements import Elements, calendar_period
from femgpd_dask.model.recipe import Recipe
from femgpd_dask.model.regression.penalty import Penalty
from femgpd_dask.model.regression.predictor import (
    SCALE,
    SHAPE,
    Parameters,
    Sample,
    event_costs,
    event_distributions,
)
from femgpd_dask.model.regression.quadratic import Constraints
from femgpd_dask.model.resampling.dependence import Crowding
from femgpd_dask.model.rounding import Rounding
from femgpd_dask.model.switching.neighbours import NEAREST, Ties
from femgpd_dask.model.switching.sharing import pooled

SCALE_FLOOR = 1e-6
"""The least scale, as a share of the mean excess."""

_FUSED_SCALE, _FUSED_SHAPE = 0.03, 0.05
"""The deviations of shared regimes from one another, in the recipe's own terms and in the shape."""

LARGE, _PILOT = 100_000, 12_000
"""Events. A problem beyond the first is started on a pilot of about the second."""

_EXPLAINED = 0.99
"""A term of the recipe is left out if the covariates explain this share of its variance."""


@dataclass(frozen=True)
class Problem:
    """Excesses by station, then day, with standardised covariates.

    Events `offsets[s]:offsets[s + 1]` are at the recipe's station `numbers[s]`, and their excesses
    are measured from its origin. Row t of `design` is the term less `centre[t]`, over `spread[t]`;
    that keeps Newton's systems well conditioned in any units. `precision` is that of the prior on
    each station effect, and `start` the fit of one regime, once the shrinkage has been chosen.

    Labels are constant on finite elements, which form one sequence for each station. `sharing` is
    the weight that draws `neighbours` to the same regime; if it is infinite, the network's elements
    form a single sequence. A problem without `neighbours` is never given any sharing.
    """

    excess: np.ndarray
    day: np.ndarray
    offsets: np.ndarray
    numbers: np.ndarray
    design: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    constraints: Constraints
    recipe: Recipe
    precision: np.ndarray
    element: str | int = "event"
    start: Parameters | None = None
    neighbours: sparse.csr_array | None = None
    sharing: float = 0.0

    @classmethod
    def as_given(
        cls,
        excess: np.ndarray,
        day: np.ndarray,
        offsets: np.ndarray,
        covariates: np.ndarray,
        recipe: Recipe | None = None,
    ) -> Self:
        """Events with `covariates` (events, p) as they stand, and nothing free to be fitted."""
        numbers = np.arange(len(offsets) - 1)
        recipe = recipe or Recipe(Rounding.exact(len(numbers)))
        station = np.repeat(numbers, np.diff(offsets))
        design = recipe.design(station, day, covariates)
        none = design[:, :0].copy()
        return cls(
            recipe.rounding.readings(np.asarray(excess, dtype=np.float64), station),
            np.array(day, dtype=np.int64),
            np.array(offsets, dtype=np.int64),
            numbers,
            design,
            np.zeros(len(design)),
            np.ones(len(design)),
            Constraints(numbers[:0], none, none, SCALE_FLOOR * float(excess.mean())),
            recipe,
            np.ones(len(recipe.effect_kinds)),
        )

    @classmethod
    def build(
        cls,
        excess: np.ndarray,
        day: np.ndarray,
        offsets: np.ndarray,
        covariates: np.ndarray,
        in_shape: np.ndarray,
        in_scale: np.ndarray,
        element: str | int = "event",
        recipe: Recipe | None = None,
    ) -> Self:
        """A problem to fit. Two masks (p,) say where each covariate enters."""
        problem = cls.as_given(excess, day, offsets, covariates, recipe)
        centre, spread, given = problem.centre, problem.spread, slice(1, 1 + covariates.shape[1])
        centre[given], spread[given] = covariates.mean(axis=0), covariates.std(axis=0)
        design = (problem.design - centre[:, None]) / spread[:, None]
        used = np.zeros((2, len(design)), dtype=bool)
        used[:, 0], used[SHAPE, given], used[SCALE, given] = True, in_shape, in_scale
        used[SCALE, given.stop :] = ~_explained(design[given.stop :], design[used[SCALE]])
        shape_corners = _corners(design, used[SHAPE])
        constraints = problem.constraints._replace(
            free=np.flatnonzero(used), shape_corners=shape_corners
        )
        if problem.recipe.link != "log":
            alike = (used[SHAPE] == used[SCALE]).all()
            corners = shape_corners if alike else _corners(design, used[SCALE])
            constraints = constraints._replace(scale_corners=corners)
        return replace(problem, design=design, constraints=constraints, element=element)

    @property
    def size(self) -> int:
        return len(self.excess)

    @property
    def stations(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def station(self) -> np.ndarray:
        """Each event's station, as the recipe numbers them."""
        return np.repeat(self.numbers, np.diff(self.offsets))

    @cached_property
    def slots(self) -> np.ndarray:
        return self.recipe.slots(len(self.design))

    @property
    def scale_unit(self) -> float:
        """The change in the scale's predictor that changes the scale by about its own size."""
        return 1.0 if self.recipe.link == "log" else self.constraints.least_scale / SCALE_FLOOR

    @cached_property
    def step(self) -> np.ndarray:
        """The width of each event's reading."""
        return self.recipe.rounding.step[self.station]

    @property
    def is_papers(self) -> bool:
        """Whether this is the paper's model, in which stations meet only in the regimes."""
        return self.recipe.is_papers and self.neighbours is None

    @cached_property
    def elements(self) -> Elements:
        if self.sharing == np.inf:
            return Elements.of_network(self.day, self.element)
        return Elements.by_station(self.day, self.offsets, self.element)

    @cached_property
    def ties(self) -> Ties | None:
        """If a finite weight draws neighbours together; the elements then follow the calendar."""
        if self.neighbours is None or not 0 < self.sharing < np.inf:
            return None
        starts, graph = self.elements.starts, self.neighbours[self.numbers][:, self.numbers]
        period = calendar_period(self.day[starts], str(self.element))
        return Ties.between(graph, period, np.diff(starts, append=self.size), self.elements.offsets)

    def evidence(self, costs: np.ndarray) -> np.ndarray:
        """From the events' costs, what all events say against each regime at each element."""
        if not self.sharing or len(costs) == 1:
            return self.elements.summed(costs)
        costs = self.elements.summed(self._crowding.allowed_for(costs))
        return pooled(self.ties, self.sharing, costs) if self.ties else costs

    @cached_property
    def _crowding(self) -> Crowding:
        heard = min(NEAREST / self.stations, 1.0) if self.ties else 1.0
        return Crowding.of(self.excess, self.day, self.offsets, heard)

    def can_carry(self, labels: np.ndarray, regimes: int) -> bool:
        """Whether each regime has more events than coefficients.

        A shared regime could consist of a few big storms, so there a month of events counts once.
        """
        counts = np.array([np.count_nonzero(labels == k) for k in range(regimes)])
        if self.sharing and regimes > 1:
            months = np.bincount((self.day - self.day.min()) // 30 * regimes + labels)
            counts = np.bincount(np.flatnonzero(months) % regimes, minlength=regimes)
        return bool(counts.min() > len(self.constraints.free))

    @cached_property
    def _as_intervals(self) -> bool:
        return self.recipe.link == "log" or bool(self.recipe.rounding.step.any())

    def sample(self, labels: np.ndarray, regime: int | None = None) -> Sample:
        """The events in runs for the kernels: all of them, or one regime's as if it were alone."""
        first, last = (0, int(labels.max())) if regime is None else (regime, regime)
        if last == 0 and not labels.any():
            return self._in_one_regime
        index, bounds, regimes, places = _runs(labels, self._spans, first, last + 1)
        design, excess = _gather(self.design, self.excess, index)
        step = self.step[index] if self._as_intervals else excess[:0]
        log_link = self.recipe.link == "log"
        stations = self.numbers[places]
        return Sample(design, excess, step, log_link, self.slots, bounds, regimes, stations)

    @property
    def _in_one_regime(self) -> Sample:
        return Sample(
            self.design,
            self.excess,
            self.step if self._as_intervals else self.excess[:0],
            self.recipe.link == "log",
            self.slots,
            self._spans,
            np.zeros(len(self._spans) - 1, dtype=np.int64),
            self.numbers,
        )

    @cached_property
    def _spans(self) -> np.ndarray:
        """The bounds of one regime's runs. Only station effects need one for each station."""
        return self.offsets if len(self.slots) else self.offsets[[0, -1]]

    def costs(self, parameters: Parameters, out: np.ndarray | None = None) -> np.ndarray:
        """Every event's cost under every regime: (regimes, events)."""
        costs = np.empty((len(parameters.coefficients), self.size)) if out is None else out
        for regime, row in enumerate(costs):
            own = Parameters(parameters.coefficients[regime : regime + 1], parameters.effects)
            event_costs(own, self._in_one_regime, row)
        return costs

    def distribution(
        self, parameters: Parameters, labels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each event's xi and sigma under its own label."""
        runs, out = _stretches(labels, self._spans), np.empty((2, self.size))
        empty, log_link = self.excess[:0], self.recipe.link == "log"
        bounds, regimes, stations = runs[0], runs[1], self.numbers[runs[2]]
        sample = Sample(self.design, empty, empty, log_link, self.slots, bounds, regimes, stations)
        event_distributions(parameters, sample, out)
        return out[0], out[1]

    def penalty(self, lasso: float, ridge: float) -> Penalty:
        """The weights that penalise the covariates' slopes as given, not as standardised.

        The recipe's own terms get a weak Gaussian prior instead, of one `scale_unit`. It keeps them
        sane in a record of one season, or with thresholds that hardly differ. Shared regimes
        rest on few storms, so with station effects those terms and the shape are drawn together.
        """
        per_unit, own = 1 / self.spread, slice(len(self.design) - len(self.recipe.terms), None)
        per_unit[0] = per_unit[own] = 0.0
        squares = ridge * per_unit**2
        squares[own] = 0.5 / self.scale_unit**2
        fusion = np.zeros((2, len(squares) if self.sharing and len(self.slots) else 0))
        fusion[SCALE, own] = (_FUSED_SCALE * self.scale_unit) ** -2
        fusion[SHAPE, :1] = _FUSED_SHAPE**-2
        return Penalty(lasso * per_unit, squares, self.precision, fusion.ravel())

    def exponential(self, scales: np.ndarray) -> Parameters:
        """Regimes with xi = 0, these constant scales and no station effects: always feasible."""
        coefficients = np.zeros((len(scales), 2, len(self.design)))
        coefficients[:, SCALE, 0] = np.log(scales) if self.recipe.link == "log" else scales
        return Parameters(coefficients, np.zeros((len(self.recipe.rounding.step), len(self.slots))))

    def take(self, index: np.ndarray, day: np.ndarray | None = None) -> Self:
        """The events at `index`, which keeps stations together, under the same constraints."""
        counts = np.bincount(self.station.take(index))
        return replace(
            self,
            excess=self.excess.take(index),
            day=(self.day if day is None else day).take(index),
            offsets=np.r_[0, np.cumsum(counts[counts > 0])],
            numbers=np.flatnonzero(counts),
            design=self.design.take(index, axis=1),
        )

    @cached_property
    def pilot(self) -> Self | None:
        """Evenly spread stations of a large problem. They would lose their ties to neighbours."""
        every = min(self.size // _PILOT, self.stations // 30)
        if self.size <= LARGE or every < 4 or 0 < self.sharing < np.inf:
            return None
        spans = pairwise(self.offsets)
        return self.take(np.concatenate([np.arange(*s) for s in islice(spans, 0, None, every)]))

    def stations_alike(self, rounding: Rounding) -> Self:
        """The same events under this rounding, with nothing left that is a station's own."""
        own, terms = self.recipe, len(self.design)
        kept = terms - len(own.terms) + len(own.waves)
        free = self.constraints.free[self.constraints.free % terms < kept]
        return replace(
            self,
            excess=rounding.readings(self.excess + own.rounding.origin[self.station], self.station),
            constraints=self.constraints._replace(free=free),
            recipe=replace(own, effects=(), rounding=rounding),
            precision=self.precision[:0],
            start=None,
        )

    def with_excess(self, excess: np.ndarray) -> Self:
        """The same events with other excesses; the cached layout carries over."""
        other = copy(self)
        object.__setattr__(other, "excess", excess)
        vars(other).pop("pilot", None)
        return other

    def unscaling(self) -> np.ndarray:
        """The matrix that turns coefficients (..., terms) into those of the covariates as given."""
        matrix = np.diag(1 / self.spread)
        matrix[1:, 0] = -self.centre[1:] / self.spread[1:]
        return matrix


@kernel
def _runs(
    labels: np.ndarray, offsets: np.ndarray, first: int, stop: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Order the events of regimes first:stop by span of `offsets`, then by regime.

    Returns the events, the runs' bounds, and each run's regime (less `first`) and span.
    """
    runs = (len(offsets) - 1) * (stop - first)
    index, bounds = np.empty(len(labels) + 1, np.uint32), np.zeros(runs + 1, np.int64)
    regimes, spans = np.empty(runs, np.int64), np.empty(runs, np.int64)
    count = 0
    for run in range(runs):
        span, regime = divmod(run, stop - first)
        for i in range(np.uint32(offsets[span]), np.uint32(offsets[span + 1])):
            index[np.uint32(count)] = i
            count += labels[i] == first + regime
        bounds[run + 1], regimes[run], spans[run] = count, regime, span
    return index[:count], bounds, regimes, spans


def _stretches(labels: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, ...]:
    """The bounds of the stretches of one label within a span, and their regimes and spans."""
    first = np.r_[True, labels[1:] != labels[:-1], True]
    first[offsets] = True
    bounds = np.flatnonzero(first)
    spans = np.searchsorted(offsets, bounds[:-1], "right") - 1
    return bounds, labels[bounds[:-1]].astype(np.int64), spans


@kernel
def _gather(design: np.ndarray, y: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Contiguous copies of the design and the excesses at `index`."""
    own_design, own_y = np.empty((design.shape[0], len(index))), np.empty(len(index))
    for i in range(len(index)):
        own_design[0, i] = 1.0
        own_y[i] = y[index[i]]
    for term in range(1, design.shape[0]):
        source, target = design[term], own_design[term]
        for i in range(len(index)):
            target[i] = source[index[i]]
    return own_design, own_y


def _explained(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which of `rows` are all but a linear function of `others`, whose first is ones."""
    fitted = np.linalg.lstsq(others @ others.T, others @ rows.T)[0].T @ others
    return np.var(rows - fitted, axis=1) <= (1 - _EXPLAINED) * np.var(rows, axis=1) + 1e-20


def _corners(design: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The events at the vertices of the used covariates' convex hull, or all if that is slow."""
    points = design[used][1:].T
    events, dimensions = points.shape
    if dimensions == 0:
        keep = np.array([0])
    elif dimensions == 1:
        keep = np.array([points.argmin(), points.argmax()])
    elif dimensions <= 4 or (dimensions == 5 and events <= 50_000):
        from scipy.spatial import ConvexHull, QhullError

        try:
            keep = ConvexHull(points).vertices
        except QhullError:  # the points span fewer dimensions
            return design
    else:
        return design
    return np.ascontiguousarray(design[:, keep])
