import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

from femgpd_dask import InputError, read_events
from femgpd_dask.events.build import build_events
from femgpd_dask.sources.access import Sources
from tests.events.networks import gauges, job, raw

pytestmark = pytest.mark.usefixtures("client")

ROWS = pd.DataFrame(
    {
        "station": ["NO", "010", "NO", "010"],
        "time": ["2001-03-02", "2001-03-01", "2001-01-05", "2001-07-01"],
        "excess": [1.0, 2.0, 3.0, 4.0],
        "wind": [10.0, 20.0, 30.0, 45.0],
    }
)


def test_a_ready_table_is_sorted_and_used_as_given(tmp_path):
    ROWS.to_csv(tmp_path / "events.csv", index=False)
    (tmp_path / "list.csv").write_text("station,lat,lon,threshold\nNO,46,7,30\nXX,1,1,1\n")
    events = read_events(tmp_path / "events.csv", stations=tmp_path / "list.csv")
    assert events["station_id"].values.tolist() == ["NO", "NO", "010", "010"]
    assert events["covariates"].values[:, 0].tolist() == [30, 10, 20, 45]
    np.testing.assert_array_equal(events["threshold"], [30, np.nan])
    assert "The station list lacks 010." in events.attrs["notes"]


def test_a_ready_table_takes_the_jobs_covariates(tmp_path):
    ROWS.assign(unused=[1, None, 2, 3]).to_csv(tmp_path / "events.csv", index=False)
    settings = job(
        events={"source": "events.csv"},
        covariates={"per": {"harmonic": "sin"}, "gust": {"product": ["wind", "wind"]}},
        model={"scale": ["per", "gust"]},
    )
    events = build_events(settings, Sources(str(tmp_path)))
    assert events["covariate"].values.tolist() == ["wind", "per", "gust"]
    np.testing.assert_allclose(raw(events, "gust"), [900, 100, 400, 2025])
    np.testing.assert_allclose(raw(events, "per"), np.sin(2 * np.pi * np.r_[5, 61, 60, 182] / 365))


def test_repeated_rows_merge_if_equal():
    assert read_events(pd.concat([ROWS, ROWS[:1]])).sizes["event"] == 4
    with pytest.raises(InputError, match="station NO on 2001-03-02 twice"):
        read_events(pd.concat([ROWS, ROWS[:1].assign(excess=9.0)]))


@pytest.mark.parametrize(
    ("rows", "keywords", "message"),
    [
        (ROWS.drop(columns="excess"), {}, "lacks excess"),
        (ROWS[:0], {}, "no events"),
        (ROWS.assign(excess=[1, -2, 3, 4]), {}, "station 010.*excess -2"),
        (ROWS.assign(time="01/02/2020"), {}, "needs dates"),
        (ROWS.assign(wind=[1, 2, 3, None]), {}, "'wind' is missing for 1"),
        (ROWS, {"covariates": {"wind": {"trend": True}}}, "name of a column"),
        (ROWS, {"stations": pd.DataFrame({"station": ["10"]})}, "none of the events' stations"),
    ],
)
def test_bad_tables_name_the_cause(rows, keywords, message):
    with pytest.raises(InputError, match=message):
        read_events(rows, **keywords)


def test_the_model_cannot_name_a_covariate_that_was_replaced(tmp_path):
    gauges().to_netcdf(tmp_path / "rain.nc")
    settings = job(
        stations={"source": "rain.nc"},
        covariates={"a": {"harmonic": "sin"}, "b": {"trend": True}},
        preparation={"decorrelate": True},
        model={"shape": ["a"]},
    )
    with pytest.raises(InputError, match=r"names a, which preparation\.decorrelate.*pc1, pc2"):
        build_events(settings, Sources(str(tmp_path)))


def test_france_has_7418_events(reference):
    folder = reference.parent / "jobs"
    settings = job(**yaml.safe_load((folder / "france.yaml").read_text()))
    events = build_events(settings, Sources(str(folder)))
    assert events.sizes["event"] == 7418
    oni = pd.read_csv(reference / "indices" / "oni.ascii.txt", sep=r"\s+")["ANOM"].to_numpy()
    earlier = pd.DatetimeIndex(events["time"].values) - pd.Timedelta(days=90)
    expected = oni[(earlier.year - 1950) * 12 + earlier.month - 1]
    np.testing.assert_allclose(raw(events, "enso_3"), expected, atol=1e-6)


def test_colorado_counts_only_its_observed_summer_days(reference):
    events = build_events(job(stations={"source": "stations/colorado.nc"}), Sources(str(reference)))
    rain = xr.load_dataset(reference / "stations" / "colorado.nc")["pr"].astype(float)
    above = rain > rain.quantile(0.98, "time") + 1e-5
    np.testing.assert_array_equal(events["n_events"], above.sum("time"))
    np.testing.assert_array_equal(events["n_observed"], rain.count("time"))
    assert (events["span_end"] - events["span_start"]).max() < np.timedelta64(214, "D")


def test_genevas_open_data_give_the_papers_event_days(reference):
    stations = {
        "source": "providers/meteoswiss/ogd-smn_gve_d_historical.csv",
        "variable": "rka150d0",
        "period": ["1981-01-01", "2013-01-01"],
    }
    days = build_events(job(stations=stations), Sources(str(reference)))["time"].to_series()
    paper = read_events(reference / "swiss" / "events.csv")
    assert (len(days), paper.sizes["event"]) == (234, 3679)
    np.testing.assert_array_equal(days[days >= "1983"], paper["time"][paper["station_id"] == "GVE"])
