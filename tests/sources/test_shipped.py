"""The shipped catalog and ready jobs, against loopback servers in the providers' layouts."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_allclose, assert_array_equal

import femgpd_dask as fg
from femgpd_dask.errors import InputError
from femgpd_dask.job import inputs as job
from femgpd_dask.sources.access import Sources
from femgpd_dask.sources.shipped import shipped_folder
from tests.processes import s3_server
from tests.sources import samples
from tests.sources.samples import amounts, to_zarr, write

CATALOG = (shipped_folder() / "catalog.yaml").read_text()
JOBS = {path.stem: path.read_text() for path in (shipped_folder() / "jobs").glob("*.yaml")}
SWISS, GHCN = (
    yaml.safe_load(JOBS[name])["stations"]["parameters"]["stations"] for name in ("paper", "ghcn")
)
DAYS = pd.date_range("2010-01-01", "2012-12-31")
INDEX = np.sin(np.arange(len(DAYS))).round(3)
WEATHERBENCH = "datasets/era5/1959-2023_01_10"
DWD = "climate_environment/CDC/observations_germany/climate/daily/kl/historical"


def truth(station):
    return amounts(DAYS, int.from_bytes(station.encode()))


def era5(step, **means):
    """ARCO's names and orientation on a small grid; each variable is constant."""
    axes = {
        "time": pd.date_range("2012-01-01", "2012-12-31 23:00", freq=step),
        "level": [150, 300, 500],
        "latitude": [60.0, 45.0, 30.0],
        "longitude": [0.0, 15.0, 180.0, 345.0],
    }
    data = xr.Dataset(coords=axes, attrs={"valid_time_start": "2012-01-02"})
    for name, mean in means.items():
        dims = [dim for dim in axes if dim != "level" or name == "potential_vorticity"]
        data[name] = (dims, np.full([len(axes[dim]) for dim in dims], mean, "float32"))
    return data


@pytest.fixture(scope="module")
def providers(tmp_path_factory):
    """Every provider's files, under the paths that they have on its server."""
    root = tmp_path_factory.mktemp("providers")
    ghcn_list = samples.ghcn_list(GHCN)
    files = {
        "ch.meteoschweiz.ogd-smn/ogd-smn_meta_stations.csv": samples.meteoswiss_list(SWISS),
        "ghcnd-stations.txt": ghcn_list,
        "pub/data/ghcn/daily/ghcnd-stations.txt": ghcn_list,
        f"pub/data/ghcn/daily/all/{GHCN[0]}.dly": samples.ghcn_dly(GHCN[0], DAYS, truth(GHCN[0])),
        "RR_STAID000005.txt": samples.ecad_file(5, DAYS, truth("5")),
        "stations.txt": samples.ECAD_LIST,
        f"{DWD}/KL_Tageswerte_Beschreibung_Stationen.txt": samples.DWD_LIST,
        f"{DWD}/tageswerte_KL_00077_20100101_20121231_hist.zip": samples.zipped(
            {
                "produkt_klima_tag_00077.txt": samples.dwd_file("77", DAYS, truth("00077")),
                "Metadaten_Geraete_00077.html": "<html>",
            }
        ),
        "cwlinks/norm.daily.nao.cdas.z500.19500101_current.csv": samples.cpc_csv(DAYS, INDEX),
        "cwlinks/norm.daily.ao.cdas.z1000.19500101_current.csv": samples.cpc_csv(DAYS, -INDEX),
        "data/indices/oni.ascii.txt": samples.oni_file(range(2009, 2013), INDEX[:48].round(2)),
        "data/correlation/nina34.anom.data": samples.PSL_FILE,
        "lisird/latis/dap/nnl_tsi_P1D.csv": samples.lasp_file(DAYS, 1361 + INDEX**2),
    }
    for station in GHCN:
        files[f"csv/by_station/{station}.csv"] = samples.ghcn_csv(station, DAYS, truth(station))
    for station in SWISS:
        low, values = station.lower(), truth(station)
        for part, old, days in (
            ("historical", "previous", slice(1000)),
            ("recent", "current", slice(1000, None)),
        ):
            own = (station, DAYS[days], values[days])
            files[f"ch.meteoschweiz.ogd-smn/{low}/ogd-smn_{low}_d_{part}.csv"] = (
                samples.meteoswiss_file(*own)
            )
            files[f"ch.meteoschweiz.klima/nbcn-tageswerte/nbcn-daily_{station}_{old}.csv"] = (
                samples.nbcn_file(*own)
            )
    for name, content in files.items():
        write(root / name, content)
    flux = "vertical_integral_of_{}ward_water_vapour_flux".format
    upper = era5("6h", potential_vorticity=2e-6)
    for name, data in {
        "ar/full_37-1h-0p25deg-chunk-1.zarr-v3": era5(
            "h", convective_available_potential_energy=70, **{flux("east"): 30, flux("north"): 40}
        ),
        f"{WEATHERBENCH}-wb13-6h-1440x721_with_derived_variables.zarr": upper,
        f"{WEATHERBENCH}-6h-240x121_equiangular_with_poles_conservative.zarr": upper.transpose(
            ..., "longitude", "latitude"
        ),
    }.items():
        to_zarr(data, root / name, zarr_format=2, consolidated=True)
    return root


@pytest.fixture(scope="module")
def bucket(providers, tmp_path_factory):
    """GHCN's public bucket, on moto."""
    with s3_server(tmp_path_factory.mktemp("moto")) as s3:
        s3.fs.mkdir("noaa-ghcn-pds", acl="public-read")
        for path in [providers / "ghcnd-stations.txt", *providers.glob("csv/by_station/*")]:
            key = f"noaa-ghcn-pds/{path.relative_to(providers)}"
            s3.fs.pipe_file(key, path.read_bytes(), ACL="public-read")
        yield s3


@pytest.fixture
def folder(tmp_path, providers, web, bucket):
    """A copy of the catalog in which only the roots differ: all are on loopback."""
    shutil.copytree(providers, web.folder, dirs_exist_ok=True)
    catalog = yaml.safe_load(CATALOG)
    for entry in catalog["sources"].values():
        root = entry["parameters"]["root"]
        if root["default"].startswith("s3:"):
            entry["args"]["storage_options"]["endpoint_url"] = bucket.endpoint
        else:
            root["default"] = str(providers) if "storage_options" in entry["args"] else web.url
    text = yaml.safe_dump(catalog)
    assert set(re.findall(r"\w+://[\w.-]+", text)) == {"http://127.0.0.1", "s3://noaa-ghcn-pds"}
    return write(tmp_path / "catalog.yaml", text).parent


STATIONS = {
    "meteoswiss": "LUG",
    "meteoswiss_nbcn": "LUG",
    "ghcn": GHCN[0],
    "ghcn_dly": GHCN[0],
    "dwd": "00077",
    "ecad": "5",
}
FIRST_VALUES = {
    "nao": INDEX[1],
    "ao": -INDEX[1],
    "oni": INDEX[1].round(2),
    "nino34": 0.5,
    "tsi": 1361 + INDEX[1] ** 2,
}
GRIDS = {"era5": ("cape", 70), "era5_6h": ("pv", 2e-6), "era5_coarse": ("pv", 2e-6)}


def test_every_entry_opens_and_states_its_terms(folder, client):
    entries = yaml.safe_load(CATALOG)["sources"]
    assert entries.keys() == STATIONS.keys() | FIRST_VALUES.keys() | GRIDS.keys()
    assert all(e["metadata"]["licence"] and e["metadata"]["credit"] for e in entries.values())
    sources = Sources(str(folder), "catalog.yaml")
    for entry, station in STATIONS.items():
        parameters = {} if entry == "ecad" else {"stations": [station]}
        rain = sources.rain(job.Stations(source=entry, parameters=parameters)).sel(station=station)
        assert_array_equal(rain, truth(station))
        assert 38 < rain["latitude"] < 60 and rain["name"].item()
    for entry, value in FIRST_VALUES.items():
        assert sources.variable(job.Source(source=entry))[1] == value
    for entry, (name, value) in GRIDS.items():
        grid = sources.variable(job.Source(source=entry, variable=name))
        assert_allclose(grid.sel(longitude=-15)[0], value, rtol=1e-6)
    for entry in ("ghcn", "meteoswiss"):
        with pytest.raises(InputError, match=r"(?i)xyz.*not found"):
            sources.rain(job.Stations(source=entry, parameters={"stations": "XYZ"}))


def run(folder, name):
    small = {"model.regimes": 1, "model.lasso": 0, "model.restarts": 1, "model.criterion": "aicc"}
    off = {"uncertainty": {"bootstrap": 0, "permutations": 0}, "synchronization": False}
    path = write(folder / "job.yaml", JOBS[name])
    return fg.run(path, output=str(folder / "out"), overrides=small | off | {"report": False})


@pytest.mark.parametrize("name", ["swiss", "ghcn"])
def test_ready_jobs_find_the_events_of_the_served_rain(folder, client, name):
    stations = run(folder, name)["stations"]
    ids = yaml.safe_load(JOBS[name])["stations"]["parameters"]["stations"]
    for station in ids:
        rain = truth(station)
        expected = (rain > np.quantile(rain, 0.98) + 1e-5).sum()
        assert stations["n_events"].sel(station=station) == expected


def test_the_papers_job_runs_to_its_composites(folder, client, web):
    web.faults["/data/indices/oni.ascii.txt"] = [503]
    result = run(folder, "paper")
    assert result["stations"].sizes["station"] == 17
    assert list(result["events"]["covariate"].values) == ["humidity", "tsi", "per", "nao", "enso_3"]
    for name, value in (("upper_pv", 2), ("ivt", 50), ("cape", 70)):
        composite = result["composites"][name]["composite"]
        assert composite["longitude"].values.tolist() == [-15, 0, 15]
        assert_allclose(composite, value, rtol=1e-5)
