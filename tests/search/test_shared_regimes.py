"""`sharing` and `switching` through the public functions, on planted truths."""

import numpy as np
import pytest

import femgpd_dask as fg
from benchmarks.regimes import labels_right
from femgpd_dask.synthetic.climate import Climate

pytestmark = pytest.mark.usefixtures("client")
SMALL = {"preset": "regional", "regimes": [1, 2], "max_switches": 5, "restarts": 2, "solver": "dp"}
TWO = SMALL | {"regimes": 2, "criterion": "bic"}


def events_of(climate, **options):
    return fg.extract_events(climate.rain(), quality="off", **options)


def test_a_weak_change_at_all_stations_is_found_only_by_sharing():
    climate = Climate(stations=20, ratio=1.5, timing="together", seed=1)
    events = events_of(climate)
    result = fg.fit(events, sharing="auto", permutations=19, bootstrap=40, **SMALL)
    fit = result["fit"]
    assert fit.attrs["regimes"] == 2
    assert labels_right(climate, result) > 0.9 > labels_right(climate, fg.fit(events, **TWO))
    assert fit["p_switching"] <= 0.05
    assert "The regimes are regional" in fit.attrs["verdict"]
    assert result["grid"]["sharing_cv"].idxmin().item() == str(fit.attrs["sharing"])
    levels = fg.return_levels(result, 50).squeeze("period")
    truth = climate.level(50)
    inside = (levels["return_level_lower"] < truth) & (truth < levels["return_level_upper"])
    assert inside.mean() >= 0.75


def test_auto_takes_a_weight_when_halves_differ_and_pulp_agrees_with_its_labels():
    climate = Climate(stations=18, ratio=2, timing="halves", seed=1)
    result = fg.fit(events_of(climate), sharing="auto", **SMALL | {"solver": "auto"})
    assert (result["fit"].attrs["sharing"], result["fit"].attrs["element"]) == (1.0, "year")
    assert labels_right(climate, result) > 0.88
    assert result["grid"]["lp_solves"].sum() >= 18
    unchecked = fg.fit(events_of(climate), sharing=1, **SMALL)
    np.testing.assert_array_equal(result["grid"]["label"], unchecked["grid"]["label"])


def test_auto_shares_nothing_between_independent_stations():
    events = events_of(Climate(stations=10, ratio=4))
    auto, alone = fg.fit(events, sharing="auto", **SMALL), fg.fit(events, **SMALL)
    assert auto["fit"].attrs["sharing"] == "none"
    assert (auto["fit"]["label"].values == alone["fit"]["label"].values).mean() > 0.98


@pytest.mark.parametrize("sharing", ["auto", "all"])
def test_one_huge_storm_is_no_regime(sharing):
    rain = Climate(stations=12, years=20).rain()
    rain[3000:3003] = np.random.default_rng(0).uniform(90, 160, (3, 12))
    result = fg.fit(fg.extract_events(rain, quality="off"), sharing=sharing, **SMALL)
    assert result["fit"].attrs["regimes"] == 1


def test_a_weight_needs_positions_and_auto_says_what_it_left_out():
    rain = Climate(stations=4, years=10).rain().drop_vars(["latitude", "longitude"])
    events = fg.extract_events(rain, quality="off")
    with pytest.raises(fg.InputError, match="no latitude and longitude"):
        fg.fit(events, sharing=0.5, **SMALL)
    notes = fg.fit(events, sharing="auto", **SMALL)["fit"].attrs["notes"]
    assert any("compared only none and all" in note for note in notes)


@pytest.fixture(scope="module")
def driven(client):
    climate = Climate(stations=10, years=70, ratio=3, timing="index")
    events = events_of(climate, covariates={"index": climate.index})
    late = events["time"].dt.year.values >= 2050
    model = TWO | {"scale": "none", "rate": "none", "max_switches": 20, "sharing": 1}
    early = events.isel(event=~late)
    fits = fg.fit(early, switching="index", bootstrap=40, **model), fg.fit(early, **model)
    return *fits, events.isel(event=late)


def test_an_index_that_drives_the_regime_is_found_and_predicts_later_years(driven):
    result, constant, later = driven
    slope = result["fit"].to_dataset().sel(switching_term="index", regime=2)
    assert 0 < slope["switching_coefficient_lower"] < slope["switching_coefficient_upper"]
    assert "A higher index makes regime 2 more likely" in result["fit"].attrs["verdict"]
    assert result["fit"]["switching_freedom"] < later.sizes["event"] / 10
    with_index, without = (fg.predict(each, later) for each in (result, constant))
    np.testing.assert_allclose(with_index["weight"].sum("regime"), 1)
    assert with_index["log_density"].sum() > without["log_density"].sum() + 20


def test_spare_switches_do_not_make_a_driver_surer():
    climate = Climate(stations=15, ratio=2, timing="together")
    events = events_of(climate, covariates={"index": climate.index})
    model = TWO | {"scale": "none", "rate": "none", "max_switches": 20, "sharing": "all"}
    freedom = fg.fit(events, switching="index", **model)["fit"]["switching_freedom"]
    assert climate.switches <= freedom <= 1.5 * climate.switches


def test_a_scenario_of_the_driver_moves_the_levels_towards_its_regime(driven):
    found = fg.return_levels(driven[0], 10, covariates={"index": 1.5}, baseline={"index": -1.5})
    assert (found["change_lower"] > 0).all()
    assert (found["change"] < 200).all()  # The scales differ by a factor of 3.


def test_an_unknown_driver_is_refused_by_name(driven):
    with pytest.raises(fg.InputError, match=r"model.switching names 'indx'.*index"):
        fg.fit(driven[2], switching="indx", **TWO)
