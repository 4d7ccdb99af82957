"""One regime at very many stations: the network's model from a sample, then each station's own.

Given the network's coefficients and the spreads of the effects, stations are independent, and are
fitted in blocks. A sample fixes those far better than a station's record fixes its effects, and
the intervals carry the sample's doubt.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.stats import false_discovery_control

from femgpd_dask.events.blocks import StationBlocks
from femgpd_dask.events.observed import known_spans
from femgpd_dask.events.table import event_days
from femgpd_dask.job.model import Model
from femgpd_dask.model.alternation import Alternation
from femgpd_dask.model.fitted import FittedModel, recorded_scale
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.gpd import OUTSIDE
from femgpd_dask.model.regression.information import effect_factors
from femgpd_dask.model.regression.linear_algebra import eliminate
from femgpd_dask.model.regression.predictor import Parameters, derivatives
from femgpd_dask.model.resampling.replicates import Estimates, estimates
from femgpd_dask.model.resampling.reweighting import Reweighting, YearWeights
from femgpd_dask.model.switching.chain import Chain
from femgpd_dask.search.bootstrap import station_draws, with_intervals
from femgpd_dask.search.grid import GridPath, seeded
from femgpd_dask.search.groups import level_variables
from femgpd_dask.search.rates import rate_effects
from femgpd_dask.search.recipes import NetworkMeans, recipe_for
from femgpd_dask.search.stored import fitted_model, parameters_in, recipe_group, record_of

MOST_STATIONS, SAMPLE = 5000, 2000
"""With scale effects, the model of a network beyond the first is chosen on the second."""

_OWN_DIMS = ["station", "event"]


def is_large(table: xr.Dataset, model: Model) -> bool:
    """Whether this model is first tried on a sample of the table's stations."""
    many = np.count_nonzero(table["n_events"].values) > MOST_STATIONS
    return bool(many and "scale" in model.station_effects and min(model.regimes) == 1)


def sample_of(blocks: StationBlocks, size: int) -> np.ndarray:
    """Station numbers that are spread evenly, and do not keep step with a grid's rows."""
    edges = np.arange(size + 1) * len(blocks.names) // size
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


class _Network(NamedTuple):
    """What every block is given. The groups are the sample's, without its stations and events."""

    model: Model
    fit: xr.Dataset
    means: NetworkMeans


def fit_stations(
    blocks: StationBlocks, sample: xr.Dataset, fitted: xr.Dataset, model: Model
) -> xr.Dataset:
    """The `fit` group of the whole network, from that of its `sample`, which has one regime."""
    common = fitted.drop_dims(_OWN_DIMS)
    own = blocks.map(_fit_block, [], _Network(model, common, NetworkMeans.of(sample)), "stations")
    nll, events = float(own["nll"].sum()), blocks.offsets[-1]
    own = own.drop_vars("nll" if own["step"].any() else ["nll", "step", "origin"])
    own["level_q_value"][:] = false_discovery_control(own["level_p_value"].values, axis=0)
    own["label"] = ("event", np.ones(events, np.int8))
    own["label_confidence"] = ("event", np.broadcast_to(1.0, events))
    own["chain_station_effect"] = own["station_effect"]
    for name in set(own.variables) & set(fitted.variables):
        own[name].attrs = fitted[name].attrs
    common["n_events"] = common["n_events"].copy(data=[events])
    whole = common.assign(own.variables)
    return whole.assign_attrs(nll=nll, sampled_stations=sample.sizes["station"])


def _with_prior(problem: Problem, fitted: xr.Dataset) -> Alternation:
    """No coefficient of a stored model's problem is free."""
    return Alternation(replace(problem, precision=fitted["effect_spread"].values ** -2), 0)


def _widen_supports(problem: Problem, parameters: Parameters) -> None:
    """Raise scale effects until every event is possible, or Newton would move the network."""
    step = problem.scale_unit / 4
    while (outside := problem.costs(parameters)[0] >= OUTSIDE / 2).any():
        parameters.effects[np.unique(problem.station[outside]), 0] += step
        step *= 1.5


def _fit_block(network: _Network, block: tuple[int, xr.Dataset]) -> xr.Dataset:
    table, fitted = block[1], network.fit
    recipe = recipe_for(table, network.model, network.means)
    method = replace(_with_prior(record_of(table, recipe), fitted), thorough=True)
    problem = method.problem
    coefficients, labels = parameters_in(fitted, 0).coefficients, np.zeros(problem.size, np.int8)
    parameters = Parameters(coefficients, np.zeros((problem.stations, len(problem.slots))))
    _widen_supports(problem, parameters)
    method.regress(parameters, labels, np.random.default_rng(0))

    nll, found = derivatives(parameters, problem.sample(labels))
    reduced = eliminate(
        found, np.arange(coefficients.size), parameters.effects, problem.precision, 0.0
    )
    shared = parameters_in(fitted, 0, "{}_factor").coefficients[: -len(problem.slots)]
    factors = effect_factors(reduced, shared.reshape(len(shared), -1))
    model = FittedModel(problem, parameters, labels, Chain(parameters, 0.0))
    (xi, sigma), origin = model.at_events, recipe.rounding.origin
    variables = {
        "nll": ("station", np.full(problem.stations, nll / problem.stations)),
        "xi": ("event", xi.astype("f4")),
        "sigma": ("event", recorded_scale(xi, sigma, origin[problem.station]).astype("f4")),
        "station_effect": (("station", "effect"), parameters.effects),
        "station_effect_se": (("station", "effect"), np.linalg.norm(factors, axis=0)),
        "station_effect_factor": (("station", "direction", "effect"), factors.swapaxes(0, 1)),
        **level_variables(table, model),
        **rate_effects(table, fitted),
    }
    group = recipe_group(recipe, table["excess"].attrs.get("units", "mm"), every_step=True)
    return group.assign(variables).assign_coords(station=table["station"].variable)


class _Draws(NamedTuple):
    """The sample's replicates of the coefficients, and the weights on the years behind them."""

    coefficients: np.ndarray
    cuts: np.ndarray
    weights: np.ndarray
    seed: int
    level: float


def bootstrap_stations(
    blocks: StationBlocks,
    fitted: xr.Dataset,
    sample: xr.Dataset,
    assessed: dict[str, xr.Dataset],
    seed: int,
) -> dict[str, xr.Dataset]:
    """The groups `fit` and `bootstrap` of the whole network, from the `assessed` sample's."""
    common = assessed["fit"].drop_dims(_OWN_DIMS).drop_vars("n_events")
    whole = fitted.assign(common.variables).assign_attrs(common.attrs)
    if "bootstrap" not in assessed:
        return {"fit": whole}
    drawn, years = assessed["bootstrap"], YearWeights(event_days(sample))
    path = GridPath(*(int(fitted.attrs[name]) for name in GridPath._fields))
    weights = [years.draw(seeded(seed, "years", path, n)) for n in range(drawn.sizes["replicate"])]
    coefficients = parameters_in(drawn, 0).coefficients
    draws = _Draws(coefficients, years.cuts, np.array(weights), seed, common.attrs["level"])
    own = blocks.map(_bootstrap_block, [fitted], draws, "bootstrap of stations")
    ends = [name for name in own if str(name).startswith("station_effect_")]
    return {
        "fit": whole.assign({name: own[name].variable for name in ends}),
        "bootstrap": drawn.drop_dims("station").assign(own.drop_vars(ends).variables),
    }


def _bootstrap_block(draws: _Draws, block: tuple[int, xr.Dataset, xr.Dataset]) -> xr.Dataset:
    number, table, fitted = block
    model = fitted_model(table, fitted)
    method, fit = _with_prior(model.record, fitted), (model.parameters, model.labels)
    years = Reweighting(method, *fit, known_spans(table), draws.cuts)
    exact = estimates(model.record, *fit, exact=True)
    bias, truths = estimates(model.record, *fit, exact=False).less(exact), []
    for n, (coefficients, weights) in enumerate(
        zip(draws.coefficients, draws.weights, strict=True)
    ):
        rng = seeded(draws.seed, "bootstrap", GridPath(0, 1, 0), n, number)
        change, log_rate = years.draw(weights, rng, coefficients - model.parameters.coefficients)
        moved = model.parameters.moved(change)
        truth = estimates(model.record, moved, model.labels, log_rate, exact=False, near=exact)
        truths.append(truth.less(bias))
    stacked = Estimates(*map(np.array, zip(*truths, strict=True)))
    group = station_draws(exact, stacked, fitted, draws.level)
    effects = {"station_effect": stacked.effects}
    ends = with_intervals(fitted[["station_effect"]], effects, draws.level)
    dims, text = ("replicate", "station", "effect"), fitted["station_effect"].attrs
    return group.merge(ends).assign(station_effect=(dims, stacked.effects.astype("f4"), text))
