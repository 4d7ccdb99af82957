import numpy as np
import pandas as pd
import pytest

from femgpd_dask import contrast, extract_events, read_events
from femgpd_dask.analysis.composites.contrasts import job_contrasts
from femgpd_dask.sources.access import Sources
from tests.events.networks import gauges, job, series

pytestmark = pytest.mark.usefixtures("client")


def test_the_papers_lightning_counts_come_back_when_planted():
    days = pd.date_range("2001-01-01", periods=211, freq="3D")
    events = read_events(pd.DataFrame({"station": "LUG", "time": days, "excess": 1.0}))
    strokes = series(np.repeat([6, 5, 40, 0], [8, 61, 68, 74]), days)
    result = contrast(strokes, events, np.repeat([1, 2], [69, 142]), above=5).sel(station="LUG")
    assert result["n_above"].values.tolist() == [8, 68]
    assert result["n_days"].values.tolist() == [69, 142]
    np.testing.assert_allclose(result["share"], [8 / 69, 68 / 142])


def test_means_equal_pandas_and_missing_days_and_stations_are_not_counted(tmp_path):
    events = extract_events(gauges())
    labels = 1 + (events["excess"].values > 4)
    wind = gauges(2, end="2003-12-31", seed=5).assign_attrs(units="m s-1").rename("wind")
    wind.to_netcdf(tmp_path / "wind.nc")
    settings = job(events={"source": "unused"}, contrasts={"wind": {"source": "wind.nc"}})
    result = job_contrasts(settings, Sources(str(tmp_path)), events, labels)["wind"]
    keys = pd.MultiIndex.from_arrays([events["time"].values, events["station_id"].values])
    groups = wind.to_series().reindex(keys).groupby([events["station_id"].values, labels])
    np.testing.assert_allclose(result["mean"], groups.mean().unstack())
    np.testing.assert_array_equal(result["n_days"], groups.count().unstack())
    assert "share" not in result
    assert result["mean"].attrs["units"] == "m s-1"
    assert "no series for S02" in result.attrs["notes"][0]
