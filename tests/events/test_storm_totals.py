import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import femgpd_dask as fg
from benchmarks.questions import annual_maxima_ratios
from femgpd_dask.events.storm_totals import storm_record
from femgpd_dask.synthetic.climate import Climate

pytestmark = pytest.mark.usefixtures("client")


def amounts(events):
    return (events["excess"] + events["threshold"].sel(station=events["station_id"])).values


@given(st.integers(0, 10_000), st.integers(2, 6))
def test_each_storm_counts_once_at_its_largest_whole_window(seed, width):
    rng = np.random.default_rng(seed)
    series = rng.gamma(0.3, 10, 600).round(3) + rng.random(600).round(3)
    series[rng.random(600) < 0.03] = np.nan
    totals = pd.Series(series).rolling(width).sum().to_numpy()
    peaks = [
        end
        for end, total in enumerate(totals)
        if np.isfinite(total) and total == np.nanmax(totals[max(end - width + 1, 0) : end + width])
    ]
    largest = np.sort(sorted(peaks, key=lambda end: -totals[end])[:12])
    record = storm_record(series, 100, width, 1, 12)
    assert_allclose(record.excess + record.threshold, totals[largest])
    wettest = [end - series[end - width + 1 : end + 1][::-1].argmax() for end in largest]
    assert record.days.tolist() == [100 + day for day in wettest]
    assert record.n_observed == np.isfinite(totals).sum()


def test_a_window_never_spans_a_gap_or_the_months_left_out():
    rain = Climate(stations=1, years=12).rain()
    rain.loc["1995-08-31"] = rain.loc["1996-06-01"] = rain.loc["1997-07-10"] = 300.0
    rain.loc["1997-07-11"], rain.loc["1997-07-12"] = np.nan, 300.0
    events = fg.extract_events(rain, duration="3D", months=[6, 7, 8], quality="off")
    assert np.sum(amounts(events) >= 300) == 4
    assert amounts(events).max() < 450
    assert events.attrs["duration"] == "3D"


def hourly():
    time = pd.date_range("2001-01-01", "2008-12-31 23:00", freq="h")
    rng = np.random.default_rng(0)
    values = np.where(rng.random((len(time), 2)) < 0.1, rng.exponential(1, (len(time), 2)), 0)
    rain = xr.DataArray(
        values.round(1), {"time": time, "station": ["a", "b"]}, attrs={"units": "mm"}
    )
    rain.loc["2003-05-01 21:00":"2003-05-02 02:00", "a"] = 20.0
    rain.loc["2003-05-02 01:00", "a"] = 21.0
    return rain


@pytest.mark.parametrize("steps", [1, 4], ids=["hourly", "quarter-hourly"])
def test_hours_slide_across_midnight(steps):
    rain = hourly()
    fine = rain.isel(time=np.repeat(np.arange(len(rain)), steps)) / steps
    fine = fine.assign_coords(
        time=pd.date_range("2001", periods=len(fine), freq=f"{60 // steps}min")
    )
    events = fg.extract_events(fine.assign_attrs(units="mm"), duration="6h", quality="off")
    own = events["station_id"].values == "a"
    assert amounts(events)[own].max() == pytest.approx(121)
    assert str(events["time"].values[own][amounts(events)[own].argmax()])[:10] == "2003-05-02"
    assert amounts(events)[~own].max() == pytest.approx(rain[:, 1].rolling(time=6).sum().max())


@pytest.mark.parametrize(
    ("duration", "message"),
    [
        ("6h", "one value a day"),
        ("soon", "not a duration"),
        ("0D", "not a duration"),
        ("90D", "30 days"),
    ],
)
def test_a_duration_that_cannot_be_had_is_refused(duration, message):
    with pytest.raises(fg.InputError, match=message):
        fg.extract_events(Climate(stations=1, years=5).rain(), duration=duration)


def test_levels_agree_with_the_annual_maxima():
    ratios = annual_maxima_ratios(Climate(stations=8, years=80, law="gamma", step=0.1).rain(), 3)
    assert_allclose(ratios, 1, atol=0.1)
    assert ratios.mean() == pytest.approx(1, abs=0.03)
