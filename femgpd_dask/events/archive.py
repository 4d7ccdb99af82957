"""The seam at which a stored copy can stand in for a source."""

import hashlib
import json
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from pydantic import BaseModel

from femgpd_dask.events.daily import Daily
from femgpd_dask.job.inputs import Source
from femgpd_dask.redact import without_secrets
from femgpd_dask.sources.access import Sources

Needed = Callable[[Daily], np.ndarray]
"""The days that will be read, which may depend on what the source covers."""


@runtime_checkable
class Archive(Protocol):
    """Sources that keep daily values, or account for them."""

    def daily(self, what: str, key: str, open_source: Callable[[], Daily], needed: Needed) -> Daily:
        """The values known by `key`, or else `open_source()`. `what` names them in messages."""


class WrappedSources(Sources):
    """The base of an archive: it reads as `inner` does, and shares what that has opened."""

    def __init__(self, inner: Sources) -> None:
        vars(self).update(vars(inner))
        self.inner = inner

    def station_list(self, spec: Source) -> pd.DataFrame:
        return self.inner.station_list(spec)

    def event_rows(self, spec: Source) -> pd.DataFrame:
        return self.inner.event_rows(spec)


def open_daily(
    sources: object,
    what: str,
    identity: list[Any],
    open_source: Callable[[], Daily],
    needed: Needed,
) -> Daily:
    """Open daily values through the sources' archive, if they have one.

    `identity` holds everything that a day's values depend on. Only the needed days may be read.
    """
    if isinstance(sources, Archive):
        return sources.daily(what, identity_key(identity), open_source, needed)
    return open_source()


def identity_key(identity: list[Any]) -> str:
    """A short name for settings, which stays the same when their credentials change."""
    plain = [item.model_dump() if isinstance(item, BaseModel) else item for item in identity]
    text = json.dumps(without_secrets(plain), sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:20]
