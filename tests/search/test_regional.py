"""The regional preset through the public functions, on simulated rain and on real networks."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import genpareto

import femgpd_dask as fg
from benchmarks import skill
from benchmarks.regional_calibration import trial
from femgpd_dask.job.model import Model
from femgpd_dask.search import fitting
from femgpd_dask.synthetic.climate import Climate

pytestmark = pytest.mark.usefixtures("client")
ONE = {"preset": "regional", "regimes": 1, "criterion": "aicc"}
SMALL = {"preset": "regional", "regimes": [1, 2], "max_switches": 5, "restarts": 3, "solver": "dp"}


def events_of(covariates=None, **climate):
    return fg.extract_events(Climate(**climate).rain(), covariates=covariates)


@pytest.fixture(scope="module")
def switching(client):
    climate = Climate(stations=6, years=20, ratio=4, switches=2, step=0.5)
    index = xr.DataArray(np.random.default_rng(0).random(len(climate.time)), {"time": climate.time})
    events = fg.extract_events(climate.rain(), covariates={"index": index})
    days = climate.time.get_indexer(events["time"].values)
    return events, climate.regime[days, pd.factorize(events["station_id"].values)[0]] + 1


def test_a_preset_only_sets_defaults():
    regional = Model(preset="regional")
    assert (regional.link, regional.harmonics, regional.rounding) == ("log", 1, "auto")
    assert (regional.station_effects, min(regional.max_switches)) == (
        ["scale", "season", "shape"],
        2,
    )
    assert Model(preset="regional", harmonics=0).station_effects == ["scale", "shape"]
    own = {
        "link": "identity",
        "station_effects": "none",
        "harmonics": 0,
        "rounding": False,
        "rate": "off",
    }
    paper = Model(preset="regional", max_switches=Model().max_switches, **own)
    assert paper.model_copy(update={"preset": "paper"}) == Model()
    assert Model(**regional.model_dump()) == regional
    with pytest.raises(fg.InputError, match="season, which needs harmonics"):
        Model.checked({"station_effects": ["season"]}, "fit")


@pytest.mark.parametrize(
    "settings",
    [
        {"solver": "auto"},
        {"solver": "pulp", "restarts": 1, "regimes": 2, "element": "season", "criterion": "aic"},
        {"optimizer": "mcmc", "mcmc": {"steps": 400}, "restarts": 1, "max_iterations": 8},
        {"lasso": [0, 2], "ridge": 0.5},
        {"criterion": "bic", "max_switches": 2},
        {"element": "month"},
        {"link": "identity"},
        {"harmonics": 2, "rounding": 0.5},
        {"preset": "paper", "station_effects": "scale"},
        {"station_effects": "none"},
        {"covariate_sets": [{"scale": []}, {"shape": ["index"]}]},
    ],
    ids=str,
)
def test_every_setting_finds_planted_regimes_and_gives_levels(switching, settings):
    events, planted = switching
    result = fg.fit(events, bootstrap=10, permutations=4, **SMALL | settings)
    assert np.mean(result["fit/label"].values == planted) > 0.85
    levels = fg.return_levels(result, 20)
    assert (levels["return_level_lower"] < levels["return_level_upper"]).all()
    assert (levels["return_level_se"] > 0).all()


def test_stations_that_differ_are_one_regime_where_the_paper_finds_groups():
    events = events_of(spread=0.5, seed=1)
    regional = fg.fit(events, permutations=19, **SMALL)["fit"].attrs["verdict"]
    assert regional.startswith("The data support one regime")
    assert "which their effects allow for" in regional
    assert "preset" not in regional
    paper = fg.fit(events, **SMALL | {"preset": "paper", "max_switches": [0, 5]})["fit"]
    assert "only groups of stations" in paper.attrs["verdict"]
    assert "model.preset: regional" in paper.attrs["verdict"]


def test_regimes_too_alike_to_matter_are_not_selected(switching, monkeypatch):
    found = fg.fit(switching[0], **SMALL)["fit"]
    assert float(found["contrast"]) == pytest.approx(4, rel=0.35)
    monkeypatch.setattr(fitting, "LEAST_CONTRAST", 10)
    result = fg.fit(switching[0], **SMALL)
    assert result["grid/valid"].values.tolist() == [True, False]
    assert "too alike to matter. One model" in result["fit"].attrs["verdict"]


def test_the_verdict_names_stations_whose_levels_fail():
    events = events_of(spread=0.0, storms="none")
    events["excess"] = events["excess"].where(events["station_id"] != "S03", events["excess"] * 2)
    events["name"] = ("station", [f"Town {name}" for name in events["station"].values])
    result = fg.fit(events, regimes=1, criterion="aicc")
    verdict = result["fit"].attrs["verdict"]
    assert "Do not trust the return levels at" in verdict
    assert "seldom: Town S03 (S03), " in verdict
    own = events.isel(event=events["station_id"] == "S03").sel(station="S03")
    level = fg.return_levels(result, 10)["return_level"].sel(station="S03").item()
    check = result["fit"].sel(station="S03", check="10-year level")
    assert check["level_passed"] == (own["excess"] + own["threshold"] > level).sum()
    assert float(check["level_due"]) == pytest.approx(3, rel=1e-3)
    assert "Do not trust" not in fg.fit(events, **ONE)["fit"].attrs["verdict"]


def test_one_station_is_a_plain_gpd_regression():
    events = events_of(stations=1)
    fit = fg.fit(events, harmonics=0, **ONE)["fit"]
    xi, _, sigma = genpareto.fit(events["excess"], floc=0)
    np.testing.assert_allclose([fit["xi"][0], fit["sigma"][0]], [xi, sigma], atol=2e-3)
    assert "single station" in fit.attrs["notes"][0]
    assert fg.fit(events, bootstrap=9, permutations=4, **SMALL)["fit"].attrs["regimes"] == 1


def test_a_ready_table_needs_no_thresholds_and_a_seasonal_covariate_is_not_doubled():
    events = events_of({"per": {"harmonic": "sin"}}, stations=5)
    columns = {"station": "station_id", "time": "time", "excess": "excess"}
    rows = pd.DataFrame({name: events[key].values for name, key in columns.items()})
    ready = fg.read_events(rows.assign(per=events["covariates"].values[:, 0]))
    fit = fg.fit(ready, **ONE)["fit"]
    assert "log_threshold" not in fit["term"]
    assert fit["scale_coef"].sel(term="annual_sin_1") == 0
    assert "no term annual_sin_1" in fit.attrs["notes"][0]
    plain = fg.fit(fg.read_events(rows), **ONE)["fit"]
    np.testing.assert_allclose(fit["sigma"], plain["sigma"], rtol=2e-3)


def test_normalised_rain_has_the_same_steps_and_levels():
    rain = Climate(stations=1, step=1.0).rain()
    results = [fg.fit(fg.extract_events(rain, normalize=on), **ONE) for on in (False, True)]
    np.testing.assert_allclose(*(fg.return_levels(r)["return_level"] for r in results), rtol=1e-4)


def test_rounding_does_not_bias_the_shape_or_the_levels():
    def estimate(step, **settings):
        result = fg.fit(events_of(stations=60, step=step), **ONE | settings)
        return float(result["fit/xi"].mean()), fg.return_levels(result, 50)["return_level"].mean()

    exact, rounded, ignored = estimate(0.0), estimate(2.54), estimate(2.54, rounding="off")
    assert rounded[0] == pytest.approx(exact[0], abs=0.01)
    assert rounded[1] / exact[1] == pytest.approx(1, abs=0.01)
    assert ignored[0] < exact[0] - 0.05


@pytest.mark.parametrize("preset", ["paper", "regional"])
def test_ties_bias_neither_the_station_test_nor_the_diagnostics(preset):
    rejected, outside = 0, []
    for seed in range(10):
        events = events_of(spread=0.0, step=1.0, storms="none", seed=seed)
        result = fg.fit(events, permutations=19, **ONE | {"preset": preset})
        rejected += result["fit/p_stations"] <= 0.05
        outside.append(fg.diagnostics(result)["share_outside"].mean())
    assert rejected <= 2
    assert np.mean(outside) < 0.1


def test_intervals_cover_each_stations_level():
    trials = [trial("GPD, read to 1 mm", seed, bootstrap=80, **ONE) for seed in range(12)]
    assert 0.88 <= np.mean([each["covered"] for each in trials]) < 1


def test_intervals_carry_shared_storms_and_the_event_rate():
    def drawn(events):
        return fg.fit(events, bootstrap=300, **ONE | {"station_effects": "none"})["bootstrap"]

    alone = Climate(stations=1, storms="none").rain()
    copies = alone.isel(station=[0] * 9).assign_coords(station=list("abcdefghi"))
    one, nine = drawn(fg.extract_events(alone)), drawn(fg.extract_events(copies))
    spreads = [each["shape_coef"].sel(term="intercept").std() for each in (one, nine)]
    assert spreads[1] / spreads[0] == pytest.approx(1, abs=0.2)
    assert float(one["log_rate"].std()) == pytest.approx(219**-0.5, rel=0.35)


@pytest.mark.parametrize("name", skill.TARGETS)
def test_real_networks_are_predicted_and_no_level_fails(reference, name):
    events = skill.network(name)
    gain = skill.held_out(events, **skill.BASELINE)[0] - skill.held_out(events, **ONE)[0]
    assert gain >= skill.TARGETS[name] - 3
    assert fg.fit(events, **ONE)["fit/level_q_value"].sel(check="10-year level").min() > 0.05
