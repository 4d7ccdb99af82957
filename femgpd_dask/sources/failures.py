"""Retry what may pass, and turn every other failure to read into a clear error."""

import logging
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import TypeVar

from femgpd_dask.errors import InputError, RunError
from femgpd_dask.remote import cause_text, is_absent, is_denied, is_outage, retry_after
from femgpd_dask.stopping import stop_if_abandoned
from femgpd_dask.waiting import awaiting

logger = logging.getLogger(__name__)

T = TypeVar("T")

RETRY_WAITS: tuple[float, ...] = (0.5, 2.0, 5.0)
"""Seconds before each further attempt at a remote read, unless the server asks for more."""

LONGEST_WAIT = 300.0


def reading(name: str, remote: bool, action: Callable[[], T]) -> T:
    """The result of `action`, which reads the source `name`.

    A missing, forbidden or damaged source is an `InputError`. A server or network that still fails
    after the retries is a `RunError`.
    """
    waits = list(RETRY_WAITS)
    while True:
        try:
            with awaiting(name) if remote else nullcontext():
                return action()
        except (InputError, RunError, MemoryError):
            raise
        except Exception as error:
            cause, asked = cause_text(error), retry_after(error)
            refusal = _lasting(error, remote, cause)
        # Raised out here, so as not to hold the library's error, which a worker may fail to pickle.
        if refusal:
            raise InputError(f"{name} {refusal}")
        if asked > LONGEST_WAIT:
            raise RunError(
                f"{name} could not be read ({cause}). The server asks for a pause of "
                f"{asked:,.0f} s: try again then."
            )
        if not waits:
            raise RunError(
                f"{name} could not be read in {len(RETRY_WAITS) + 1} attempts ({cause}). "
                "The server or the network may be down: try again later."
            )
        wait = max(waits.pop(0), asked)
        logger.warning("Reading %s failed (%s); trying again in %.3g s.", name, cause, wait)
        _pause(name, wait)


def _pause(name: str, seconds: float) -> None:
    end = time.monotonic() + seconds
    with awaiting(f"the next attempt at {name}"):
        while (left := end - time.monotonic()) > 0:
            stop_if_abandoned()
            time.sleep(min(left, 1))


def _lasting(error: Exception, remote: bool, cause: str) -> str | None:
    """What to say about a failure that a retry cannot mend; None if one might."""
    if is_absent(error):
        return "was not found on the server: it does not exist." if remote else "does not exist."
    if is_denied(error):
        hint = " Check the address, and the credentials in storage_options." if remote else ""
        return f"may not be read ({cause}).{hint}"
    if isinstance(error, ImportError):
        return f"needs a package that is not installed ({cause})."
    # HDF5 reports a damaged file as a plain OSError without a number.
    damaged = type(error) is OSError and error.errno is None and "synchronously" in str(error)
    if remote and not damaged and (is_outage(error) or isinstance(error, OSError)):
        return None
    return f"could not be read ({cause}). It may be damaged or cut short."
