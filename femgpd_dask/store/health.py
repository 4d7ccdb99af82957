"""Whether a schedule is healthy, from its output alone."""

import datetime as dt
from collections.abc import Iterator

from femgpd_dask.store.folder import DamagedError
from femgpd_dask.store.history import History
from femgpd_dask.store.runs import RUN_ID, Record, started
from femgpd_dask.store.zarr_io import check_whole


def problems(history: History, name: str | None, max_age: dt.timedelta | None) -> list[str]:
    """What is wrong with every job in the output, or with the one named."""
    jobs = history.by_job() if name is None else {name: history.of_job(name)}
    named = {job: own for job, own in jobs.items() if job and not RUN_ID.fullmatch(job)}
    found = [history.fault] if history.fault else []
    if history.latest is None and not history.fault and history.results(history.runs):
        found.append("There is no latest.json.")
    # Launches without a name are those of release 0.1.0, and count until a job with one has run.
    for job, records in (named or {"The job": history.records}).items():
        found += (f"{job}: {problem}" for problem in _of_job(history, records, max_age))
    return found


def _of_job(history: History, records: list[Record], max_age: dt.timedelta | None) -> Iterator[str]:
    ended = [record for record in records if record["state"] != "running"]
    succeeded = [record for record in ended if record["state"] in ("complete", "unchanged")]
    if ended and ended[-1] not in succeeded:
        last = ended[-1]
        state = last["state"] if last["state"] == "failed" else f"was {last['state']}"
        yield f"its last launch, {last['run']}, {state}. {last.get('error', '')}".rstrip()
    if not (results := history.results(records)):
        yield "it has no complete run."
        return
    try:
        check_whole(history.store(results[0]))
    except DamagedError as error:
        yield str(error)
    good = max(started(record) for record in [results[0], *succeeded])
    if max_age is not None and dt.datetime.now(dt.UTC) - good > max_age:
        yield f"no launch has succeeded since {good:%Y-%m-%d %H:%M} UTC, which is beyond --max-age."
