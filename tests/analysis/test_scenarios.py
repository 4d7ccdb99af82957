"""The event rate, scenarios and design lives, against planted truths and direct sums."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import genpareto

import femgpd_dask as fg
from benchmarks.questions import ONE, warming_trial
from femgpd_dask.events.background import sample_days
from femgpd_dask.model.recipe import annual_waves
from femgpd_dask.synthetic.climate import Climate

pytestmark = pytest.mark.usefixtures("client")
CLIMATE = Climate(
    12, 40, base_spread=0.0, scale_per_degree=1.15, rate_per_degree=1.4, storms="none"
)
RAIN = CLIMATE.rain()
NOISE = xr.DataArray(np.random.default_rng(0).normal(50, 5, RAIN.shape), RAIN.coords)
KEYS = {"threshold": {"value": 20}, "quality": "off"}
COVARIATES = {"warming": CLIMATE.warming, "noise": NOISE}


@pytest.fixture(scope="module")
def events(client):
    return fg.extract_events(RAIN, covariates=COVARIATES, **KEYS)


@pytest.fixture(scope="module")
def result(events):
    return fg.fit(events, bootstrap=60, **ONE)


def at(result, warming, **keys):
    return fg.return_levels(result, 20, covariates={"warming": warming}, **keys).squeeze("period")


@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(1, 9000), st.integers(2, 400)), min_size=1)
)
def test_sampled_days_are_observed_and_stand_for_all_of_them(runs):
    owner, length, gap = np.transpose(sorted(runs))
    last = np.cumsum(length + gap)
    days = sample_days(np.array([owner, last - length + 1, last]), np.array([5, 900, 0]))
    run = np.searchsorted(last, days.day)
    assert (owner[run] == days.station).all()
    assert (last[run] - days.day < length[run]).all()
    assert (np.diff(days.day) > 0).all()
    assert_allclose(
        np.bincount(days.station, days.weight, 3)[:2], np.bincount(owner, length, 3)[:2]
    )


def test_one_stations_rate_is_the_poisson_regression_on_its_observed_days():
    rain = RAIN[:, :1].where(RAIN["time"].dt.year % 4 != 1)
    fit = fg.fit(fg.extract_events(rain, covariates={"warming": CLIMATE.warming}, **KEYS), **ONE)[
        "fit"
    ]
    seen = rain.notnull().values[:, 0]
    day, warming = CLIMATE.time.values.astype("datetime64[D]")[seen], CLIMATE.warming.values[seen]
    design = np.vstack([np.ones(seen.sum()), annual_waves(day, 1), warming - warming.mean()])
    counts = rain.values[seen, 0] > 20
    best = minimize(lambda b: np.exp(b @ design).sum() - counts @ (b @ design), [-3, 0, 0, 0])
    assert_allclose(fit["rate_coef"], best.x, atol=2e-3)


def test_the_planted_rate_is_found_despite_gaps_and_quantile_thresholds(result):
    slopes = result["fit/rate_coef"].sel(rate_term=["warming", "noise"])
    assert_allclose(slopes, [np.log(1.4), 0], atol=0.06)
    halves = (np.arange(12) % 2 == 0) == (RAIN["time"].dt.year < 2010).values[:, None]
    only_rate = Climate(12, 40, rate_per_degree=2.0, storms="none")
    table = fg.extract_events(only_rate.rain().where(halves), covariates={"w": only_rate.warming})
    assert fg.fit(table, **ONE)["fit/rate_coef"][-1] == pytest.approx(np.log(2), abs=0.25)


def test_a_scenario_has_the_true_levels_and_ignoring_the_rate_misses_them(result, events):
    for warming in (0, 2):
        ratio = at(result, warming)["return_level"] / CLIMATE.level(20, warming)
        assert ratio.mean() == pytest.approx(1, abs=0.05)
    assert at(result, 2)["rate"].mean() == pytest.approx(365.25 * 0.03 * 1.4**2, rel=0.1)
    without = at(fg.fit(events, rate="none", **ONE), 2)
    assert (without["return_level"] < 0.96 * at(result, 2)["return_level"]).all()
    assert "may understate" in without.attrs["notes"][1]


def test_a_level_is_passed_as_often_as_the_sum_over_predicted_days_says(result):
    days = pd.DataFrame({"station": "S01", "time": CLIMATE.time, "excess": 1.0, "warming": 1.5})
    found = fg.predict(result, days.assign(noise=NOISE.values[:, 0])).squeeze("regime")
    own = at(result, 1.5).sel(station="S01")
    share = genpareto.sf(float(own["return_level"]) - 20, found["xi"], scale=found["sigma"]).mean()
    assert 20 * share * float(own["rate"]) == pytest.approx(1, rel=0.12)


def test_the_change_has_its_own_interval_and_a_rate_per_unit(result):
    cool, warm = at(result, 0), at(result, 2, baseline={"warming": 0})
    assert_allclose(warm["change"], 100 * (warm["return_level"] / cool["return_level"] - 1))
    assert_allclose((1 + warm["change_per_unit"] / 100) ** 2, 1 + warm["change"] / 100)
    assert (warm["change_lower"] < warm["change"]).all()
    assert 0 < warm["network_change_lower"] < warm["network_change"] < warm["network_change_upper"]
    assert (at(result, 1, baseline={"warming": 1})["change_upper"] == 0).all()
    backwards = at(result, 0, baseline={"warming": 2})
    assert_allclose(backwards["change_per_unit_lower"], warm["change_per_unit_lower"], rtol=1e-3)


def test_a_scenario_outside_the_record_says_so(result):
    assert at(result, 0.5).attrs["notes"] == []
    assert "outside what was observed: warming reaches 2" in at(result, 2).attrs["notes"][0]


def test_a_design_life_is_the_product_over_its_years(result):
    path = np.linspace(1, 2.5, 6)
    life = fg.exceedance_probability(result, [19, 120], covariates={"warming": path})
    years = [fg.exceedance_probability(result, [19, 120], covariates={"warming": w}) for w in path]
    assert_allclose(1 - life["probability"], np.prod([1 - y["probability"] for y in years], axis=0))
    assert (life["probability_lower"] < life["probability_upper"])[:, 1].all()
    level = at(result, 2)["return_level"][0].item()
    steady = fg.exceedance_probability(result, level, covariates={"warming": 2}, years=20)
    assert steady["probability"][0] == pytest.approx(1 - np.exp(-1), rel=1e-4)


@pytest.mark.parametrize("preparation", [{"scaling": "station"}, {"decorrelate": True}], ids=str)
def test_values_are_in_the_covariates_own_units_however_they_were_prepared(result, preparation):
    other = fg.fit(fg.extract_events(RAIN, covariates=COVARIATES, **KEYS, **preparation), **ONE)
    assert_allclose(at(other, 2)["return_level"], at(result, 2)["return_level"], rtol=0.01)


def test_a_product_follows_its_held_factor():
    both = COVARIATES | {"square": {"product": ["warming", "warming"]}}
    result = fg.fit(fg.extract_events(RAIN, covariates=both, **KEYS), **ONE)
    by_hand = fg.return_levels(result, 20, covariates={"warming": 2, "square": 4})
    assert_allclose(at(result, 2)["return_level"], by_hand["return_level"][:, 0])


def test_several_regimes_and_the_paper_preset_have_scenarios_too():
    climate = Climate(6, 20, ratio=4, switches=2, base_spread=0.0, scale_per_degree=1.5)
    events = fg.extract_events(climate.rain(), covariates={"warming": climate.warming}, **KEYS)
    for preset in ("regional", "paper"):
        two = {"regimes": 2, "max_switches": 2, "restarts": 3, "solver": "dp", "rate": "all"}
        found = at(fg.fit(events, bootstrap=20, **ONE | two | {"preset": preset}), 1, baseline={})
        assert (found["return_level"] / climate.level(20, 1)).mean() == pytest.approx(1, abs=0.25)
        assert (found["change_lower"] < found["change_upper"]).all()


def test_a_ready_table_keeps_a_constant_rate_and_says_so(events):
    columns = {"station": "station_id", "time": "time", "excess": "excess"}
    rows = pd.DataFrame({name: events[key].values for name, key in columns.items()})
    ready = fg.fit(fg.read_events(rows, covariates={"warming": CLIMATE.warming}), **ONE)
    assert "rate_coef" not in ready["fit"]
    assert "rate is taken as constant" in ready["fit"].attrs["notes"][-1]
    assert_allclose(at(ready, 2)["rate"], at(ready, 0)["rate"])


def test_no_change_is_claimed_without_an_effect():
    assert sum(warming_trial(seed, stations=5)["claimed"] for seed in range(10)) <= 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariates": {"warmth": 1}}, "no covariate 'warmth'. Did you mean 'warming'"),
        ({"covariates": {"warming": "hot"}}, "must be a finite number"),
        ({"covariates": {"warming": [1, 2], "noise": [1, 2, 3]}}, "different lengths"),
        ({"covariates": {"warming": [1, 2]}, "years": 3}, "years is 3"),
        ({"covariates": 2}, "must map"),
        ({"years": 0}, "whole number"),
        ({"duration": "3D"}, "no fit for 3D, only for 1D"),
    ],
)
def test_bad_questions_are_named(result, keys, message):
    with pytest.raises(fg.InputError, match=message):
        fg.exceedance_probability(result, 100, **keys)


def test_a_wrong_name_in_the_rate_is_refused(events):
    with pytest.raises(fg.InputError, match=r"model\.rate names 'warm'"):
        fg.fit(events, rate="warm", **ONE)
