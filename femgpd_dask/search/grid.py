"""The grid of models that a job compares, and the arrays that each is fitted to."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.events.table import event_days, station_offsets
from femgpd_dask.job.model import CovariateSet, Model
from femgpd_dask.model.alternation import Alternation
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.predictor import Parameters
from femgpd_dask.model.shrinkage import with_shrinkage
from femgpd_dask.model.switching.labels import Labeller
from femgpd_dask.search.drivers import driver_terms
from femgpd_dask.search.recipes import recipe_for
from femgpd_dask.search.sharing import compared_weights, element_for, neighbours_in

T = TypeVar("T")

_STREAMS = (
    "restart",
    "refine",
    "settle",
    "fold",
    "chain",
    "switching",
    "stations",
    "bootstrap",
    "years",
)


class GridPath(NamedTuple):
    """The cells that differ only in lambda. A start is carried along them."""

    covariate_set: int
    regimes: int
    max_switches: int

    @property
    def key(self) -> str:
        return f"s{self.covariate_set}_k{self.regimes}_c{self.max_switches}"


class Cell(NamedTuple):
    """One model of the grid."""

    path: GridPath
    lasso: float


@dataclass(frozen=True)
class Grid:
    """All that a task needs; it reaches each worker once.

    There is a problem for each covariate set. `terms[set]` places its design's rows among
    `term_names`: the intercept, all the table's covariates, then the recipe's own terms. `sharings`
    are the weights of sharing that the job compares; the problems have one of them. `drivers` are
    the terms of the regimes' chances.
    """

    model: Model
    problems: list[Problem]
    terms: list[np.ndarray]
    term_names: list[str]
    sharings: list[float]
    drivers: list[str]
    labeller: Labeller | None = None
    _remembered: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def build(cls, table: xr.Dataset, model: Model) -> Self:
        """Check that the events can carry the model, and lay them out."""
        names = [str(name) for name in table["covariate"].values]
        excess = np.asarray(table["excess"].values, dtype=float)
        covariates = np.asarray(table["covariates"].transpose("event", ...).values, dtype=float)
        _require(table, np.isfinite(excess) & (excess > 0), "An excess must be above 0")
        if np.ptp(excess) == 0:
            raise InputError(f"Every excess is {excess[0]:g}, so there is no distribution to fit.")
        recipe = recipe_for(table, model)
        own_terms = 1 + len(names) + np.arange(len(recipe.terms))
        day, offsets = event_days(table), station_offsets(table)[1]
        problems, terms = [], []
        for chosen in model.covariate_sets or [model]:
            in_shape, in_scale = _masks(chosen, names)
            used = np.flatnonzero(in_shape | in_scale)
            _check_size(
                len(excess),
                max(model.regimes),
                2 + len(own_terms) + int(in_shape.sum() + in_scale.sum()),
            )
            for column in used:
                _check_covariate(table, names[column], covariates[:, column])
            if not (model.ridge or min(model.lasso)):
                for mask in (in_shape, in_scale):
                    _check_independent(covariates[:, mask], np.array(names)[mask])
            masks = in_shape[used], in_scale[used]
            problems.append(
                Problem.build(
                    excess, day, offsets, covariates[:, used], *masks, model.element, recipe
                )
            )
            terms.append(np.r_[0, used + 1, own_terms])
        sharings = compared_weights(table, model)[0]
        if any(sharings):
            neighbours = neighbours_in(table)
            problems = [replace(problem, neighbours=neighbours) for problem in problems]
        grid = cls(
            model,
            problems,
            terms,
            ["intercept", *names, *recipe.terms],
            sharings,
            driver_terms(table, model.switching),
        )
        return grid.sharing(sharings[0])

    def sharing(self, weight: float) -> Self:
        """With this weight of sharing."""
        if weight == self.problems[0].sharing:
            return self
        element = element_for(self.model, weight, self.problems[0].day)
        problems = [replace(p, sharing=weight, element=element) for p in self.problems]
        return replace(self, problems=problems)

    def shrunk(self) -> Self:
        """With the shrinkage that the events choose; all cells of a covariate set share it."""
        return replace(self, problems=[with_shrinkage(p, self.model.ridge) for p in self.problems])

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """What several tasks need, computed once by each worker."""
        if key not in self._remembered:
            self._remembered[key] = compute()
        return self._remembered[key]

    @property
    def lassos(self) -> list[float]:
        return sorted(set(self.model.lasso))

    @property
    def paths(self) -> list[GridPath]:
        """By covariate set, then K, then C. One regime cannot switch, so it has one path."""
        return [
            GridPath(index, regimes, budget)
            for index in range(len(self.problems))
            for regimes in sorted(set(self.model.regimes))
            for budget in (sorted(set(self.model.max_switches)) if regimes > 1 else [0])
        ]

    @property
    def cells(self) -> list[Cell]:
        return [Cell(path, lasso) for path in self.paths for lasso in self.lassos]

    def problem(self, path: GridPath) -> Problem:
        return self.problems[path.covariate_set]

    def method(self, cell: Cell) -> Alternation:
        """How the search fits a cell: with the job's solver and optimizer."""
        model = self.model
        return Alternation(
            self.problem(cell.path),
            cell.path.max_switches,
            cell.lasso,
            model.ridge,
            model.tolerance,
            model.max_iterations,
            (model.mcmc.steps, model.mcmc.chains) if model.optimizer == "mcmc" else None,
            self.labeller,
        )

    def quick_method(self, cell: Cell) -> Alternation:
        """How folds, permutations and replicates fit it: compiled, and only as finely as counts."""
        problem = self.problem(cell.path)
        tolerance = max(self.model.tolerance, 1e-5 * problem.size)
        return Alternation(problem, cell.path.max_switches, cell.lasso, self.model.ridge, tolerance)

    def rng(self, stream: str, path: GridPath, *place: int) -> np.random.Generator:
        return seeded(self.model.seed, stream, path, *place)

    def seconds(self, path: GridPath) -> float:
        """Roughly what one restart costs on one core; it sizes batches, never results."""
        problem = self.problem(path)
        per_event = 0.2e-6 + 0.1e-6 * len(problem.constraints.free)
        if not problem.recipe.is_papers:
            per_event *= 2
        if path.regimes > 2 and path.max_switches:
            per_event *= path.regimes + 2 + path.max_switches / 12
        return 1e-3 + problem.size * per_event

    def to_given(self, path: GridPath, parameters: Parameters) -> Parameters:
        """Standardised parameters as those of the table's covariates, over `term_names`."""
        coefficients, effects = parameters
        given = np.zeros((*coefficients.shape[:-1], len(self.term_names)))
        given[..., self.terms[path.covariate_set]] = coefficients @ self.problem(path).unscaling()
        return Parameters(given, effects)

    def from_given(self, path: GridPath, parameters: Parameters) -> Parameters:
        """The inverse of `to_given`."""
        own = parameters.coefficients[..., self.terms[path.covariate_set]]
        problem = self.problem(path)
        standardised = np.ascontiguousarray(own * problem.spread)
        standardised[..., 0] += own @ problem.centre
        return Parameters(standardised, parameters.effects)


def seeded(seed: int, stream: str, path: GridPath, *place: int) -> np.random.Generator:
    """Random numbers that depend only on the job's seed and the place in the grid."""
    key = (_STREAMS.index(stream), *path, *place)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _masks(chosen: CovariateSet, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    wanted = {"shape": chosen.shape, "scale": names if chosen.scale is None else chosen.scale}
    for part, listed in wanted.items():
        for name in listed:
            if name not in names:
                raise InputError(
                    f"model.{part} names {name!r}, which is not among the events' covariates "
                    f"(screening or decorrelation may have removed it). {suggestion(name, names)}"
                )
    return np.isin(names, wanted["shape"]), np.isin(names, wanted["scale"])


def _require(table: xr.Dataset, good: np.ndarray, rule: str) -> None:
    if not good.all():
        first = table.isel(event=int(good.argmin()))
        raise InputError(
            f"{rule}, but is not at {np.sum(~good)} of the events; the first is station "
            f"{first['station_id'].item()} on {str(first['time'].values)[:10]}."
        )


def _check_size(events: int, regimes: int, coefficients: int) -> None:
    if regimes * (coefficients + 1) > events:
        raise InputError(
            f"model.regimes asks for {regimes} regimes, which is more than the data can carry: "
            f"each has {coefficients} coefficients and needs at least {coefficients + 1} events, "
            f"and there are {events} in all. Use fewer regimes or covariates, or a lower threshold."
        )


def _check_covariate(table: xr.Dataset, name: str, values: np.ndarray) -> None:
    _require(table, np.isfinite(values), f"Covariate {name!r} must be a finite number")
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError(
            f"Covariate {name!r} is constant ({values[0]:g}) over the events, so its effect cannot "
            "be told from the intercept. Remove it, or leave it out of model.scale and model.shape."
        )


def _check_independent(values: np.ndarray, names: np.ndarray) -> None:
    if len(names) < 2:
        return
    eigenvalues, vectors = np.linalg.eigh(np.corrcoef(values.T))
    if eigenvalues[0] < 1e-10:
        involved = ", ".join(names[np.abs(vectors[:, 0]) > 1e-4])
        raise InputError(
            f"The covariates {involved} are linearly dependent over the events, so their effects "
            "cannot be told apart. Remove one, or set preparation.max_correlation or model.ridge."
        )
