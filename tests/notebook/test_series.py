"""The pandas objects that a new user tries first."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import genpareto

import femgpd_dask as fg
from femgpd_dask.events.observed import event_rates

pytestmark = pytest.mark.usefixtures("client")

SAME = {
    "wide": lambda rain: rain,
    "zone east": lambda rain: rain.tz_localize("Asia/Tokyo"),
    "zone west": lambda rain: rain.tz_localize("America/Denver"),
    "periods": lambda rain: rain.to_period("D"),
    "text dates": lambda rain: rain.set_axis(rain.index.strftime("%Y-%m-%d")),
    "date column": lambda rain: rain.reset_index(),
    "dates across": lambda rain: rain.T,
    "nullable": lambda rain: rain.astype("Float64"),
    "backwards": lambda rain: rain[::-1],
}


def rows(events):
    return list(zip(events["station_id"].values, events["time"].values, strict=True))


@pytest.mark.parametrize("layout", SAME)
def test_a_frame_gives_the_days_above_the_threshold(rain, layout):
    events = fg.extract_events(SAME[layout](rain), threshold={"value": 30}, quality="off")
    assert rows(events) == [(name, day) for name in rain for day in rain.index[rain[name] > 30]]


def test_a_series_with_a_zone_is_one_station(rain):
    own = rain["south"]
    events = fg.extract_events(own.tz_localize("Europe/Zurich"), threshold={"value": 30})
    assert rows(events) == [("south", day) for day in own.index[own > 30]]


def test_a_station_list_gives_a_frames_columns_their_places(rain, tmp_path):
    listing = pd.DataFrame(
        {"lat": [46.0, 47, 48], "lon": 8.0, "name": ["W", "S", "N"], "coast": [30.0, 20, 10]},
        rain.columns[::-1],
    )
    listing.rename_axis("id").to_csv(tmp_path / "stations.csv")
    for metadata in (listing, listing.reset_index(names="station"), tmp_path / "stations.csv"):
        covariates = {"coast": {"station": "coast"}}
        events = fg.extract_events(rain, metadata=metadata, covariates=covariates, scaling="none")
        assert events["latitude"].values.tolist() == [48, 47, 46]
        assert events["name"].values.tolist() == ["N", "S", "W"]
        assert events["covariates"].values[[0, -1], 0].tolist() == [10, 30]


def test_a_bare_threshold_is_a_quantile_and_never_millimetres(rain):
    events = fg.extract_events(rain, threshold=0.95)
    np.testing.assert_allclose(events["threshold"], rain.quantile(0.95), atol=1e-4)
    with pytest.raises(fg.InputError, match=r"write an amount in mm as \{value: 20\}"):
        fg.extract_events(rain, threshold=20)


def test_covariates_and_contrasts_take_frames_too(rain):
    doubled = (2 * rain).tz_localize("Asia/Tokyo")
    events = fg.extract_events(
        rain, threshold={"value": 30}, covariates={"doubled": doubled}, scaling="none"
    )
    np.testing.assert_allclose(events["covariates"][:, 0], 2 * (30 + events["excess"]))
    found = fg.contrast(doubled, events, np.ones(events.sizes["event"]))
    np.testing.assert_allclose(found["mean"][:, 0], 2 * rain[rain > 30].mean())


@pytest.mark.parametrize("wet", [lambda s: s[s > 0], lambda s: s[s >= 1], lambda s: s.where(s > 0)])
def test_wet_days_alone_are_refused_until_the_others_are_explained(rain, wet):
    own = rain["north"]
    for call in (fg.extract_events, fg.thresholds):
        with pytest.raises(fg.InputError, match=r"hardly a dry day .* `absent: dry`"):
            call(wet(own))
    events = fg.extract_events(wet(own), threshold={"value": 20}, absent="dry")
    assert event_rates(events)[0][0] == pytest.approx((own > 20).sum() / 20, rel=0.005)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda rain: rain.stack(), "its index has 2 levels. `unstack`"),
        (lambda rain: pd.concat({"pr": rain}, axis=1), "its columns have 2 levels"),
        (lambda rain: rain.melt(ignore_index=False), "variable hold something else.* `pivot`"),
        (lambda rain: rain.assign(station=7), "a column named station.* `pivot`"),
        (lambda rain: rain.reset_index(drop=True), "its index starts with 0"),
        (lambda rain: rain["north"].astype(str) + " mm", "holds something else"),
        (lambda rain: rain.to_xarray(), "a Dataset with the variables north, south"),
        (lambda rain: rain.to_numpy(), "or a pandas Series or DataFrame"),
    ],
)
def test_other_layouts_say_what_to_do(rain, wrong, message):
    with pytest.raises(fg.InputError, match=message):
        fg.extract_events(wrong(rain))


@pytest.mark.parametrize("keys", [{}, {"decluster": 3, "months": [6, 7, 8]}])
def test_threshold_curves_are_those_of_the_events_at_each_quantile(rain, keys):
    rain = rain.assign(south=rain["south"].round(), north=rain["north"].mask(rain["south"] > 9))
    curves = fg.thresholds(rain, [0.98, 0.9, 0.9001], **keys)
    for quantile in (0.9, 0.9001, 0.98):
        events = fg.extract_events(rain, threshold=quantile, quality="off", **keys)
        own = curves.sel(quantile=quantile, drop=True)
        np.testing.assert_allclose(own["threshold"], events["threshold"], rtol=1e-9)
        np.testing.assert_array_equal(own["n_events"], events["n_events"])
        means = events["excess"].to_series().groupby(events["station_id"].values).mean()
        np.testing.assert_allclose(own["mean_excess"], means[rain.columns])


def test_threshold_curves_of_a_gpd_are_flat_at_its_parameters():
    days = pd.date_range("1900", periods=40_000)
    amounts = genpareto.rvs(0.15, scale=5, size=len(days), random_state=1)
    curves = fg.thresholds(pd.Series(amounts, days))
    assert curves.sizes == {"station": 1, "quantile": 12}
    truth = {"shape": 0.15, "modified_scale": 5}
    truth["mean_excess"] = (5 + 0.15 * curves["threshold"]) / 0.85
    for name, value in truth.items():
        assert (abs(curves[name] - value) < 1.5 * curves[f"{name}_margin"]).all(), name
    assert curves["shape_margin"][0, 0] < 0.04


def test_stations_without_curves_are_named(rain):
    curves = fg.thresholds(rain.assign(north=0.0, south=np.nan))
    assert curves["shape"].notnull().all("quantile").values.tolist() == [False, False, True]
    assert "No curves for north, south" in curves.attrs["notes"][-1]
    with pytest.raises(fg.InputError, match="between 0 and 1"):
        fg.thresholds(rain, [95, 98])
