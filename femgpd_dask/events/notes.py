"""Say what was left out or assumed, both in the log and in the result."""

import logging
from collections.abc import Iterable

log = logging.getLogger(__name__)


def note(notes: list[str], sentence: str) -> None:
    """Log a sentence and keep it in `notes`, once."""
    if sentence not in notes:
        log.info("%s", sentence)
        notes.append(sentence)


def merged(*lists: Iterable[str]) -> list[str]:
    """Several lists of notes as one, without repeats."""
    return list(dict.fromkeys(str(sentence) for notes in lists for sentence in notes))


def listing(names: Iterable[object], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    shown = [str(name) for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more
