"""Compare jobs as results store them, whichever release wrote them."""

import json
from collections.abc import Iterable

from femgpd_dask.errors import InputError
from femgpd_dask.job.schema import Job

INPUT_KEYS = ("catalog", "stations", "events", "covariates", "preparation")
"""The keys that settle which events there are."""

_OPERATING_KEYS = {"name", "guard", "alerts", "cluster", "report", "output", "storage_options"}


def settings_text(stored: object, keys: Iterable[str] | None = None) -> str | None:
    """The given keys, or all that shape a result, with today's defaults; None if unreadable."""
    try:
        job = Job.checked(json.loads(str(stored)), "The stored job")
    except (InputError, ValueError):
        return None
    wanted = set(Job.model_fields) - _OPERATING_KEYS if keys is None else set(keys)
    return json.dumps(job.model_dump(mode="json", include=wanted), sort_keys=True)
