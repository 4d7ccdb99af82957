"""Notes: plain sentences about what a reader dropped, assumed or repaired."""

import logging
from collections.abc import Iterable
from typing import Any

logger = logging.getLogger(__name__)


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
            logger.warning("%s", note)


def listed(names: Iterable[object], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    shown = [str(name) for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(count: int, noun: str) -> str:
    """`count` and the noun, in the plural where needed."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
