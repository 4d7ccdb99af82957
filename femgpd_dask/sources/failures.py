"""Retry what may pass, and turn every other failure to read into a clear error."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from femgpd_dask.errors import InputError, RunError
from femgpd_dask.redact import redact

logger = logging.getLogger(__name__)

T = TypeVar("T")

RETRY_WAITS: tuple[float, ...] = (0.5, 2.0, 5.0)
"""Seconds before each further attempt at a remote read."""

_NETWORK_LIBRARIES = {"aiohttp", "aiobotocore", "botocore", "gcsfs", "google", "requests"}


def reading(name: str, remote: bool, action: Callable[[], T]) -> T:
    """The result of `action`, which reads the source `name`.

    A missing, forbidden or damaged source is an `InputError`. A server or network that still fails
    after the retries is a `RunError`.
    """
    waits = list(RETRY_WAITS)
    while True:
        try:
            return action()
        except (InputError, RunError, MemoryError):
            raise
        except Exception as error:
            cause = " ".join(redact(f"{type(error).__name__}: {error}").split())[:300].rstrip(".")
            refusal = _lasting(error, remote, cause)
        # Raised out here, so as not to hold the library's error, which a worker may fail to pickle.
        if refusal:
            raise InputError(f"{name} {refusal}")
        if not waits:
            raise RunError(
                f"{name} could not be read in {len(RETRY_WAITS) + 1} attempts ({cause}). "
                "The server or the network may be down: try again later."
            )
        logger.warning("Reading %s failed (%s); trying again.", name, cause)
        time.sleep(waits.pop(0))


def _lasting(error: Exception, remote: bool, cause: str) -> str | None:
    """What to say about a failure that a retry cannot mend; None if one might."""
    status = getattr(error, "status", None) or getattr(error, "code", None)
    if isinstance(error, FileNotFoundError) or status in (404, 410):
        return "was not found on the server." if remote else "does not exist."
    denied = isinstance(error, PermissionError) or "Credentials" in type(error).__name__
    if denied or status in (401, 403):
        hint = " Check the credentials in storage_options." if remote else ""
        return f"may not be read ({cause}).{hint}"
    if isinstance(error, ImportError):
        return f"needs a package that is not installed ({cause})."
    # HDF5 reports a damaged file as a plain OSError without a number.
    damaged = type(error) is OSError and error.errno is None and "synchronously" in str(error)
    network = type(error).__module__.partition(".")[0] in _NETWORK_LIBRARIES
    if remote and not damaged and (network or isinstance(error, OSError)):
        return None
    return f"could not be read ({cause}). It may be damaged or cut short."
