import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from femgpd_dask import diagnostics, fit
from femgpd_dask.synthetic.events import simulate_events
from tests.analysis.made_up import day, result_of, table_of

XI, SIGMA, STATIONS, EVENTS = 0.1, 10.0, 300, 400


@pytest.fixture(scope="module")
def table():
    excess = stats.genpareto.rvs(XI, 0, SIGMA, STATIONS * EVENTS, random_state=0)
    return table_of({f"s{i}": np.arange(EVENTS) * 9 for i in range(STATIONS)}, excess=excess)


@pytest.fixture(scope="module")
def checks(table):
    return diagnostics(result_of(table, XI, SIGMA))


@pytest.mark.parametrize("xi", [-0.2, 0, 1e-12, 0.3])
def test_residuals_are_scipys_transforms(xi):
    excess = np.array([3.0, 0.5, 8.0, 1.0])
    found = diagnostics(result_of(table_of({"a": [0, 5, 9, 20]}, excess=excess), xi, 2))
    probability = stats.genpareto.cdf(excess, xi, 0, 2)
    assert_allclose(found["probability"], probability)
    assert_allclose(found["residual"], stats.expon.ppf(probability))
    assert_allclose(found["frechet_residual"], stats.invweibull.ppf(probability, 1))
    rank = np.array([3, 1, 4, 2])
    assert_allclose(found["qq_expected"], stats.expon.ppf(rank / 5))
    assert_allclose(found["pp_upper"], stats.beta.ppf(0.975, rank, 5 - rank))
    assert found["station_shape"].isnull().all()


def test_the_bands_hold_95_percent_under_the_model_and_expose_a_wrong_one(table, checks):
    assert checks["share_outside"].mean() == pytest.approx(0.05, abs=0.015)
    assert diagnostics(result_of(table, XI, 1.5 * SIGMA))["share_outside"].mean() > 0.8


def test_mean_residual_life_is_the_plain_mean(table, checks):
    own = table["excess"].values[:EVENTS]
    tails = [own[own > rise] - rise for rise in checks["station_rise"].values[0]]
    assert [len(tail) for tail in tails] == list(range(400, 0, -40))
    assert_allclose(checks["station_mean_excess"][0], [tail.mean() for tail in tails])
    margins = [1.96 * stats.sem(tail) for tail in tails]
    assert_allclose(checks["station_mean_excess_margin"][0], margins, rtol=1e-4)


@pytest.mark.parametrize(("name", "truth"), [("shape", XI), ("modified_scale", SIGMA)])
def test_stability_curves_are_flat_and_their_intervals_cover(checks, name, truth):
    pooled = checks.sel(subset=0)
    assert (abs(pooled[name] - truth) < 2 * pooled[f"{name}_margin"]).all()
    covered = abs(checks[f"station_{name}"] - truth) < checks[f"station_{name}_margin"]
    assert covered.mean() == pytest.approx(0.95, abs=0.025)


def test_each_regimes_months():
    days = [day(d) for d in ("2000-01-05", "2000-07-01", "2000-07-31", "2001-12-31")]
    found = diagnostics(result_of(table_of({"a": days}), 0, 1, np.array([1, 2, 2, 1])))
    assert_array_equal(found["month_events"].sel(month=[1, 7, 12]), [[1, 0, 1], [0, 2, 0]])
    assert found["month_share"].sel(regime=2, month=7) == 1


def test_blocks_of_stations_on_the_workers_give_the_same_checks(client, monkeypatch):
    table = simulate_events(stations=7, years=10, ratio=4)
    options = {"regimes": 2, "max_switches": 2, "restarts": 1, "criterion": "aicc", "solver": "dp"}
    result = fit(table, station_effects=["scale"], link="log", **options)
    whole = diagnostics(result)
    for module in ("analysis.diagnostics", "events.blocks"):
        monkeypatch.setattr(f"femgpd_dask.{module}.BLOCK_EVENTS", 150)
    xr.testing.assert_allclose(diagnostics(result), whole)
    monkeypatch.setattr("femgpd_dask.analysis.diagnostics.LARGE", 0)
    single = diagnostics(result)
    assert single["residual"].dtype == "f4"
    xr.testing.assert_allclose(single, whole, rtol=1e-4, atol=1e-5)
