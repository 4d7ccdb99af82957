"""The reference jobs from file to result, with few restarts."""

import xarray as xr

import femgpd_dask as fg
from tests.study import CATALOG, save_zarr

FEW = {
    "model": {"regimes": [1, 2], "max_switches": [0, 2], "restarts": 3, "criterion": "aicc"},
    "uncertainty": {"bootstrap": 0, "permutations": 0},
    "synchronization": {"surrogates": 0},
    "report": False,
}


def test_france_from_netcdf_and_from_a_zarr_catalog_entry(client, reference, tmp_path):
    job = reference.parent / "jobs" / "france.yaml"
    few = FEW | {"composites.resamples": 9}
    direct = fg.run(job, output=tmp_path / "direct", overrides=few)
    assert direct["events"].sizes["event"] == 7418
    assert direct["grid"]["valid"].all()
    assert direct["composites/slp"]["n_days"].min() > 0

    gauges = xr.load_dataset(reference / "stations" / "france.nc").drop_encoding()
    text = {name: v.astype(object) for name, v in gauges.variables.items() if v.dtype.kind == "U"}
    save_zarr(gauges.assign(text), tmp_path / "gauges.zarr")
    (tmp_path / "catalog.yaml").write_text(CATALOG)
    entry = {"catalog": tmp_path / "catalog.yaml", "stations.source": "gauges", "composites": None}
    cataloged = fg.run(job, output=tmp_path / "cataloged", overrides=FEW | entry)
    for group in ("events", "grid", "fit"):
        xr.testing.assert_equal(cataloged[group].to_dataset(), direct[group].to_dataset())


def test_colorado_fits(client, reference, tmp_path):
    job = FEW | {"stations": {"source": reference / "stations" / "colorado.nc"}}
    result = fg.run(job, output=tmp_path)
    assert (result["stations"]["n_events"] > 0).sum() == 64
    assert set(result["events"]["time"].dt.month.values) == set(range(4, 11))
    nll = result["grid"]["nll"].values
    assert nll[0] > nll[1] >= nll[2]
