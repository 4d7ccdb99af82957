import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import genpareto

import femgpd_dask as fg
from femgpd_dask.synthetic.climate import Climate

pytestmark = pytest.mark.usefixtures("client")
CLIMATE = Climate(stations=5, years=20, ratio=4, switches=1, step=0.2)
RAIN = CLIMATE.rain()
INDEX = xr.DataArray(50 + 10 * np.random.default_rng(0).normal(size=RAIN.shape), RAIN.coords)
COVARIATES = {"index": INDEX, "year": {"trend": True}}
TWO = {"regimes": 2, "max_switches": 2, "restarts": 3, "criterion": "aicc", "solver": "dp"}


@pytest.fixture(scope="module")
def events(client):
    return fg.extract_events(RAIN, covariates=COVARIATES)


@pytest.fixture(scope="module", params=["regional", "paper"])
def result(events, request):
    return fg.fit(events, preset=request.param, scale=["index"], **TWO)


def frame(station="S01", time="2005-06-01", excess=10.0, **columns):
    columns = {"station": station, "time": time, "excess": excess, "index": 50.0} | columns
    return pd.DataFrame(
        dict(zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True))
    )


def test_the_fitted_events_get_the_fits_own_parameters_and_scipys_density(result, events):
    found, own = fg.predict(result, events), {"regime": result["fit/label"]}
    assert_allclose(found["xi"].sel(own), result["fit/xi"])
    assert_allclose(found["sigma"].sel(own), result["fit/sigma"])
    density = genpareto.pdf(events["excess"].values[:, None], found["xi"], scale=found["sigma"])
    assert_allclose(found["log_density"], np.log((found["weight"] * density).sum("regime")))
    assert_allclose(found["weight"].sum("regime"), 1)
    assert found["weight"].sel(own).mean() > 0.85


def test_the_order_is_kept_and_the_excesses_are_not_used(result, events):
    found, order = fg.predict(result, events), np.random.default_rng(0).permutation(300)
    other = events.isel(event=order)
    other = fg.predict(result, other.assign(excess=other["excess"] / 3))
    names = ["xi", "sigma", "weight"]
    xr.testing.assert_allclose(other[names], found[names].isel(event=order))
    xr.testing.assert_allclose(fg.predict(result, events.isel(event=7)), found.isel(event=[7]))


def test_weights_follow_the_station_and_fade_far_from_the_record(result, events):
    days = ["1990-03-01", "2009-10-01", "2200-01-01"]
    weight = fg.predict(result, frame(time=days))["weight"].sel(regime=2).values
    assert_allclose(weight[:2], CLIMATE.regime[[60, -90], 0], atol=0.15)
    assert weight[2] == pytest.approx(np.mean(result["fit/label"].values == 2), abs=0.06)


def test_a_return_level_has_its_own_period(result):
    levels = fg.return_levels(result, [2, 50]).sel(station="S02")
    rows = frame("S02", excess=(levels["return_level"] - levels["threshold"]).values)
    assert_allclose(fg.predict(result, rows)["return_period"], [2, 50], rtol=1e-5)


@pytest.mark.parametrize(
    "preparation", [{}, {"scaling": "station"}, {"decorrelate": True}, {"normalize": True}], ids=str
)
def test_events_prepared_in_another_way_get_the_same_answer(preparation):
    keys = {"threshold": {"value": 22}, "covariates": COVARIATES}
    whole = fg.extract_events(RAIN, **keys, **preparation)
    result = fg.fit(whole, preset="regional", regimes=1, criterion="aicc")
    late = whole["time"].dt.year >= 2006
    expected = fg.predict(result, whole.isel(event=late))
    assert_allclose(expected["sigma"][:, 0], result["fit/sigma"][late])
    for own in (preparation, {"scaling": "none"}):
        found = fg.predict(result, fg.extract_events(RAIN, period=(2006, 2009), **keys, **own))
        assert_allclose(found["return_period"], expected["return_period"])
        if "normalize" not in preparation:
            assert_allclose(found["sigma"], expected["sigma"])


def test_another_threshold_moves_the_scale_and_not_the_period(result, events):
    higher = events.isel(event=events["excess"] > 5)
    moved = higher.assign(excess=higher["excess"] - 5, threshold=higher["threshold"] + 5)
    before, after = fg.predict(result, higher), fg.predict(result, moved)
    assert_allclose(after["sigma"], before["sigma"] + 5 * before["xi"])
    assert_allclose(after["return_period"], before["return_period"])
    assert "another threshold" in after.attrs["notes"][-1]


def test_a_covariate_far_outside_gets_a_note(result):
    assert fg.predict(result, frame(index=80.0)).attrs["notes"] == []
    assert "index reaches 500" in fg.predict(result, frame(index=500.0)).attrs["notes"][0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (frame("S1"), "station 'S1', unknown to the fit. Did you mean 'S01'"),
        (frame().drop(columns="index"), "lacks the covariate 'index'"),
        (frame(index=[1.0, np.nan]), "'index' is missing.*S01 on 2005-06-01"),
        (frame(index="high"), "'index' is missing or no number"),
        (frame(time="soon"), "needs dates"),
        (frame(excess=-1.0), "below 0"),
        (frame().drop(columns="time"), "lacks time"),
        ([1, 2], "a list came"),
    ],
)
def test_bad_events_are_named(result, rows, message):
    with pytest.raises(fg.InputError, match=message):
        fg.predict(result, rows)
