"""Say what was left out or assumed, both in the log and in the result."""

import logging

log = logging.getLogger(__name__)


def note(notes: list[str], sentence: str, *, routine: bool = False) -> None:
    """Keep a sentence in `notes`, once, and log it: as a warning, unless it is routine."""
    if sentence not in notes:
        log.log(logging.INFO if routine else logging.WARNING, "%s", sentence)
        notes.append(sentence)
