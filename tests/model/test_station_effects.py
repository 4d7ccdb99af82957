"""The log link, rounded readings and shrunk station effects, against SciPy and dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import genpareto

from femgpd_dask.model.alternation import Alternation
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.recipe import Recipe, annual_waves, event_timing, timing_prior
from femgpd_dask.model.regression.information import error_factors
from femgpd_dask.model.regression.predictor import Parameters, derivatives, total_cost
from femgpd_dask.model.resampling.dependence import storm_cuts
from femgpd_dask.model.resampling.holdout import deal_storms
from femgpd_dask.model.rounding import Rounding, read_to
from femgpd_dask.model.shrinkage import laplace, spreads_of, with_shrinkage
from femgpd_dask.model.switching.labels import random_labels

ALL = ("scale", "season", "shape")


def network(seed=0, stations=4, each=60, link="log", step=1.0, effects=ALL, xi=0.1, spread=0.3):
    rng = np.random.default_rng(seed)
    day = np.concatenate([np.sort(rng.choice(9000, each, False)) for _ in range(stations)])
    offsets, x = np.arange(stations + 1) * each, rng.uniform(-1, 1, (len(day), 1))
    scale = 8 * np.repeat(rng.lognormal(0, spread, stations), each) * np.exp(0.2 * x[:, 0])
    steps = step * (np.arange(stations) > 0)
    y = read_to(genpareto.rvs(xi, scale=scale, random_state=rng), np.repeat(steps, each))
    recipe = Recipe(Rounding(steps, 0 * steps), link, 1, effects, np.linspace(-0.2, 0.2, stations))
    return Problem.build(y, day, offsets, x, np.ones(1, bool), np.ones(1, bool), recipe=recipe)


def scipy_nll(problem, parameters, labels):
    """Each event's coefficients written out, and SciPy's density or interval."""
    theta = parameters.coefficients[labels]
    for name, effect in zip(problem.recipe.effect_kinds, parameters.effects.T, strict=True):
        place = {"scale": (1, 0), "shape": (0, 0), "annual_sin_1": (1, 2), "annual_cos_1": (1, 3)}
        theta[:, *place[name]] += effect[problem.station]
    xi, scale = np.einsum("npt,tn->pn", theta, problem.design)
    law = genpareto(xi, scale=np.exp(scale) if problem.recipe.link == "log" else scale)
    y, half = problem.excess, problem.step / 2
    with np.errstate(all="ignore"):
        interval = np.log((law.sf(y - half) - law.sf(y + half)) / problem.step)
    return -np.where(half > 0, interval, law.logpdf(y)).sum()


def flat(parameters):
    return np.concatenate([part.ravel() for part in parameters])


def unflat(vector, like):
    a, b = np.split(vector, [like.coefficients.size])
    return Parameters(a.reshape(like.coefficients.shape), b.reshape(like.effects.shape))


def dense(found):
    """The arrow as a whole gradient and Hessian."""
    size, (stations, q) = len(found.gradient), found.own_gradient.shape
    hessian = np.zeros((size + stations * q,) * 2)
    hessian[:size, :size], hessian[size:, :size] = found.hessian, found.cross.reshape(-1, size)
    hessian[:size, size:] = hessian[size:, :size].T
    for s, block in enumerate(found.own_hessian):
        hessian[size + s * q : size + (s + 1) * q, size + s * q : size + (s + 1) * q] = block
    return np.r_[found.gradient, found.own_gradient.ravel()], hessian


def some_point(problem, xi, seed=1):
    rng, point = np.random.default_rng(seed), problem.exponential(np.array([15.0, 40.0]))
    point = unflat(flat(point) + rng.normal(0, 0.004, len(flat(point))), point)
    point.coefficients[:, 0, 0] += xi
    return point, random_labels(problem.offsets, 2, 3, rng)


@pytest.mark.parametrize("link", ["log", "identity"])
@pytest.mark.parametrize("step", [0.0, 0.01, 2.54, 10.0])
@pytest.mark.parametrize("xi", [-0.1, 0.0, 0.3, 0.48])
def test_cost_and_derivatives_match_scipy_and_finite_differences(link, step, xi):
    problem = network(link=link, step=step)
    point, labels = some_point(problem, xi)
    sample = problem.sample(labels)
    value, found = derivatives(point, sample)
    assert value == pytest.approx(problem.costs(point)[labels, np.arange(problem.size)].sum())
    if xi < 0.4:  # nearer the bound, the shape is no longer its predictor
        assert value == pytest.approx(scipy_nll(problem, point, labels), rel=1e-10)
    gradient, hessian = dense(found)
    for j, nudge in enumerate(1e-6 * np.eye(len(gradient))):
        up, down = (unflat(flat(point) + sign * nudge, point) for sign in (1, -1))
        rise = (total_cost(up, sample) - total_cost(down, sample)) / 2e-6
        assert gradient[j] == pytest.approx(rise, rel=1e-5, abs=1e-4)
        bend = (
            dense(derivatives(up, sample)[1])[0] - dense(derivatives(down, sample)[1])[0]
        ) / 2e-6
        np.testing.assert_allclose(hessian[j], bend, rtol=1e-4, atol=1e-2)


def test_an_interval_that_holds_the_endpoint_costs_its_share():
    recipe = Recipe(Rounding(np.array([2.0]), np.zeros(1)))
    y = np.array([1.0, 9, 11, 13])
    problem = Problem.as_given(y, np.arange(4), np.array([0, 4]), np.empty((4, 0)), recipe)
    costs = problem.costs(Parameters(np.array([[[-0.4], [4.4]]]), np.zeros((1, 0))))[0]
    shares = -np.diff(genpareto.sf([y - 1, y + 1], -0.4, scale=4.4), axis=0)[0]
    np.testing.assert_allclose(costs[:3], -np.log(shares[:3] / 2))
    assert shares[3] == 0
    assert costs[3] >= 1e9


@pytest.mark.parametrize(("link", "lasso"), [("log", 0), ("log", 4), ("identity", 0)])
def test_newton_on_the_arrow_reaches_scipys_optimum(link, lasso):
    problem = with_shrinkage(network(stations=3, each=300, link=link))
    method = Alternation(problem, 3, lasso, thorough=True)
    labels = (np.arange(problem.size) // 50 % 2).astype("i1")  # so that no bound is reached
    start = problem.exponential(np.array([8.0, 8.0]))
    ours = start.copy()
    method.regress(ours, labels, None)
    used = np.zeros(start.coefficients[0].size)
    used[problem.constraints.free] = 1
    used = np.r_[used, used, np.ones(start.effects.size)]

    def objective(vector):
        point, (lassos, ridges, precision, _) = unflat(vector * used, start), method.penalty
        penalty = lassos * np.abs(point.coefficients) + ridges * point.coefficients**2
        value = scipy_nll(problem, point, labels) + (precision * point.effects**2).sum() / 2
        return np.nan_to_num(value + penalty.sum(), nan=1e9, posinf=1e9)

    box = [(value - 0.7, value + 0.7) if link == "log" else (None, None) for value in flat(start)]
    with np.errstate(all="ignore"):
        theirs = minimize(objective, flat(start) + 0.01, method="SLSQP", bounds=box, tol=1e-8)
    assert theirs.fun - 0.05 < objective(flat(ours)) < theirs.fun + 1e-6


@settings(max_examples=25)
@given(
    st.integers(0, 10_000),
    st.integers(1, 3),
    st.sampled_from(["log", "identity"]),
    st.sampled_from([-0.6, 0.1, 0.8]),
    st.sampled_from([0, 3.0]),
)
def test_the_objective_never_rises_and_the_shape_keeps_its_bounds(seed, regimes, link, xi, lasso):
    problem, rng, seen = (
        with_shrinkage(network(seed, link=link, xi=xi)),
        np.random.default_rng(0),
        [],
    )
    start = problem.exponential(np.full(regimes, problem.excess.mean()))
    labels = random_labels(problem.offsets, regimes, 4, rng)
    fit = Alternation(problem, 4, lasso).run(start, labels, rng, watch=seen.append)
    assert np.diff(seen).max() <= 1e-8
    assert np.abs(problem.distribution(fit.parameters, fit.labels)[0]).max() < 0.5


def test_mcmc_comes_close_to_newton():
    method = Alternation(with_shrinkage(network(each=150)), 0, thorough=True)
    annealed = replace(method, mcmc=(1000, 2), max_iterations=30)
    fits = [each.from_random(1, np.random.default_rng(0), True) for each in (annealed, method)]
    assert 0 <= fits[0].objective - fits[1].objective < 0.5


def with_priors(problem, point, labels, precision):
    """The used parameters' positions, and the dense Hessian of NLL and priors by them."""
    hessian = dense(derivatives(point, problem.sample(labels))[1])[1]
    ridge = 2 * np.tile(problem.penalty(0, 0).ridge, 2 * len(point.coefficients))
    hessian += np.diag(np.r_[ridge, np.tile(precision, problem.stations)])
    used = np.flatnonzero(flat(point))
    return used, hessian[np.ix_(used, used)]


def test_the_factor_gives_the_inverse_of_the_whole_hessian():
    problem = with_shrinkage(network(each=200))
    method = Alternation(problem, 1, thorough=True)
    fit = method.from_random(2, np.random.default_rng(0), spread=True)
    factors = error_factors(method, fit)[0]
    used, hessian = with_priors(problem, fit.parameters, fit.labels, problem.precision)
    rows = np.array([flat(Parameters(*step)) for step in zip(*factors, strict=True)])[:, used]
    shared = len(used) - fit.parameters.effects.size + 4  # the coefficients and the first station
    own = np.ix_(range(shared), range(shared))
    np.testing.assert_allclose((rows.T @ rows)[own], np.linalg.inv(hessian)[own], atol=1e-10)


def test_the_restricted_likelihood_equals_the_dense_one():
    problem = with_shrinkage(network(stations=6))
    point, free, labels = problem.start, problem.constraints.free, np.zeros(problem.size, "i1")
    found = derivatives(point, problem.sample(labels))[1]
    ridge = 2 * np.tile(problem.penalty(0, 0).ridge, 2)
    scores = []
    for precision in (problem.precision, problem.precision * [9, 0.2, 0.2, 3]):
        used, hessian = with_priors(problem, point, labels, precision)
        gradient = (dense(found)[0] + np.r_[ridge, np.tile(precision, 6)] * flat(point))[used]
        twice = np.linalg.slogdet(hessian)[1] - 6 * np.log(precision).sum()
        twice += (precision * point.effects**2).sum() - gradient @ np.linalg.solve(
            hessian, gradient
        )
        score, _, freedom = laplace(point, found, free, ridge[free], precision)
        variances = np.diag(np.linalg.inv(hessian))[len(free) :].reshape(6, 4)
        np.testing.assert_allclose(freedom, (1 - precision * variances).sum(axis=0))
        scores.append([score, twice / 2])
    np.testing.assert_allclose(*np.transpose(scores))


@pytest.mark.parametrize("spread", [0.0, 0.1, 0.4])
def test_the_data_choose_the_shrinkage(spread):
    scale, season, shape = spreads_of(
        with_shrinkage(network(stations=150, each=200, spread=spread))
    )
    assert scale == pytest.approx(spread, rel=0.15, abs=0.035)
    assert max(season, shape) < 0.045


def test_event_timing_follows_the_dates_and_ignores_noise():
    rng, offsets = np.random.default_rng(0), np.arange(21) * 200
    peaks = np.repeat(np.arange(20) % 2 * 182, 200)
    day = (rng.vonmises(0, 1, 4000) * 365 / 2 / np.pi + peaks + 365).astype(int)
    wave = (
        event_timing(day, offsets, timing_prior(day, offsets))
        @ np.r_[[[1, 1]], annual_waves(np.array([0, 182]), 1)]
    )
    assert (np.sign(wave[:, 0] - wave[:, 1]) == 1 - 2 * (np.arange(20) % 2)).all()
    noise = [(day, timing_prior(day, offsets)) for day in rng.integers(0, 9000, (20, 4000))]
    alike = [prior and event_timing(day, offsets, prior) for day, prior in noise]
    assert np.mean([0 if each is None else np.abs(each[:, 1:]).mean() for each in alike]) < 0.01


def test_folds_hold_out_the_same_days_everywhere_and_cut_no_storm():
    rng = np.random.default_rng(0)
    storms = np.cumsum(rng.integers(5, 12, 600))
    trains = [np.unique(rng.choice(storms, 300)[:, None] + np.arange(3)) for _ in range(5)]
    day, offsets = np.concatenate(trains), np.cumsum([0, *map(len, trains)])
    recipe = Recipe(Rounding.exact(5), "log")
    problem = Problem.as_given(np.ones(len(day)), day, offsets, np.empty((len(day), 0)), recipe)
    fold, storm = deal_storms(problem, 5), np.searchsorted(storms, day, "right")
    assert len(set(zip(storm, fold, strict=True))) == len(set(storm))
    assert np.ptp(np.bincount(fold)) < 0.25 * len(day) / 5
    assert set(np.diff(storm_cuts(day, 30))) <= set(range(19, 42))
