"""What a job will cost, and whether it can fit in memory: for `check`, and before a run."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from distributed import Client
from distributed.system import MEMORY_LIMIT
from rich.filesize import decimal

from femgpd_dask.analysis.synchronization.partners import sync_cost_warnings, sync_memory
from femgpd_dask.errors import InputError
from femgpd_dask.events.daily import Daily
from femgpd_dask.events.period import period_days
from femgpd_dask.job.schema import Job
from femgpd_dask.pipeline.planning import Plan
from femgpd_dask.pipeline.volume import Opened

HEAVY_BYTES = 5 * 10**9
"""Above this, a source is warned of, and `check` does not read covariates to count the events."""

_EVENT_BYTES = 64
"""Its station, day and excess, as drafted and in the table; its fitted shape and scale."""

_SAMPLED_DAYS = 32


class Need(NamedTuple):
    """Bytes that one process must hold at once, at the least, and how to need fewer."""

    size: int
    what: str
    remedy: str


def volume_warnings(sources: list[Opened]) -> list[str]:
    return [
        f"{source.label} reads {decimal(source.size)}. Shorten stations.period, choose a coarser "
        "source (for a composite, lower composites.climatology_days or set composites.anomalies: "
        "false), or run `femgpd ingest` so that it is read only once."
        for source in sources
        if source.size > HEAVY_BYTES
    ]


def work_warnings(job: Job, table: xr.Dataset, work: Plan) -> list[str]:
    if job.synchronization is None:
        return work.warnings
    return work.warnings + sync_cost_warnings(*table_size(table), job.synchronization)


def table_size(table: xr.Dataset) -> tuple[int, int]:
    """The stations that have events, and the events."""
    return int(np.count_nonzero(table["n_events"])), table.sizes["event"]


def driver_needs(job: Job, stations: int, events: int) -> list[Need]:
    """Lower bounds, so that a job that could run is never refused."""
    model = job.model
    cells = sum(1 if count == 1 else len(set(model.max_switches)) for count in set(model.regimes))
    cells *= len(set(model.lasso)) * max(1, len(model.covariate_sets))
    return [
        Need(
            events * (_EVENT_BYTES + 8 * len(job.covariates)),
            f"{events:,} events",
            "Raise stations.threshold, or split the network with stations.box or stations.include",
        ),
        Need(
            events * cells,
            f"the labels of {cells:,} candidate models",
            "Shorten model.regimes, model.max_switches or model.lasso",
        ),
        Need(
            4 * job.uncertainty.bootstrap * stations * len(model.station_effects),
            f"the station effects of {job.uncertainty.bootstrap:,} replicates",
            "Lower uncertainty.bootstrap",
        ),
        Need(
            sync_memory(stations, events, job.synchronization) if job.synchronization else 0,
            f"the synchronization of {stations:,} stations",
            "Lower synchronization.neighbours",
        ),
    ]


def check_memory(job: Job, stations: int, events: int, client: Client | None = None) -> None:
    """Refuse a job that cannot fit into this process or, given their client, into the workers."""
    needs = driver_needs(job, stations, events)
    if (total := sum(need.size for need in needs)) > MEMORY_LIMIT:
        largest = max(needs)
        raise InputError(
            f"The job needs at least {decimal(total)} of memory on this machine, which allows "
            f"{decimal(MEMORY_LIMIT)}. Of that, {decimal(largest.size)} are for {largest.what}. "
            f"{largest.remedy}, or use a larger machine."
        )
    if client is None or (regimes := max(job.model.regimes)) == 1:
        return
    workers = client.sync(client.scheduler.identity, n_workers=-1)["workers"].values()
    limit = max((worker["memory_limit"] or np.inf for worker in workers), default=np.inf)
    # An excess, a row of the design, and a cost under each regime.
    if (size := 8 * events * (2 + regimes)) > limit:
        raise InputError(
            f"A fit of {regimes} regimes to {events:,} events needs at least {decimal(size)} of "
            f"memory on a worker, and the largest allows {decimal(int(limit))}. Raise their "
            "--memory-limit, start fewer with --workers, or lower model.regimes."
        )


def check_memory_unread(job: Job, rain: Daily) -> None:
    """Refuse rain whose events cannot fit, before it is read. A few days show what is observed."""
    assert job.stations is not None
    days = rain.covered(period_days(rain, job.stations))
    quantile, value = job.stations.threshold.quantile, job.stations.threshold.value
    # Ties and storms of several days thin the events, and a sample may mislead: so take half.
    most = rain.width * len(days) * (1 - (quantile or 0)) / 2
    if sum(need.size for need in driver_needs(job, 0, int(most))) <= MEMORY_LIMIT:
        return
    sample = np.unique(days[np.linspace(0, len(days) - 1, _SAMPLED_DAYS).astype(int)])
    least = -np.inf if value is None else value
    found = sum(np.count_nonzero(tile.values > least) for tile in rain.read(sample, "sample days"))
    check_memory(job, 0, int(most * found / (rain.width * len(sample))))
