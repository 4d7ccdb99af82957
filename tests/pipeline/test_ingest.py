"""Ingest from an HTTP server on loopback that lists its requests and can be made to fail."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from femgpd_dask import InputError
from femgpd_dask.analysis.composites.contrasts import job_contrasts
from femgpd_dask.analysis.composites.weather import job_composites
from femgpd_dask.errors import RunError
from femgpd_dask.events import tiling
from femgpd_dask.events.build import build_events
from femgpd_dask.pipeline.ingest import ingest, with_ingested
from femgpd_dask.pipeline.volume import bytes_to_read
from femgpd_dask.sources import failures
from femgpd_dask.sources.access import Sources
from tests.events.networks import gauges, grid, job

pytestmark = [
    pytest.mark.usefixtures("client"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
]

RAIN = gauges(end="2002-12-31")
FIELD = grid(pd.date_range("2001-01-01", "2003-01-02", freq="12h")).astype("float32")
CHUNK = 200


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.server.failures.get(self.path, 0) > 0:
            self.server.failures[self.path] -= 1
            self.send_error(503)
        else:
            super().do_GET()

    def log_message(self, *_):
        pass


class Provider:
    def __init__(self, folder, server):
        self.folder, self.server = folder, server
        self.url = f"http://127.0.0.1:{server.server_port}"
        self.output = folder / "output"

    def publish(self, array, name, steps=CHUNK, across=None):
        encoding = {array.name: {"chunks": (steps, *(across or array.shape[1:]))}}
        array.to_dataset().to_zarr(self.folder / name, mode="w", zarr_format=2, encoding=encoding)

    def sources(self):
        return Sources(str(self.folder))

    def ingest(self, settings):
        self.server.requests.clear()
        return ingest(settings, self.sources(), str(self.output), {})

    def served(self, settings):
        self.server.requests.clear()
        return with_ingested(settings, self.sources(), str(self.output), {})

    def chunks(self):
        """The chunks of the field that were asked for, by their place in time."""
        paths = [path for path in self.server.requests if "/slp/" in path and "/." not in path]
        return sorted(int(path.split("/")[-1].split(".")[0]) for path in paths)


@pytest.fixture
def provider(tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.requests, server.failures = [], {}
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        provider = Provider(tmp_path, server)
        provider.publish(RAIN, "rain.zarr")
        provider.publish(FIELD, "era.zarr")
        yield provider
        server.shutdown()


def field_job(provider, end="2002-12-31", **composites):
    fields = {"slp": {"source": f"{provider.url}/era.zarr"}}
    stations = {"source": "rain.zarr", "period": ["2001-01-01", end], "threshold": {"value": 12}}
    return job(stations=stations, composites={"anomalies": False, "fields": fields} | composites)


def results(settings, sources):
    events = build_events(settings, sources)
    labels = 1 + (events["excess"].values > 3)
    composites = job_composites(settings, sources, events, labels)
    return [
        events,
        *composites.values(),
        *job_contrasts(settings, sources, events, labels).values(),
    ]


def assert_served_alone(provider, settings):
    expected = results(settings, provider.sources())
    for found, wanted in zip(results(settings, provider.served(settings)), expected, strict=True):
        xr.testing.assert_identical(found, wanted)
    assert provider.server.requests == []


def test_a_run_from_the_copy_equals_one_from_the_source_and_asks_it_nothing(provider):
    months = pd.date_range("2000-01", "2002-08", freq="MS")
    pd.DataFrame({"date": months, "value": np.sin(range(32))}).to_csv(
        provider.folder / "index.csv", index=False
    )
    rain, era = ({"source": f"{provider.url}/{name}.zarr"} for name in ("rain", "era"))
    settings = job(
        stations=rain | {"period": ["2001-02-01", "latest"], "day_start": 6},
        covariates={"slp": era, "index": {"source": f"{provider.url}/index.csv", "lag": "90D"}},
        composites={"box": [7, 46, 9, 48], "climatology_days": 50, "fields": {"slp": era}},
        contrasts={"wet": rain | {"above": 25}},
    )
    lines = provider.ingest(settings)
    assert lines[0] == "stations: 699 new days, 699 stored"
    assert_served_alone(provider, settings)
    assert all(": 0 new days, " in line for line in provider.ingest(settings))
    assert not any("/pr/0" in path for path in provider.server.requests)
    assert provider.chunks() == []


def test_a_second_call_reads_only_the_new_days(provider):
    provider.ingest(field_job(provider, end="2001-12-31"))
    assert provider.chunks() == [0, 1, 2, 3]
    lines = provider.ingest(field_job(provider))
    assert provider.chunks() == [3, 4, 5, 6, 7]
    assert lines[0] == "stations: local, so read in place"
    assert_served_alone(provider, field_job(provider))


def test_a_job_that_needs_more_than_was_stored_reads_the_source(provider, caplog):
    caplog.set_level("WARNING", "femgpd_dask")
    provider.ingest(field_job(provider, end="2001-12-31"))
    settings = field_job(provider)
    found = results(settings, provider.served(settings))
    assert "The copy of field slp lacks" in caplog.text
    xr.testing.assert_identical(found[1], results(settings, provider.sources())[1])


def test_a_failure_is_retried_and_a_lasting_one_is_resumed(provider, monkeypatch):
    monkeypatch.setattr(tiling, "BLOCK_BYTES", 1)
    monkeypatch.setattr(failures, "RETRY_WAITS", (0.1, 0.5))
    settings = field_job(provider)
    provider.server.failures = {"/era.zarr/slp/1.0.0": 1, "/era.zarr/slp/6.0.0": 99}
    with pytest.raises(RunError, match=r"era\.zarr"):
        provider.ingest(settings)
    assert provider.chunks().count(1) == 2
    provider.server.failures = {}
    provider.ingest(settings)
    assert provider.chunks() == [6, 7]
    assert_served_alone(provider, settings)


def test_a_growing_source_has_its_last_days_read_again(provider, monkeypatch):
    monkeypatch.setattr(tiling, "BLOCK_BYTES", 5000)
    stations = {"source": f"{provider.url}/rain.zarr", "period": ["2001-01-01", "latest"]}
    settings = job(stations=stations)
    provisional = RAIN[:700].copy()
    provisional[-3:] = [99, np.nan, 0]
    provider.publish(provisional, "rain.zarr", 400, [2])
    provider.ingest(settings)
    provider.publish(RAIN, "rain.zarr", 400, [2])
    assert provider.ingest(settings) == ["stations: 30 new days, 30 read again, 730 stored"]
    assert_served_alone(provider, settings)


def test_tables_are_stored_and_a_revised_text_file_is_noticed(provider):
    days = pd.date_range("2001-01-01", periods=40)
    rows = pd.DataFrame({"station": "010", "time": days[::4], "excess": np.arange(1.0, 11)})
    rows.to_csv(provider.folder / "events.csv", index=False)
    (provider.folder / "list.csv").write_text("station,name,lat,lon\n010,Top,46,7\n")
    settings = job(
        events={"source": f"{provider.url}/events.csv", "stations": f"{provider.url}/list.csv"},
        covariates={"index": {"source": f"{provider.url}/index.csv"}},
    )
    for values in (np.arange(40.0), np.arange(40.0) ** 2):
        index = pd.DataFrame({"date": days, "value": values})
        index.to_csv(provider.folder / "index.csv", index=False)
        provider.ingest(settings)
    assert_served_alone(provider, settings)


def test_a_copy_that_lost_a_chunk_is_refused_and_then_renewed(provider):
    settings = field_job(provider)
    provider.ingest(settings)
    next(provider.output.glob("ingested/*/days.zarr/value/c/0/0/0")).unlink()
    with pytest.raises(InputError, match="has lost chunks"):
        results(settings, provider.served(settings))
    provider.ingest(settings)
    assert_served_alone(provider, settings)


def test_the_bytes_are_those_of_whole_needed_chunks_and_none_is_read(provider):
    settings = field_job(provider, end="2001-12-31", box=[7, 46, 8, 47])
    sizes = dict(bytes_to_read(settings, provider.served(settings)))
    assert sizes == {"stations": 2 * CHUNK * 3 * 8, "field slp": 4 * CHUNK * 4 * 5 * 4}
    assert provider.chunks() == []
    provider.ingest(settings)
    assert dict(bytes_to_read(settings, provider.served(settings)))["field slp, as ingested"] < 9000


def test_each_box_of_a_remote_grid_has_its_own_copy(provider):
    cells = RAIN.isel(station=0, drop=True).expand_dims(latitude=[45.0], longitude=[7.0, 8.0])
    cells = (cells * xr.DataArray([1, 2], dims="longitude")).transpose("time", ...)
    provider.publish(cells.rename("pr").assign_attrs(units="mm"), "grid.zarr")
    stations = {"source": f"{provider.url}/grid.zarr"}
    jobs = [job(stations=stations | {"box": [x - 0.5, 44, x + 0.5, 46]}) for x in (7, 8)]
    for settings in jobs:
        provider.ingest(settings)
    west, east = (build_events(settings, provider.served(settings)) for settings in jobs)
    assert provider.server.requests == []
    assert (west["station"].item(), east["station"].item()) == ("45N_7E", "45N_8E")
    np.testing.assert_allclose(east["excess"], 2 * west["excess"], atol=1e-3)
