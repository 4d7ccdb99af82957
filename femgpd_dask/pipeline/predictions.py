"""`femgpd predict`: from a stored result and a file of events to a table."""

import os
from typing import Any

import pandas as pd
import xarray as xr

from femgpd_dask.analysis.levels.prediction import predict
from femgpd_dask.engine.tasks import current_client
from femgpd_dask.events.build import build_events
from femgpd_dask.events.read import event_rows
from femgpd_dask.job.inputs import Source
from femgpd_dask.job.loading import load_job
from femgpd_dask.pipeline.ingest import job_sources
from femgpd_dask.sources.access import Sources


def prediction_table(result: xr.DataTree, events: str, options: dict[str, Any]) -> pd.DataFrame:
    """One row for each event of a table, or of a job file, whose events are then extracted."""
    given: xr.Dataset | pd.DataFrame
    if events.lower().partition("?")[0].endswith((".yaml", ".yml")):
        loaded = load_job(events, storage_options=options)
        with current_client():
            given = build_events(loaded.job, job_sources(loaded))
    else:
        spec = Source(source=events, storage_options=options if "://" in events else {})
        given = event_rows(Sources(os.getcwd()), spec)
    found = predict(result, given)
    columns = {
        "station": found["station_id"].values,
        "time": found["time"].values.astype("datetime64[D]"),
        "excess": given["excess"].values,
        "return_period": found["return_period"].values,
        "log_density": found["log_density"].values,
    }
    for regime in found["regime"].values:
        own = found.sel(regime=regime)
        columns |= {f"{name}_{regime}": own[name].values for name in ("weight", "xi", "sigma")}
    return pd.DataFrame(columns)
