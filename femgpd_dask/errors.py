"""Errors that are shown to users as one paragraph, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

from femgpd_dask.redact import redact


class InputError(ValueError):
    """A job or an input is wrong. The message names the place and the cause; the exit code is 2."""


class RunError(RuntimeError):
    """The cluster, a server or the store failed. The job may be right; the exit code is 1."""


class RefusedError(InputError, RunError):
    """The store refuses, and will do so again: the exit code is 2."""


def failure_facts(error: BaseException) -> dict[str, Any]:
    """What a record says of a failure, or of a stop by signal."""
    return {
        "state": "failed" if isinstance(error, Exception) else "stopped",
        "error": " ".join(redact(error).split()) or type(error).__name__,
        "exit_code": 2 if isinstance(error, InputError) else 1,
    }


def suggestion(word: str, known: Iterable[object], most: int = 12) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    names = [str(name) for name in known]
    by_lower = {name.lower(): name for name in names}
    if near := get_close_matches(word.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[near[0]]!r}?"
    if not names:
        return "There are none."
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return f"Choose from {', '.join(names[:most])}{more}."
