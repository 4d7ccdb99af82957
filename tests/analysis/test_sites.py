"""Levels at places without a gauge."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import femgpd_dask as fg
from benchmarks import questions, skill
from femgpd_dask.analysis.levels import sites
from femgpd_dask.model.kriging import Network, on_globe
from femgpd_dask.synthetic.climate import Climate

pytestmark = pytest.mark.usefixtures("client")
CLIMATE = Climate(stations=40, years=15, spread=0.03, smooth=0.25, storms="none")
HEIGHT = np.random.default_rng(0).uniform(200, 2000, 40)
RAIN = (CLIMATE.rain() * np.exp(HEIGHT / 4000)).assign_coords(elevation=("station", HEIGHT))
COVARIATES = {"height": {"station": "elevation"}, "warming": CLIMATE.warming}
HERE = pd.DataFrame({"lat": [47.0, 46.0], "lon": [8.0, 7.0], "elevation": [500, 1500]}, ["b", "a"])


def fitted(rain=RAIN, covariates=COVARIATES, bootstrap=0):
    events = fg.extract_events(rain, covariates=covariates, quality="off")
    return fg.fit(events, bootstrap=bootstrap, **questions.ONE)


@pytest.fixture(scope="module")
def result(client):
    return fitted(bootstrap=30)


def test_kriging_equals_the_textbooks_bordered_system():
    rng = np.random.default_rng(0)
    points, drift = on_globe(*rng.uniform(40, 45, (2, 35))), np.c_[np.ones(35), rng.random(35)]
    values = np.sin(points[:30, :2] / 150) + drift[:30, 1:] + rng.normal(0, 0.1, (30, 2))
    network = Network(points[:30], drift[:30])
    (field,) = network.fields(values)
    ((mean, variance),) = network.predict([field], points[30:], drift[30:])
    covariance = np.exp(-cdist(points, points) / field.reach) + field.nugget * np.eye(35)
    system = np.block([[covariance[:30, :30], drift[:30]], [drift[:30].T, np.zeros((2, 2))]])
    right = np.r_[covariance[:30, 30:], drift[30:].T]
    weights = np.linalg.solve(system, right)
    assert_allclose(mean, weights[:30].T @ values)
    assert_allclose(
        variance, np.outer(1 + field.nugget - np.sum(weights * right, 0), field.variance)
    )


def test_places_keep_their_order_and_get_a_threshold_a_rate_and_rising_levels(result):
    found = fg.return_levels(result, [2, 10, 100], at=HERE)
    assert (found["return_level"].dims, list(found["site"].values)) == (
        ("site", "period"),
        ["b", "a"],
    )
    assert (found["return_level"].diff("period") > 0).all()
    assert (found["threshold"] < found["return_level_lower"]).all()
    assert (found["return_level_lower"] < found["return_level"]).all()
    alone = fg.return_levels(result, 100, at=HERE)["return_level_upper"]
    assert_allclose(alone, found["return_level_upper"][:, 2:], rtol=1e-5)
    assert_allclose(found["rate"], 7.3, rtol=0.02)
    higher = fg.return_levels(
        result, [2, 10, 100], at=HERE.assign(elevation=HERE["elevation"] + 400)
    )
    assert_allclose(higher["return_level"] / found["return_level"], np.exp(0.1), rtol=0.04)


def test_a_stations_own_place_gets_about_its_own_level(result):
    own = fg.return_levels(result, 10)["return_level"].values
    places = result["stations"].to_dataset()[["latitude", "longitude", "elevation"]]
    assert_allclose(fg.return_levels(result, 10, at=places)["return_level"], own, rtol=0.08)


def test_intervals_widen_away_from_the_gauges_and_far_off_there_is_only_a_reason(result):
    north, east = CLIMATE.places[CLIMATE.places[:, 0].argmax()]
    places = {"latitude": north + np.array([0, 0.3, 0.7, 9]), "longitude": east, "height": 800}
    found = fg.return_levels(result, 20, at=pd.DataFrame(places)).squeeze("period")
    width = (found["return_level_upper"] / found["return_level_lower"]).values
    assert width[0] < width[1] < width[2]
    assert np.isnan(found["return_level"][3])
    assert "km from the nearest station" in found["reason"].values[3]


@pytest.mark.parametrize(
    ("places", "reason"),
    [
        (HERE.assign(elevation=[500, np.nan]), "it has no height"),
        (HERE.assign(elevation=[500, 8000]), "its height is far outside"),
        (HERE.assign(lat=[47, np.nan]), "it has no coordinates"),
    ],
)
def test_a_place_that_cannot_be_answered_says_why(result, places, reason):
    found = fg.return_levels(result, 20, at=places)
    assert found["return_level"].isnull().values[:, 0].tolist() == [False, True]
    assert found["reason"].values[1].startswith(reason)
    assert reason in found.attrs["notes"][-2]  # The last is on the few replicates.


def test_elevation_is_needed_only_if_the_model_has_it(result):
    flat = HERE.drop(columns="elevation")
    assert fg.return_levels(result, 20, at=flat)["return_level"].isnull().all()
    plain = fitted(covariates=None)
    found = fg.return_levels(plain, 20, at=HERE.assign(elevation=[500, np.nan]))
    assert "no bootstrap" in found.attrs["notes"][-1]
    assert found["return_level"][1] == fg.return_levels(plain, 20, at=flat)["return_level"][1]
    assert found["return_level"][0] == fg.return_levels(plain, 20, at=HERE)["return_level"][0]


@pytest.mark.parametrize(("pole", "turn"), [(0, 172), (41, 100)], ids=["date line", "pole"])
def test_turning_the_globe_changes_nothing(pole, turn):
    def moved(north, east):
        x, y, z = on_globe(np.asarray(north), np.asarray(east) - 8).T
        c, s = np.cos(np.radians(pole)), np.sin(np.radians(pole))
        x, z = c * x - s * z, s * x + c * z
        east = (np.degrees(np.arctan2(y, x)) + 8 + turn + 180) % 360 - 180
        return np.degrees(np.arctan2(z, np.hypot(x, y))), east

    north, east = moved(*CLIMATE.places.T)
    there = RAIN.assign_coords(latitude=("station", north), longitude=("station", east))
    places = HERE.assign(**dict(zip(["lat", "lon"], moved(HERE["lat"], HERE["lon"]), strict=True)))
    pairs = (fitted(covariates=None), HERE), (fitted(there, None), places)
    levels = [fg.return_levels(result, 20, at=at)["return_level_upper"] for result, at in pairs]
    assert_allclose(*levels, rtol=1e-5)


def test_a_grid_in_blocks_equals_its_cells_as_a_list(monkeypatch):
    rain = Climate(stations=130, years=6, smooth=0.25, storms="none").rain()
    result = fitted(rain, None)
    grid = xr.Dataset(coords={"lon": np.linspace(6, 10, 9), "lat": np.linspace(48, 45.5, 7)})
    listed = fg.return_levels(result, 20, at=grid.to_dataframe(["lat", "lon"]).reset_index()[::5])
    monkeypatch.setattr(sites, "BLOCK", 10)
    found = fg.return_levels(result, 20, at=grid)
    assert found["return_level"].dims == ("latitude", "longitude", "period")
    assert_allclose(found["return_level"].values.ravel()[::5], listed["return_level"][:, 0], 1e-6)


def test_a_field_without_time_is_a_covariate():
    axes = {"latitude": np.arange(45, 49, 0.1), "longitude": np.arange(5, 11, 0.1)}
    slope = xr.DataArray(np.random.default_rng(0).random((40, 60)), axes, name="slope")
    events = fg.extract_events(RAIN, covariates={"steep": slope}, scaling="none", quality="off")
    cells = {name: RAIN[name].sel(station=events["station_id"]).drop_vars(name) for name in axes}
    cells = {name: xr.DataArray(own.values, dims="event") for name, own in cells.items()}
    assert_allclose(events["covariates"][:, 0], slope.sel(cells, method="nearest"))
    found = fg.return_levels(fg.fit(events, **questions.ONE), 20, at=slope[10:25:5, 15:40:5])
    assert found["return_level"].notnull().all()


def test_places_combine_with_scenarios_and_chances(result):
    keys = {"at": HERE, "covariates": {"warming": 2}}
    cool = fg.return_levels(result, 20, at=HERE, covariates={"warming": 0})["return_level"]
    warm = fg.return_levels(result, 20, baseline={"warming": 0}, **keys)
    assert_allclose(warm["change"], 100 * (warm["return_level"] / cool - 1), atol=1)
    assert (warm["change_lower"] < warm["change"]).all()
    amounts = [1.0, float(warm["return_level"][0, 0])]
    chance = fg.exceedance_probability(result, amounts, years=20, **keys).isel(site=0)
    assert np.isnan(chance["probability"][0])
    assert chance["probability"][1] == pytest.approx(1 - np.exp(-1), abs=0.03)
    assert (
        chance["probability_lower"][1] < chance["probability"][1] < chance["probability_upper"][1]
    )


@pytest.mark.parametrize(
    ("places", "message"),
    [
        (HERE.drop(columns="lon"), "need rows with a latitude and a longitude"),
        (HERE.assign(lat=[47, 147]), "place 'a' has latitude 147"),
        (3, "must be a table or a grid"),
    ],
)
def test_bad_places_are_named(result, places, message):
    with pytest.raises(fg.InputError, match=message):
        fg.return_levels(result, 20, at=places)


def test_too_few_stations_are_refused():
    with pytest.raises(fg.InputError, match="at least 5 stations"):
        fg.return_levels(fitted(RAIN[:, :4], None), 20, at=HERE)


def test_intervals_cover_ungauged_truths():
    assert 0.88 <= np.mean([questions.ungauged_trial(seed)["covered"] for seed in range(5)]) < 1


def test_colorados_stations_are_found_from_the_others(reference):
    assert (
        questions.left_out_error(skill.network("colorado"), 0)[0] <= questions.KRIGING["colorado"]
    )
