"""Errors that are shown to users as one paragraph, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A job or an input is wrong. The message names the place and the cause; the exit code is 2."""


class RunError(RuntimeError):
    """The cluster, a server or the store failed. The job may be right; the exit code is 1."""


class RefusedError(InputError, RunError):
    """The store refuses, and will do so again: the exit code is 2."""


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
