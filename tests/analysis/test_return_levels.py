import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import genpareto

from femgpd_dask import InputError, exceedance_probability, fit, return_levels
from femgpd_dask.synthetic.events import simulate_events
from tests.analysis.made_up import day, days_in, result_of, summers, table_of

GAPPY = [(day("1990-01-01"), day("1994-12-31")), (day("2005-01-01"), day("2009-12-31"))]


def station(spans=GAPPY, events=40, *, known=True, **by_station):
    days = days_in(spans)
    train = days[np.linspace(0, len(days) - 1, events).astype(int)]
    return table_of({"a": train}, spans={"a": spans} if known else None, **by_station)


def test_missing_years_do_not_dilute_the_rate():
    found = return_levels(result_of(station(threshold=30), 0.1, 10), 50)
    assert found["rate"].item() == pytest.approx(4, rel=1e-3)
    assert found["return_level"].item() == pytest.approx(99.86, abs=0.01)
    beyond, no_interval = found.attrs["notes"]
    assert "a (10.0 years)" in beyond
    assert "no interval" in no_interval


@pytest.mark.parametrize(
    "spans",
    [
        summers(1990, 10),
        [(day(f"{y}-12-01"), day(f"{y + 1}-03-01") - 1) for y in range(1990, 2000)],
    ],
    ids=["summer", "winter"],
)
def test_a_seasonal_record_counts_seasons_as_years(spans):
    found = return_levels(result_of(station(spans, threshold=30), 0.1, 10), 50)
    assert found["rate"].item() == pytest.approx(4, rel=1e-3)
    assert "that season alone" in found.attrs["notes"][0]


def test_a_few_stray_winter_days_do_not_lengthen_the_season():
    spans = [(day("1989-01-01"), day("1989-01-10")), *summers(1990, 10)]
    found = return_levels(result_of(station(spans, threshold=30), 0.1, 10))
    assert found["rate"].item() == pytest.approx(40 / 930 * 92)


def test_events_dropped_for_a_covariate_still_count():
    found = return_levels(result_of(station(threshold=30, n_dropped=10), 0.1, 10))
    assert found["rate"].item() == pytest.approx(5, rel=1e-3)


def test_what_is_assumed_is_stated():
    bare = return_levels(result_of(station(known=False), 0.1, 10), 50)
    assert bare["rate"].item() == pytest.approx(39 / 20, rel=1e-3)
    assert bare["return_level"].item() == pytest.approx(genpareto.isf(1 / 97.5, 0.1, 0, 10), 1e-3)
    assert "unbroken record" in bare.attrs["notes"][0]
    assert "return levels are excesses" in bare.attrs["notes"][1]
    counted = return_levels(result_of(station(known=False, threshold=30, n_observed=3652.5), 0, 10))
    assert counted["rate"].item() == pytest.approx(4)
    assert "not their dates" in counted.attrs["notes"][0]


def test_normalised_rain_comes_back_in_mm():
    found = return_levels(result_of(station(threshold=6, normalizer=5), 0.1, 2), 50)
    assert found["return_level"].item() == pytest.approx(99.86, abs=0.01)


def test_nothing_is_claimed_below_the_threshold():
    result = result_of(station(threshold=30), 0.1, 10)
    levels, chances = return_levels(result, [0.1, 2]), exceedance_probability(result, [29, 30])
    for found, name in ((levels, "return_level"), (chances, "probability")):
        assert found[name].isnull().values.tolist() == [[True, False]]
        assert "below the threshold" in found.attrs["notes"][0]


@settings(max_examples=15)
@given(st.floats(-0.45, 0.45), st.floats(-0.45, 0.45), st.floats(1, 5), st.floats(2, 500))
def test_levels_and_probabilities_agree_with_scipy(xi_1, xi_2, ratio, period):
    labels = np.repeat([1, 2], [30, 10])
    xi, sigma = np.array([xi_1, xi_2]).round(3), np.array([8, 8 * ratio])
    result = result_of(station(threshold=30), xi[labels - 1], sigma[labels - 1], labels)
    found = return_levels(result, period).squeeze()
    rarity, level = 1 / (found["rate"].item() * period), found["return_level"].item()
    assert genpareto.sf(level, xi, 30, sigma) @ [0.75, 0.25] == pytest.approx(rarity, rel=1e-5)
    assert_allclose(found["regime_level"], genpareto.isf(rarity, xi, 30, sigma))
    assert_allclose(found["conditional_level"], found["regime_level"].values[labels - 1])
    chances = exceedance_probability(result, level).squeeze()
    assert chances["probability"].item() == pytest.approx(1 - np.exp(-1 / period), rel=1e-5)
    yearly = found["rate"].item() * genpareto.sf(level, xi, 30, sigma)[labels - 1]
    assert_allclose(chances["conditional_probability"], 1 - np.exp(-yearly), atol=1e-12)


def test_a_regime_that_a_station_never_enters_has_no_level():
    table = table_of({"a": [0, 200, 400], "b": [0, 300, 600]}, threshold=10)
    found = return_levels(result_of(table, 0.1, 5, np.repeat([1, 2], 3)), 10)
    assert found["regime_level"].isnull().values[..., 0].tolist() == [[False, True], [True, False]]


def test_intervals_follow_the_bootstrap():
    result = result_of(station(threshold=30), 0.1, 10)
    result["fit"].attrs["level"] = 0.9
    draws = ("replicate", "regime", "term")
    factors = {"": 1, "_corrected": 1.1, "_lower": 0.8, "_upper": 1.4}
    result["bootstrap"] = xr.Dataset(
        {
            "shape_coef": (draws, np.full((19, 1, 1), 0.1)),
            "scale_coef": (draws, np.linspace(8, 14, 19)[:, None, None]),
            **{f"quantile{k}": (("station", "one_in"), [[f, 9 * f]]) for k, f in factors.items()},
        },
        {"one_in": [2, 1e4]},
    )
    found = return_levels(result, 50)
    for name in ("return_level", "regime_level", "conditional_level"):
        for part, factor in factors.items():
            assert_allclose(found[name + part], 30 + 69.86 * factor, atol=0.02)


@pytest.mark.parametrize("periods", [0, [10, -1], "often", np.nan])
def test_bad_periods_are_refused(periods):
    with pytest.raises(InputError, match="Return periods must be positive"):
        return_levels(result_of(station(), 0.1, 10), periods)


def test_an_event_table_is_not_a_result():
    with pytest.raises(InputError, match="events and fit"):
        return_levels(station())


def test_standard_errors_match_the_spread_over_samples(client):
    levels, errors = [], []
    for seed in range(40):
        result = fit(simulate_events(stations=4, ratio=1, seed=seed), regimes=1, criterion="aic")
        found = return_levels(result, 50).isel(station=0, event=0)
        levels.append([found["return_level"].item(), result["fit"]["mean_scale"].item()])
        errors.append([found["return_level_se"].item(), result["fit"]["mean_scale_se"].item()])
    assert_allclose(np.mean(errors, axis=0), np.std(levels, axis=0), rtol=0.25)
    assert found["regime_level_se"].item() == pytest.approx(errors[-1][0], rel=0.1)
