"""Notes: plain sentences on what was dropped, assumed or repaired, for the log and the result.

An xarray or pandas object carries its notes in `attrs["notes"]`. Code that has no such object yet
calls `note`, and whoever makes the object gathers them with `collected`.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

log = logging.getLogger(__name__)

CRITERIA = {"cv": "Held-out NLL", "aic": "AIC", "aicc": "AICc", "bic": "BIC"}
"""What the verdict and the report call each criterion."""

_collection: ContextVar[list[str]] = ContextVar("notes")


@contextmanager
def collected(earlier: Iterable[str] = ()) -> Iterator[list[str]]:
    """A list that starts with the `earlier` notes, and gains those made within the block."""
    notes = list(earlier)
    token = _collection.set(notes)
    try:
        yield notes
    finally:
        _collection.reset(token)


def note(sentence: str, *, routine: bool = False) -> None:
    """Collect a sentence, once, and log it: as a warning, unless it is routine."""
    if sentence not in _collection.get([]):
        log.log(logging.INFO if routine else logging.WARNING, "%s", sentence)
        carry([sentence])


def carry(sentences: Iterable[str]) -> None:
    """Collect notes without logging them, since that is done elsewhere."""
    notes = _collection.get([])
    notes += [sentence for sentence in sentences if sentence not in notes]


def notes_of(obj: Any) -> list[str]:
    """A copy of the notes in an xarray or pandas object's attributes."""
    notes = obj.attrs.get("notes", [])
    return [notes] if isinstance(notes, str) else [str(note) for note in notes]


def add_notes(obj: Any, *notes: str) -> None:
    """Append the notes that `obj` does not have yet. Lists shared with other objects stay apart."""
    obj.attrs["notes"] = list(dict.fromkeys([*notes_of(obj), *notes]))


def log_notes(notes: Iterable[str], said: set[str]) -> None:
    """Log each note that is not in `said`, and add it there."""
    for note in notes:
        if note not in said:
            said.add(note)
            log.warning("%s", note)


def listed(names: Iterable[object], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    shown = [str(name) for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(count: int, noun: str) -> str:
    """`count` and the noun, in the plural where needed."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
