import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, minimize
from scipy.stats import genpareto

from femgpd_dask.model.alternation import Alternation
from femgpd_dask.model.problem import Problem
from femgpd_dask.model.regression.information import error_factors
from femgpd_dask.model.regression.predictor import SHAPE_BOUND
from tests.model.cases import assert_constraints, planted, scipy_costs, swiss


def one_regime(problem, **options):
    method = Alternation(problem, 0, thorough=True, **options)
    return method.from_random(1, np.random.default_rng(0))


def standard_errors(method, fit):
    factors, notes = error_factors(method, fit)
    return np.linalg.norm(factors.coefficients @ method.problem.unscaling(), axis=0), notes


def slsqp(problem, lasso=0.0, ridge=0.0):
    """SciPy on the covariates as given, with coefficients split into two positive parts."""
    design = problem.design * problem.spread[:, None] + problem.centre[:, None]
    terms = len(design)
    slopes = np.tile(np.arange(terms) > 0, 2)

    def objective(parts):
        theta = parts[: 2 * terms] - parts[2 * terms :]
        costs = np.nan_to_num(scipy_costs(theta.reshape(2, -1), design, problem.excess), nan=50)
        penalty = lasso * parts[np.tile(slopes, 2)].sum() + ridge * np.sum(theta[slopes] ** 2)
        return (np.minimum(costs, 50).sum() + penalty) / problem.size

    zero = np.zeros_like(design.T)
    bounds = [
        LinearConstraint(np.c_[design.T, zero, -design.T, zero], -SHAPE_BOUND, SHAPE_BOUND),
        LinearConstraint(np.c_[zero, design.T, zero, -design.T], problem.constraints.least_scale),
    ]
    start = np.zeros(4 * terms)
    start[0], start[terms] = 0.05, problem.excess.mean()
    options = {"ftol": 1e-13, "maxiter": 1000}
    limits = [(0, None)] * len(start)
    result = minimize(
        objective, start, method="SLSQP", bounds=limits, constraints=bounds, options=options
    )
    return result.fun * problem.size


def single_station(seed, xi, size=150):
    rng = np.random.default_rng(seed)
    covariates = rng.uniform(-1, 1, (size, 2))
    y = genpareto.rvs(xi + 0.2 * covariates[:, 0], scale=2 + covariates[:, 1], random_state=rng)
    used = np.ones(2, dtype=bool)
    return Problem.build(y, np.arange(size), np.array([0, size]), covariates, used, used)


@settings(max_examples=16)
@given(
    st.integers(0, 10_000),
    st.sampled_from([-0.6, -0.3, 0.1, 0.7]),
    st.sampled_from([0.0, 1.0, 8.0]),
    st.sampled_from([0.0, 3.0]),
)
def test_newton_matches_scipy_with_bounds_lasso_and_ridge(seed, xi, lasso, ridge):
    problem = single_station(seed, xi)
    fit = one_regime(problem, lasso=lasso, ridge=ridge)
    assert_constraints(
        fit.parameters.coefficients, problem.design, problem.excess, fit.labels, problem.offsets, 0
    )
    assert fit.nll == pytest.approx(
        scipy_costs(fit.parameters.coefficients[0], problem.design, problem.excess).sum()
    )
    assert fit.objective <= slsqp(problem, lasso, ridge) + 1e-4


def test_a_strong_lasso_gives_exact_zeros_and_the_plain_gpd():
    problem = single_station(3, 0.1, 600)
    fit = one_regime(problem, lasso=1e3)
    assert (fit.parameters.coefficients[0, :, 1:] == 0).all()
    xi, _, sigma = genpareto.fit(problem.excess, floc=0)
    np.testing.assert_allclose(fit.parameters.coefficients[0, :, 0], [xi, sigma], atol=1e-3)


def test_the_fit_does_not_depend_on_units():
    base = single_station(4, 0.1)
    covariates = base.design[1:].T * [1e-3, 1e4] + [1361.0, 5e4]
    used = np.ones(2, dtype=bool)
    other = Problem.build(base.excess * 1e-3, base.day, base.offsets, covariates, used, used)
    shift = base.size * np.log(1e-3)
    assert one_regime(other).nll - shift == pytest.approx(one_regime(base).nll, abs=1e-6)


@pytest.mark.parametrize(("lasso", "chains"), [(0.0, 1), (2.0, 2)])
def test_mcmc_comes_close_to_newton(lasso, chains):
    problem, _ = planted(shape=True)
    annealed = one_regime(problem, lasso=lasso, mcmc=(4000, chains), max_iterations=1)
    assert 0 <= annealed.objective - one_regime(problem, lasso=lasso).objective < 1


def test_standard_errors_match_the_asymptotic_formula():
    size, xi, sigma = 20_000, 0.2, 4.0
    y = genpareto.rvs(xi, scale=sigma, size=size, random_state=np.random.default_rng(0))
    none = np.zeros(0, dtype=bool)
    problem = Problem.build(
        y, np.arange(size), np.array([0, size]), np.empty((size, 0)), none, none
    )
    errors, notes = standard_errors(Alternation(problem, 0), one_regime(problem))
    expected = np.array([1 + xi, sigma * np.sqrt(2 * (1 + xi))]) / np.sqrt(size)
    np.testing.assert_allclose(errors.ravel(), expected, rtol=0.05)
    assert notes == [""]


def test_standard_errors_of_slopes_match_their_spread_over_samples():
    estimates, errors = [], []
    for seed in range(150):
        problem = single_station(seed, 0.1, 1500)
        fit = one_regime(problem)
        estimates.append(fit.parameters.coefficients @ problem.unscaling())
        errors.append(standard_errors(Alternation(problem, 0), fit)[0])
    np.testing.assert_allclose(np.mean(errors, axis=0), np.std(estimates, axis=0), rtol=0.2)


def test_an_active_bound_is_reported():
    problem = single_station(0, 0.9, 500)
    assert (
        "shape is at its bound"
        in standard_errors(Alternation(problem, 0), one_regime(problem))[1][0]
    )


@pytest.mark.parametrize(("lasso", "best"), [(0, 12405.833), (1, 12428.029), (5, 12449.507)])
def test_swiss_single_regime_reaches_the_known_optimum(reference, lasso, best):
    assert one_regime(swiss(reference), lasso=lasso).objective == pytest.approx(best, abs=2e-3)


def test_swiss_mcmc_comes_within_one_of_newton(reference):
    fit = one_regime(swiss(reference), mcmc=(10_000, 1), max_iterations=1)
    assert 12405.83 < fit.nll < 12406.83


def test_an_indefinite_information_matrix_is_reported():
    problem = single_station(0, 0.1)
    far = one_regime(problem)
    far.parameters.coefficients[0, 1] *= 50
    errors, notes = standard_errors(Alternation(problem, 0), far)
    assert np.isnan(errors).all()
    assert "not positive definite" in notes[0]
