"""A selection of the events gets its own record, or a warning."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import femgpd_dask as fg
from femgpd_dask.events.observed import event_rates
from femgpd_dask.events.table import event_table

ONE = {"regimes": 1, "criterion": "aic"}


def counted_rates(rain):
    return ((rain > 20).sum() / len(rain) * 365.25).to_numpy()


def test_a_span_of_years_gives_the_levels_of_that_period(rain, events):
    late = events.isel(event=events["time"] >= np.datetime64("2001"))
    covariates = {"warming": pd.Series(np.linspace(0, 1, len(rain)), rain.index)}
    exact = fg.extract_events(
        rain, threshold={"value": 20}, period=("2001", "2010"), covariates=covariates
    )
    found, wanted = (fg.fit(each, rate="all", **ONE) for each in (late, exact))
    assert "from 2001-01-01 to 2010-12-31" in found["events"].attrs["notes"][-1]
    np.testing.assert_allclose(found["fit/rate_coef"], wanted["fit/rate_coef"], atol=0.02)
    levels, expected = (fg.return_levels(each, 10) for each in (found, wanted))
    np.testing.assert_allclose(levels["rate"], counted_rates(rain["2001":]))
    np.testing.assert_allclose(levels["return_level"], expected["return_level"], rtol=1e-4)


@pytest.mark.parametrize(
    ("chosen", "tolerance"),
    [
        (lambda time: time < "1996", 1e-9),
        (lambda time: (time > "1994-06-15") & (time < "2003-09-01"), 0.01),
        (lambda time: time.year % 2 == 0, 1e-9),
    ],
)
def test_a_part_of_the_time_has_the_rate_of_its_days(rain, events, chosen, tolerance):
    mask = xr.DataArray(chosen(pd.DatetimeIndex(events["time"].values)), dims="event")
    table = event_table(events.isel(event=mask))
    expected = counted_rates(rain[chosen(rain.index)])
    np.testing.assert_allclose(event_rates(table)[0], expected, rtol=tolerance)
    assert "thinned" not in table.attrs
    xr.testing.assert_identical(event_table(table), table)


@pytest.mark.parametrize(
    "select",
    [
        lambda events: events.sel(station="south"),
        lambda events: events.sel(station=["south"]),
        lambda events: events.isel(event=events["station_id"] == "south"),
        lambda events: events.drop_dims("sampled_day").where(
            events["station_id"] == "south", drop=True
        ),
    ],
)
def test_some_stations_keep_their_own_records(rain, events, select):
    levels = fg.return_levels(fg.fit(select(events), **ONE), 10)
    assert levels["station"].values.tolist() == ["south"]
    np.testing.assert_allclose(levels["rate"], counted_rates(rain[["south"]]))


@pytest.mark.parametrize(
    "mask",
    [
        lambda events: np.arange(events.sizes["event"]) % 2 == 0,
        lambda events: events["excess"] > 3,
        lambda events: events["time"].dt.month.isin([6, 7, 8]),
    ],
)
def test_any_other_selection_says_that_its_levels_are_not_the_stations(events, mask, caplog):
    caplog.set_level("WARNING")
    result = fg.fit(events.isel(event=mask(events)), **ONE)
    assert "too low for the stations' rain" in caplog.text
    assert "too low for the stations' rain" in " ".join(repr(result).split())
    for answer in (fg.return_levels(result, 10), fg.predict(result, events)):
        assert "too low for the stations' rain" in " ".join(answer.attrs["notes"])


def test_a_ready_table_does_not_keep_the_length_of_the_whole_record(rain):
    own = rain["north"][rain["north"] > 20]
    rows = pd.DataFrame({"station": "north", "time": own.index, "excess": own.values - 20})
    stations = pd.DataFrame({"station": ["north"], "n_observed": [len(rain)]})
    events = fg.read_events(rows, stations=stations)
    half = event_table(events.isel(event=events["time"].dt.year > 2000))
    assert event_rates(half)[0] == pytest.approx(counted_rates(rain["2001":])[:1], rel=0.03)


def test_where_selects_as_isel_does(rain):
    events = fg.extract_events(rain)
    late = events["time"].dt.year > 2000
    found, wanted = event_table(events.where(late, drop=True)), event_table(events.isel(event=late))
    xr.testing.assert_equal(found, wanted)


def test_blanked_events_are_refused(events):
    with pytest.raises(fg.InputError, match="add `drop=True`"):
        fg.fit(events.drop_dims(["sampled_day"]).where(events["excess"] > 3), **ONE)
