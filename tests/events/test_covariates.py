import numpy as np
import pandas as pd
import pytest
import xarray as xr

from femgpd_dask import InputError, extract_events
from femgpd_dask.events import tiling
from tests.events.networks import CountingStore, gauges, grid, raw, series

pytestmark = pytest.mark.usefixtures("client")

RAIN = gauges()
DAYS = pd.date_range("2000-01-01", "2005-12-31")
INDEX = series(np.random.default_rng(1).normal(size=len(DAYS)), DAYS)
HUMIDITY = RAIN.copy(data=np.random.default_rng(2).random(RAIN.shape) * [20, 40, 60] + 30)


def at_events(array, events):
    return array.sel(time=events["time"], station=events["station_id"]).values


def with_covariates(covariates, **keywords):
    events = extract_events(RAIN, covariates=covariates, **keywords)
    return events, pd.DatetimeIndex(events["time"].values)


def test_global_covariates_are_lagged_and_scaled_over_the_period():
    lags = {"d": "90D", "m": "3 months", "lead": "-1W"}
    events, time = with_covariates(
        {key: {"source": INDEX, "lag": lag} for key, lag in lags.items()}
    )
    np.testing.assert_allclose(raw(events, "d"), INDEX.sel(time=time - pd.Timedelta(days=90)))
    np.testing.assert_allclose(raw(events, "m"), INDEX.sel(time=time - pd.DateOffset(months=3)))
    np.testing.assert_allclose(raw(events, "lead"), INDEX.sel(time=time + pd.Timedelta(days=7)))
    period = INDEX.sel(time=slice("2001-01-08", "2005-01-07")).values
    expected = 2 * (raw(events, "lead") - period.min()) / np.ptp(period) - 1
    np.testing.assert_allclose(events["covariates"].sel(covariate="lead"), expected)


@pytest.mark.parametrize(("scaling", "over"), [("network", ...), ("station", "time")])
def test_local_covariates_are_matched_by_id_and_scaled_to_the_unit_range(scaling, over):
    events, _ = with_covariates({"h": HUMIDITY[:, ::-1]}, scaling=scaling)
    low, high = HUMIDITY.min(over), HUMIDITY.max(over)
    expected = at_events((HUMIDITY - low) / (high - low), events)
    np.testing.assert_allclose(events["covariates"][:, 0], expected)
    np.testing.assert_allclose(raw(events, "h"), at_events(HUMIDITY, events))


@pytest.mark.parametrize(("stamp", "period"), [("MS", "M"), ("ME", "M"), ("YS", "Y")])
def test_a_day_takes_the_value_of_its_month_or_year(stamp, period):
    stamps = pd.date_range("2000-01-01", "2005-12-31", freq=stamp)
    values = pd.Series(np.sin(np.arange(len(stamps))), stamps)
    events, time = with_covariates({"x": {"source": values, "lag": "90D"}}, scaling="none")
    expected = values.to_period(period)[(time - pd.Timedelta(days=90)).to_period(period)]
    np.testing.assert_allclose(events["covariates"][:, 0], expected)


def test_a_sub_daily_grid_is_sampled_at_stations_over_the_gauges_day(monkeypatch):
    field = grid(pd.date_range("2000-12-31", "2005-01-02", freq="6h"))
    monkeypatch.setattr(tiling, "BLOCK_BYTES", 70_000)
    stored = CountingStore.holding(field.to_dataset(), (501, 4, 5))
    events, _ = with_covariates({"x": stored}, day_start=6)
    assert len(CountingStore.reads) == len(set(CountingStore.reads)) == 12
    cells = field.sel(latitude=RAIN["latitude"], longitude=RAIN["longitude"], method="nearest")
    shifted = cells.to_pandas().shift(-6, freq="h").resample("D").mean()
    expected = at_events(xr.DataArray(shifted, dims=("time", "station")), events)
    np.testing.assert_allclose(raw(events, "x"), expected)


def test_a_level_is_chosen_and_must_be():
    field = grid(DAYS) * xr.DataArray([1.0, 2.0], {"level": [500, 850]})
    covariates = {str(level): {"source": field, "level": level} for level in (500, 850)}
    events, _ = with_covariates(covariates)
    np.testing.assert_allclose(raw(events, "850"), 2 * raw(events, "500"))
    with pytest.raises(InputError, match="Set `level` to one of 500, 850"):
        with_covariates({"x": field})


def test_harmonics_trend_squares_and_products():
    events, time = with_covariates(
        {
            "sin": {"harmonic": "sin"},
            "cos": {"harmonic": "cos"},
            "trend": {"trend": True},
            "i": INDEX,
            "h": HUMIDITY,
            "square": {"product": ["i", "i"], "lag": "1D"},
            "mixed": {"product": ["h", "sin"]},
        }
    )
    angle = 2 * np.pi * time.day_of_year.to_numpy() / 365
    np.testing.assert_allclose(raw(events, "sin"), np.sin(angle), atol=1e-12)
    np.testing.assert_allclose(raw(events, "cos"), np.cos(angle), atol=1e-12)
    elapsed = (time - pd.Timestamp("2001-01-01")).days / 1460
    np.testing.assert_allclose(events["covariates"][:, 2], 2 * elapsed - 1, atol=1e-9)
    before = INDEX.sel(time=time - pd.Timedelta(days=1))
    np.testing.assert_allclose(raw(events, "square"), before**2, atol=1e-12)
    mixed = at_events(HUMIDITY, events) * np.sin(angle)
    np.testing.assert_allclose(raw(events, "mixed"), mixed, atol=1e-9)


def test_an_event_without_its_covariate_is_dropped_and_counted():
    whole, time = with_covariates({})
    gap = time[:2]
    events, _ = with_covariates({"i": INDEX.where(~INDEX["time"].isin(gap))})
    lost = time.isin(gap).sum()
    np.testing.assert_array_equal(events["excess"], whole["excess"][~time.isin(gap)])
    assert events["n_dropped"].sum() == lost
    assert any(note.startswith(f"{lost} of {len(time)} events") for note in events.attrs["notes"])


def test_a_station_without_a_local_covariate_is_left_out_if_the_share_allows():
    with pytest.raises(InputError, match=r"max_missing, 0.1. 'h' is missing"):
        with_covariates({"h": HUMIDITY[:, :2]})
    events, _ = with_covariates({"h": HUMIDITY[:, :2]}, max_missing=0.5)
    assert "only 0 of its events" in events["excluded"].values[2]
    assert events["covariate_factor"].item() == pytest.approx(np.ptp(HUMIDITY.values[:, :2]))


def test_screening_keeps_the_earlier_of_two_correlated_covariates():
    covariates = {"i": INDEX, "h": HUMIDITY, "twin": -INDEX + 0.1 * INDEX.roll(time=5)}
    events, _ = with_covariates(covariates, max_correlation=0.9)
    assert events["covariate"].values.tolist() == ["i", "h"]
    assert events.attrs["notes"][0].startswith(
        "Covariate twin was left out: its correlation with i"
    )


def test_decorrelation_gives_the_principal_components():
    covariates = {"i": INDEX, "h": HUMIDITY, "near": INDEX + INDEX.roll(time=5), "same": 2 * INDEX}
    scaled = with_covariates(covariates)[0]["covariates"].values
    events, _ = with_covariates(covariates, decorrelate=True)
    assert events["covariate"].values.tolist() == ["pc1", "pc2", "pc3"]
    np.testing.assert_allclose(np.corrcoef(events["covariates"].values.T), np.eye(3), atol=1e-9)
    axes = np.linalg.svd(scaled - scaled.mean(axis=0))[2][:3]
    np.testing.assert_allclose(np.abs(events["loadings"]), np.abs(axes), atol=1e-9)
    np.testing.assert_allclose(raw(events, "pc2"), scaled @ events["loadings"].values[1])


@pytest.mark.parametrize(
    ("covariate", "message"),
    [
        (INDEX * 0 + 7, "'x' is constant: it is 7 at every event"),
        (INDEX[:30], "all of them.*2000-01-01 to 2000-01-30"),
        ({"source": INDEX, "lag": 3}, "lag '3' must be a whole number with a unit"),
        ({"source": INDEX, "lag": "6h"}, "daily, so its lag must be whole days"),
        ({"source": INDEX, "level": 500}, "no pressure levels"),
        ({"product": ["x", "x"]}, "contains itself"),
        ({"product": ["y"]}, "names 'y', which is no covariate"),
        ({"harmonics": "sin"}, "Did you mean 'harmonic'"),
        (HUMIDITY.assign_coords(station=["a", "b", "c"]), "none of the stations"),
        (grid(DAYS[:9], rows=2), "S01|S02"),
        (np.arange(3), "must be an xarray DataArray"),
    ],
)
def test_bad_covariates_name_the_cause(covariate, message):
    with pytest.raises(InputError, match=message):
        with_covariates({"x": covariate})


def test_a_grid_needs_the_stations_coordinates():
    with pytest.raises(InputError, match=r"need coordinates.*S00, S01, S02"):
        extract_events(RAIN.drop_vars(["latitude", "longitude"]), covariates={"x": grid(DAYS)})
