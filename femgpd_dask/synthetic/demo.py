"""The demo's files: synthetic data in Zarr, an Intake catalog, a job and the planted truth."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment

from femgpd_dask.errors import InputError
from femgpd_dask.synthetic.network import QUANTILE, simulate_network
from femgpd_dask.synthetic.reanalysis import simulate_reanalysis

_MARK = "# Written by femgpd demo. All data here are synthetic: nothing was measured.\n"
_NOTE = "These data are synthetic: they come from femgpd demo, and nothing was measured."
_CHUNK_DAYS = 1096

_ENTRIES = {
    "gauges": "Synthetic daily rain, humidity and lightning at made-up stations",
    "indices": "A synthetic daily circulation index",
    "reanalysis": "Synthetic daily fields in the layout of ERA5",
}

_ENTRY = """\
  {name}:
    description: {description}
    driver: femgpd_dask.sources.drivers.Zarr
    args:
      urlpath: "{{{{ CATALOG_DIR }}}}/{name}.zarr"
"""

_JOB = """\
# Two regimes are planted, with four switches at each station; truth.zarr holds them.
# The stations differ in size, the scale has a season, and the readings are rounded.
catalog: catalog.yaml
stations:
  source: gauges
  variable: pr
  threshold: {{quantile: {quantile}}}
covariates:
  humidity: {{source: gauges, variable: humidity}}
  oscillation: {{source: indices, variable: oscillation}}
model:
  preset: regional
  regimes: [1, 2, 3]
  max_switches: [2, 4, 8]
  restarts: 20
composites:
  stations: [{station}]
  fields:
    ivt: {{source: reanalysis, derive: ivt}}
    upper_pv: {{source: reanalysis, derive: upper_pv}}
    cape: {{source: reanalysis, variable: convective_available_potential_energy}}
contrasts:
  lightning: {{source: gauges, variable: lightning, above: 5}}
"""


def write_demo(folder: Path, *, seed: int = 0, stations: int = 17, years: int = 30) -> Path:
    """Write the demo into `folder` and return its job file. Only an earlier demo is overwritten."""
    folder = Path(folder)
    _refuse_to_overwrite(folder)
    rng = np.random.default_rng(seed)
    network = simulate_network(rng, stations, years)
    stores = {
        "gauges": network[["pr", "humidity", "lightning"]],
        "indices": network[["oscillation"]],
        "reanalysis": simulate_reanalysis(rng, network),
        "truth": network[["regime", "region", "threshold", "size"]],
    }
    entries = "".join(_ENTRY.format(name=name, description=text) for name, text in _ENTRIES.items())
    job = _JOB.format(quantile=QUANTILE, station=network["station"].values[-1])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "catalog.yaml").write_text(f"{_MARK}sources:\n{entries}", encoding="utf-8")
        (folder / "job.yaml").write_text(_MARK + job, encoding="utf-8")
        for name, data in stores.items():
            _write_store(data, folder / f"{name}.zarr")
    except OSError as error:
        raise InputError(f"Cannot write the demo to {folder}: {error.strerror}.") from None
    return folder / "job.yaml"


def recovered(folder: Path, result: xr.DataTree) -> float:
    """The share of the result's labels that are the planted ones, under the best renumbering."""
    with xr.open_zarr(Path(folder) / "truth.zarr", consolidated=False, chunks=None) as truth:
        days = truth.indexes["time"].get_indexer(pd.DatetimeIndex(result["events/time"].values))
        stations = truth.indexes["station"].get_indexer(result["events/station_id"].values)
        if min(days.min(), stations.min()) < 0:
            raise InputError(f"The result has events that are not from the demo in {folder}.")
        planted = truth["regime"].values[days, stations]
    counts = pd.crosstab(planted, result["fit/label"].values).to_numpy()
    return float(counts[linear_sum_assignment(counts, maximize=True)].sum() / len(planted))


def _refuse_to_overwrite(folder: Path) -> None:
    texts = [folder / "catalog.yaml", folder / "job.yaml"]
    foreign = [
        path
        for path in texts
        if path.exists()
        and not (path.is_file() and path.read_bytes().startswith(_MARK[:-1].encode()))
    ]
    if not texts[0].exists():
        stores = [folder / f"{name}.zarr" for name in (*_ENTRIES, "truth")]
        foreign += [path for path in stores if path.exists()]
    if foreign:
        raise InputError(
            f"{foreign[0]} exists and is not from an earlier demo, so it is left as it is. "
            "Give the demo another folder."
        )


def _write_store(data: xr.Dataset, path: Path) -> None:
    encoding = {
        name: {"chunks": (_CHUNK_DAYS, *array.shape[1:])}
        for name, array in data.data_vars.items()
        if "time" in array.dims
    }
    data = data.assign_attrs(title="femgpd demo", notes=[_NOTE])
    data.to_zarr(path, mode="w", zarr_format=3, consolidated=False, encoding=encoding)
