"""Problems and plain twins that the model's tests share."""

import itertools

import numpy as np
import pandas as pd
from scipy.stats import genpareto

from femgpd_dask.events.table import event_days, station_offsets
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.predictor import Parameters
from femgpd_dask.synthetic.events import simulate_events


def planted(shape=False, element="event", **options):
    """A small problem with two planted regimes, and its labels from 0."""
    events = simulate_events(**{"stations": 5, "years": 20, **options})
    problem = Problem.build(
        events["excess"].values,
        event_days(events),
        station_offsets(events)[1],
        events["covariates"].values,
        np.full(2, shape),
        np.full(2, True),
        element,
    )
    return problem, (events["planted"].values - 1).astype(np.int8)


def swiss(reference, shape=True):
    """The paper's events, with all five covariates in the scale and perhaps the shape."""
    rows = pd.read_csv(reference / "swiss" / "events.csv", parse_dates=["time"])
    offsets = np.r_[0, np.cumsum(rows.groupby("station", sort=False).size())]
    day = rows["time"].to_numpy().astype("datetime64[D]").astype(int)
    covariates = rows.iloc[:, 3:].to_numpy()
    masks = np.full(5, shape), np.full(5, True)
    return Problem.build(rows["excess"].to_numpy(), day, offsets, covariates, *masks)


def scipy_costs(theta, design, y):
    xi, sigma = theta @ design
    return -genpareto.logpdf(y, xi, scale=sigma)


def jumps(labels, regimes):
    """Each regime's jumps, along the last axis."""
    indicators = np.asarray(labels)[..., None] == np.arange(regimes)
    return np.abs(np.diff(indicators.astype(int), axis=-2)).sum(axis=-2)


def all_labellings(regimes, size):
    return np.array(list(itertools.product(range(regimes), repeat=size)))


def brute_force(costs, budget):
    """The least cost over every labelling of one station that keeps the budget."""
    regimes, size = costs.shape
    labellings = all_labellings(regimes, size)
    allowed = labellings[jumps(labellings, regimes).max(axis=1) <= budget]
    return costs[allowed, np.arange(size)].sum(axis=1).min()


def assert_constraints(coefficients, design, y, labels, offsets, budget):
    """Every constraint of the method, checked at every event."""
    xi, sigma = (coefficients @ design).transpose(1, 0, 2)
    assert np.abs(xi).max() <= 0.5 - 1e-6 + 1e-12
    assert sigma.min() >= 1e-6 * y.mean() * (1 - 1e-6)
    own = labels, np.arange(len(y))
    assert (1 + xi[own] * y / sigma[own] > 0).all()
    for station in np.split(labels, offsets[1:-1]):
        assert jumps(station, len(coefficients)).max() <= budget


def as_problem(design, y, recipe=None):
    """One station's excesses as a problem whose design is as given."""
    return Problem.as_given(y, np.arange(len(y)), np.array([0, len(y)]), design[1:].T, recipe)


def bare(coefficients):
    """Coefficients without station effects."""
    return Parameters(np.ascontiguousarray(coefficients), np.zeros((1, 0)))
