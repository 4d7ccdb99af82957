"""A tiny synthetic study, and ways to run it and to compare its results."""

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from femgpd_dask.synthetic.climate import Climate

STATIONS = ["NO", "010", "A", "B"]

CATALOG = """\
sources:
  gauges:
    driver: femgpd_dask.sources.drivers.Zarr
    args: {urlpath: "{{ CATALOG_DIR }}/gauges.zarr"}
  grid:
    driver: femgpd_dask.sources.drivers.Zarr
    args: {urlpath: "{{ CATALOG_DIR }}/grid.zarr"}
"""

QUICK = {
    "catalog": "catalog.yaml",
    "stations": {"source": "gauges", "variable": "pr", "threshold": {"value": 10}},
    "covariates": {"index": {"source": "index.csv"}},
    "model": {"regimes": [1, 2], "max_switches": [2], "restarts": 4, "criterion": "bic"},
    "uncertainty": {"bootstrap": 0, "permutations": 0},
    "synchronization": False,
    "return_periods": [],
    "report": False,
}
"""The least that a run does."""

WHOLE = QUICK | {
    "model": {"regimes": [1, 2], "max_switches": [0, 2], "restarts": 4, "folds": 3},
    "uncertainty": {"bootstrap": 10, "permutations": 9},
    "synchronization": {"surrogates": 9},
    "composites": {"resamples": 19, "fields": {"slp": {"source": "grid"}}},
    "contrasts": {"wet": {"source": "gauges", "variable": "pr", "above": 20}},
    "return_periods": [10, 50],
}
"""Every stage but the report."""


def gauges(years=4):
    """Rain above 10 mm on one day in twenty, with a scale six times larger in half of each record.

    A longer record starts with the shorter one.
    """
    time = pd.date_range("2001-01-01", f"{2000 + years}-12-31")
    draws = np.random.default_rng(1).random((len(time), len(STATIONS), 2))
    heavy = (np.arange(len(time)) < 730)[:, None] == np.array([True, False, True, False])
    storms = 10 - np.where(heavy, 18.0, 3.0) * np.log(draws[..., 1])
    rain = np.where(draws[..., 0] < 0.05, storms, draws[..., 1] * (draws[..., 0] > 0.7))
    return xr.Dataset(
        {"pr": (("time", "station"), rain.round(2), {"units": "mm"})},
        {
            "time": time,
            "station": np.array(STATIONS, object),
            "latitude": ("station", [46.0, 46.2, 47.0, 47.1]),
            "longitude": ("station", [7.0, 7.3, 8.0, 8.4]),
        },
    )


def save_zarr(dataset, path):
    dataset.to_zarr(path, mode="w", consolidated=False)


def write_study(folder, job=QUICK):
    """Write gauges, an index, a grid, their catalog and the job. Return the job file."""
    folder.mkdir(parents=True, exist_ok=True)
    save_zarr(gauges(), folder / "gauges.zarr")
    rng = np.random.default_rng(2)
    time = pd.date_range("2001-01-01", "2006-12-31", name="time")
    index = pd.Series(rng.normal(size=len(time)).round(3), time, name="index")
    index.to_csv(folder / "index.csv")
    pressure = rng.normal(101_000, 500, (len(time), 3, 3)).astype("float32")
    grid = xr.Dataset(
        {"slp": (("time", "latitude", "longitude"), pressure, {"units": "Pa"})},
        {"time": time, "latitude": [45.0, 46.5, 48.0], "longitude": [6.0, 7.5, 9.0]},
    )
    save_zarr(grid, folder / "grid.zarr")
    (folder / "catalog.yaml").write_text(CATALOG)
    (folder / "job.yaml").write_text(yaml.safe_dump(job))
    return folder / "job.yaml"


QUESTIONS = {
    "stations": {"source": "rain.nc"},
    "covariates": {"height": {"station": "elevation"}, "warming": {"source": "warming.csv"}},
    "model": {"preset": "regional", "regimes": 1, "criterion": "aicc"},
    "uncertainty": {"bootstrap": 20, "permutations": 0},
    "synchronization": False,
    "return_periods": [10, 50],
    "sites": {"source": "height.nc"},
    "scenarios": {"past": {"warming": 0}, "hot": {"warming": 2}},
    "durations": ["5D", "1D", "2D"],
}
"""The regional model, asked about other places, climates and durations."""


def write_questions(folder, job=QUESTIONS, **climate):
    """Write gauges on a slope, the slope's grid, a yearly series and the job."""
    climate = Climate(**{"stations": 12, "years": 20, "smooth": 0.2, "step": 0.2} | climate)
    rain = climate.rain()
    rain.assign_coords(elevation=300 * (rain["longitude"] - 5)).to_netcdf(folder / "rain.nc")
    axes = {"lat": np.arange(45.5, 48.1, 0.25), "lon": np.arange(6, 10.1, 0.25)}
    height = xr.DataArray(np.tile(300 * (axes["lon"] - 5), (11, 1)), axes, name="elevation")
    height.to_netcdf(folder / "height.nc")
    climate.warming.groupby("time.year").mean().to_series().rename("anomaly").to_csv(
        folder / "warming.csv"
    )
    (folder / "job.yaml").write_text(yaml.safe_dump(job, sort_keys=False))
    return folder / "job.yaml"


def assert_same_values(one, other):
    """Every variable of every group is equal to the last bit, and so is the verdict."""
    assert sorted(one.groups) == sorted(other.groups)
    for group in one.groups:
        xr.testing.assert_equal(one[group].to_dataset(), other[group].to_dataset())
    assert one["fit"].attrs["verdict"] == other["fit"].attrs["verdict"]
