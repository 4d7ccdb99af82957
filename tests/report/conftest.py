import json

import numpy as np
import pytest
import xarray as xr

import femgpd_dask as fg
from femgpd_dask.engine.tasks import current_client
from femgpd_dask.synthetic.events import simulate_events

NAMES = ["<b>=1+1</b>", "=1+1", r"$\nosuch{$", "NA"]


@pytest.fixture(scope="session")
def full():
    """A result with every stage. Names are awkward; one station has no place or threshold."""
    table = simulate_events(stations=4, years=20, ratio=5, switches=2)
    renamed = dict(zip(table["station"].values, NAMES, strict=True))
    table["station_id"].values = np.array([renamed[s] for s in table["station_id"].values], object)
    table = table.assign_coords(
        station=np.array(NAMES, object), covariate=np.array(["@humidity", "<i>per</i>"], object)
    )
    table["latitude"].values = np.array([46.0, 47.0, 46.5, np.nan])
    table["longitude"].values = np.array([7.0, 8.0, 9.0, np.nan])
    table["name"] = (
        "station",
        np.array(["<img src=x onerror=alert(1)>", "@SUM(A1)", "", "Säntis </script>"], object),
    )
    table["threshold"].values = np.array([20.0, 20.0, 20.0, np.nan])
    time = np.arange(*table["time"].values.astype("datetime64[D]").take([0, -1]))
    coords = {"time": time.astype("datetime64[ns]"), "latitude": [45.0, 48], "longitude": [6.0, 10]}
    noise = np.random.default_rng(0).normal(size=(len(time), 2, 2))
    field = xr.DataArray(noise, coords, name="noise", attrs={"units": r"$\bad{$"})
    regions = xr.DataArray([1, 1, 2, 2], {"station": table["station"]})
    with current_client():
        result = fg.fit(table, regimes=[1, 2], max_switches=2, restarts=3, solver="dp", bootstrap=9)
        labels = result["fit/label"].values
        result["synchronization"] = fg.event_synchronization(table, labels, 19)
        result["composites/<u>noise"] = fg.composite(
            field, table, labels, regions=regions, resamples=99
        )
        series = field.isel(latitude=0, longitude=0, drop=True)
        result["contrasts/-strokes"] = fg.contrast(series, table, labels, above=0)
    result["diagnostics"] = fg.diagnostics(result)
    result["return_levels"] = fg.return_levels(result)
    result["breaks"] = xr.Dataset(
        {
            "station_id": ("break", np.array(["NA"], object)),
            "time": ("break", np.array(["1999-05-04"], "datetime64[ns]")),
            "ratio": ("break", [1.6]),
            "p_value": ("break", [2e-9]),
            "n_compared": 4,
        }
    )
    result.attrs = {
        "job": json.dumps({"stations": {"source": "</pre><b>gauges"}}),
        "changes": json.dumps({"summary": "12 events are new."}),
    }
    return result


@pytest.fixture(scope="session")
def bare():
    """One regime at one station, with no coordinates and no later stage."""
    table = simulate_events(stations=1, years=10, ratio=1)
    return fg.fit(table, regimes=1, criterion="aicc")
