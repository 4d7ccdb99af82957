import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import genpareto

from femgpd_dask.model.criteria import count_parameters, information_criteria
from femgpd_dask.model.levels import mixture_quantiles
from femgpd_dask.model.regression import gpd
from femgpd_dask.model.regression.elementary import exp, log
from femgpd_dask.model.regression.predictor import derivatives
from tests.model.cases import as_problem, bare, scipy_costs, swiss

seeds = st.integers(0, 2**32 - 1)


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2.0))
def test_logarithm_matches_numpy(x):
    assert log(x) == pytest.approx(np.log(x), rel=1e-15, abs=0)


@given(st.floats(-699, 699))
def test_exponential_matches_numpy(x):
    assert exp(x) == pytest.approx(np.exp(x), rel=2e-13, abs=0)


@pytest.mark.parametrize("xi", [0.0, 1e-12, -1e-12])
def test_nll_is_continuous_at_zero_shape(xi):
    costs = as_problem(np.ones((1, 3)), np.array([1.0, 2, 3])).costs(bare([[[xi], [2.0]]]))
    assert costs.sum() == pytest.approx(5.079442, abs=1e-6)


def random_regression(seed, xi, size=700):
    rng = np.random.default_rng(seed)
    design = np.vstack([np.ones(size), rng.uniform(-1, 1, (2, size))])
    theta = np.array([[xi, 0.2 * xi, -0.1 * xi], [5.0, 1.0, -2.0]])
    shape, scale = theta @ design
    return theta, design, genpareto.ppf(rng.uniform(0, 0.99, size), shape, scale=scale)


@given(seeds, st.floats(-0.38, 0.38))
def test_costs_match_scipy_inside_and_outside_the_support(seed, xi):
    theta, design, y = random_regression(seed, xi if abs(xi) > 1e-100 else 0.0)
    y[::7] *= 10
    expected = np.minimum(scipy_costs(theta, design, y), gpd.OUTSIDE)
    np.testing.assert_allclose(as_problem(design, y).costs(bare([theta]))[0], expected, rtol=1e-10)


@pytest.mark.parametrize("xi", [-0.3, -1e-3, -1e-9, 0.0, 1e-5, 2e-3, 0.3])
def test_derivatives_match_finite_differences(xi):
    theta, design, y = random_regression(1, xi)

    def evaluate(at):
        value, found = derivatives(bare([at]), as_problem(design, y).sample(np.zeros(len(y), "i1")))
        return value, found.gradient, found.hessian

    value, gradient, hessian = evaluate(theta)
    assert value == pytest.approx(scipy_costs(theta, design, y).sum(), rel=1e-12)
    for j, step in enumerate(1e-5 * np.eye(6).reshape(6, 2, 3)):
        rise = scipy_costs(theta + step, design, y) - scipy_costs(theta - step, design, y)
        assert gradient[j] == pytest.approx(rise.sum() / 2e-5, rel=1e-5, abs=1e-4)
        slope = (evaluate(theta + step)[1] - evaluate(theta - step)[1]) / 2e-5
        np.testing.assert_allclose(hessian[j], slope, rtol=1e-5, atol=1e-3)


@given(seeds)
def test_exponential_residuals_match_scipy_and_invert(seed):
    rng = np.random.default_rng(seed)
    xi, sigma = np.r_[0.0, rng.uniform(-0.5, 0.5, 20)], rng.uniform(1, 30, 21)
    y = genpareto.rvs(xi, scale=sigma, random_state=rng)
    residuals = gpd.to_exponential(y, xi, sigma)
    np.testing.assert_allclose(residuals, -genpareto.logsf(y, xi, scale=sigma), rtol=1e-9)
    np.testing.assert_allclose(gpd.from_exponential(residuals, xi, sigma), y, rtol=1e-9)


@given(seeds)
def test_mixture_quantiles_match_root_finding(seed):
    rng = np.random.default_rng(seed)
    xi, sigma = rng.uniform(-0.49, rng.uniform(-0.4, 0.49), 12), rng.lognormal(2, 1, 12)
    one_in = np.array([0.5, 1.2, 30.0, 1e4])
    found = mixture_quantiles(xi, sigma, np.array([0, 5, 12]), one_in)
    for row, own in zip(found, (slice(0, 5), slice(5, 12)), strict=True):

        def above(level, rarity, own=own):
            return genpareto.sf(level, xi[own], scale=sigma[own]).mean() - 1 / rarity

        expected = [0.0] + [brentq(above, 0, 1e7, args=(rarity,)) for rarity in one_in[1:]]
        np.testing.assert_allclose(row, expected, rtol=1e-7)


def test_parameter_count_follows_the_paper():
    labels, offsets = np.array([0, 0, 1, 1, 1, 0], dtype=np.int8), np.array([0, 4, 6])
    coefficients = np.ones((3, 2, 2))
    coefficients[:, 0, 1] = 0
    assert count_parameters(coefficients[:1], labels * 0, offsets) == 3
    assert count_parameters(coefficients[:2], labels, offsets) == 6 + 4
    assert count_parameters(coefficients, labels, offsets) == 9 + 2 * 4 - 2
    assert information_criteria(10.0, 3, 20) == pytest.approx(
        {"aic": 26, "aicc": 27.5, "bic": 20 + 3 * np.log(20)}
    )
    assert np.isnan(information_criteria(10.0, 3, 4)["aicc"])


def test_the_published_model_gets_the_published_scores(reference):
    problem = swiss(reference)
    table = pd.read_csv(reference / "swiss" / "published_coefficients.csv")
    coefficients = table.iloc[:, 2:].to_numpy().reshape(2, 6, 2).transpose(0, 2, 1)
    labels = pd.read_csv(reference / "swiss" / "published_labels.csv")["regime"].to_numpy() - 1
    standardised = coefficients @ np.linalg.inv(problem.unscaling())
    costs = problem.costs(bare(standardised))
    nll = costs[labels, np.arange(problem.size)].sum()
    count = count_parameters(coefficients, labels, problem.offsets)
    assert nll == pytest.approx(11887.5284, abs=1e-4)
    assert count == 24 + 357
    assert information_criteria(nll, count, 3679)["aicc"] == pytest.approx(24625.3443, abs=2e-4)
    assert (costs[0] == gpd.OUTSIDE).sum() == 87
