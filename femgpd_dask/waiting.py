"""A heartbeat in the log that says what is being waited for."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

log = logging.getLogger(__name__)

HEARTBEAT = 30.0
"""Seconds between lines about a wait."""


@dataclass(eq=False)
class Wait:
    """`what` follows "waiting for", and may be changed while the wait lasts."""

    what: str
    since: float = field(default_factory=time.monotonic)


_waits: list[Wait] = []
_lock = threading.Lock()
_beating = threading.Event()


@contextmanager
def awaiting(what: str) -> Iterator[Wait]:
    """For the block's length, the heartbeat names `what`, unless a later wait has lasted too."""
    wait = Wait(what)
    with _lock:
        _waits.append(wait)
        if not _beating.is_set():
            _beating.set()
            threading.Thread(target=_beat, name="heartbeat", daemon=True).start()
    try:
        yield wait
    finally:
        with _lock:
            _waits.remove(wait)


def _beat() -> None:
    last = time.monotonic()
    while True:
        time.sleep(min(1.0, HEARTBEAT / 4))
        now = time.monotonic()
        with _lock:
            lasting = [wait for wait in _waits if now - wait.since >= HEARTBEAT / 2]
        if lasting and now - last >= HEARTBEAT:
            last, wait = now, lasting[-1]
            facts = {"awaiting": wait.what, "waited": round(now - wait.since)}
            log.info("Waiting for %s, for %d s now.", *facts.values(), extra=facts)
