"""How rare a run's new events were, by the previous run's fit, and telling a webhook."""

import json
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.analysis.fitted import table_and_fit
from femgpd_dask.analysis.levels.stations import StationBasis
from femgpd_dask.pipeline.matching import RunEvents
from femgpd_dask.search.stored import fitted_model

log = logging.getLogger(__name__)

LONGEST_PERIOD = 1e6
"""Stands for any longer return period, an infinite one too."""

_TIMEOUT = 15.0


def rare_events(
    before: xr.DataTree, after: RunEvents, positions: np.ndarray, period: float
) -> tuple[list[dict], int]:
    """Those of the events at `positions` that have at least this return period, the rarest first.

    Also gives the number of them that cannot be judged, at stations that were not fitted.
    """
    if not len(positions):
        return [], 0
    new = pd.DataFrame(
        {
            "station": after.names[after.station(positions)],
            "time": after.days[positions].astype("datetime64[D]"),
            "amount": after.amounts(positions),
            "has_threshold": after.thresholds[after.station(positions)] > 0,
        }
    )
    table, fit = table_and_fit(before)
    model = fitted_model(table, fit)
    basis = StationBasis.of(table, model.recipe)
    station = pd.Index(basis.names).get_indexer(new["station"])
    # An amount and a bare excess cannot be compared.
    judged = (station >= 0) & (new["has_threshold"] == (basis.threshold[station] > 0)).to_numpy()
    new, station = new[judged], station[judged]
    passing = model.survival(station, basis.excess(new["amount"].to_numpy(), station))
    periods = 1 / np.maximum(basis.rate[station] * passing, 1 / LONGEST_PERIOD)
    rare = new.assign(return_period=periods)[periods >= period]
    rare = rare.sort_values("return_period", ascending=False, kind="stable")
    listed = [
        {
            "station": str(row["station"]),
            "time": str(row["time"])[:10],
            "amount": round(row["amount"], 2),
            "return_period": round(row["return_period"], 1),
        }
        for row in rare.to_dict("records")
    ]
    return listed, int(np.sum(~judged))


def post_summary(url: str, summary: Mapping[str, Any]) -> str:
    """Post the summary as JSON. Returns `sent`, or why it failed, which never holds the URL."""
    import requests

    try:
        # A redirect could take the summary to another host.
        with requests.post(
            url,
            json.dumps(summary).encode(),
            headers={"Content-Type": "application/json"},
            timeout=_TIMEOUT,
            allow_redirects=False,
            stream=True,
        ) as response:
            if response.status_code // 100 == 2:
                return "sent"
            outcome = f"failed: the server answered {response.status_code}"
    except (requests.RequestException, ValueError) as error:
        outcome = f"failed: {type(error).__name__}"
    log.warning("The result is stored, but posting to alerts.webhook %s.", outcome)
    return outcome
