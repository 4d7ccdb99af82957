"""Let a long computation end early once nobody wants its result.

Dask cannot interrupt a task. Without this, a stopped job would hold a shared cluster's workers
until its tasks had run to their ends.
"""

from collections.abc import Callable
from contextvars import ContextVar

is_abandoned: ContextVar[Callable[[], bool]] = ContextVar("is_abandoned", default=lambda: False)
"""Set by the engine around each task."""


class AbandonedError(Exception):
    """Ends a task that was cancelled."""


def stop_if_abandoned() -> None:
    """Call this in every loop that may run for seconds. Outside a task it does nothing."""
    if is_abandoned.get()():
        raise AbandonedError
