"""Log lines and progress on standard error: bars on a terminal, else plain or JSON lines."""

import datetime as dt
import json
import logging
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from femgpd_dask.redact import redact

log = logging.getLogger("femgpd_dask")

PROGRESS_INTERVAL = 10.0
_FIELDS = ("stage", "seconds", "reused", "done", "total", "awaiting", "waited")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: object) -> str:
    """Without credentials, and without characters that a terminal would act on."""
    return _CONTROL.sub("?", redact(text))


class _Lines(logging.Handler):
    """Writes to whatever standard error is at the time, since a progress bar replaces it."""

    as_json = False
    verbose = False

    def emit(self, record: logging.LogRecord) -> None:
        ours = record.name.partition(".")[0] == log.name
        # Dask reports as errors what the run recovers from or explains itself.
        minor = record.name.startswith(("distributed", "tornado", "asyncio"))
        if ours or self.verbose or (record.levelno >= logging.WARNING and not minor):
            print(self._line(record), file=sys.stderr, flush=True)

    def _line(self, record: logging.LogRecord) -> str:
        message = printable(self.format(record))
        when = dt.datetime.fromtimestamp(record.created, dt.UTC)
        level = record.levelname.lower()
        if self.as_json:
            line = {"time": when.isoformat(timespec="milliseconds"), "level": level}
            extra = {name: getattr(record, name) for name in _FIELDS if hasattr(record, name)}
            return json.dumps(line | {"logger": record.name, "message": message} | extra)
        if record.levelno >= logging.ERROR:
            return f"Error: {message}"
        marked = message if record.levelno < logging.WARNING else f"Warning: {message}"
        return f"{when.astimezone():%H:%M:%S} {marked}"


_handler = _Lines()


def start_logging(*, as_json: bool = False, verbose: bool = False) -> None:
    """Send every library's log records and warnings through one redacting handler."""
    _handler.as_json, _handler.verbose = as_json, verbose
    logging.getLogger().addHandler(_handler)
    logging.captureWarnings(True)
    log.setLevel(logging.DEBUG if verbose else logging.INFO)


def final_message(text: str) -> None:
    """Say why the command failed."""
    _handler.handle(log.makeRecord(log.name, logging.ERROR, "", 0, text, (), None))


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show the engine's progress for the block's length."""
    from femgpd_dask.engine.progress import progress_hook

    display = _bar if sys.stderr.isatty() and not _handler.as_json else _occasional_lines
    with display() as report:
        token = progress_hook.set(report)
        try:
            yield
        finally:
            progress_hook.reset(token)


@contextmanager
def _bar() -> Iterator[Callable[[str, int, int], None]]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True, soft_wrap=True)
    with progress.Progress(
        *columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False
    ) as bars:
        task = bars.add_task("", visible=False)

        def report(name: str, done: int, total: int) -> None:
            if done == 0:
                bars.reset(task)
            shown = printable(name)
            bars.update(task, description=shown, completed=done, total=total, visible=done < total)

        yield report


@contextmanager
def _occasional_lines() -> Iterator[Callable[[str, int, int], None]]:
    last = time.monotonic()

    def report(name: str, done: int, total: int) -> None:
        nonlocal last
        if 0 < done < total and time.monotonic() - last >= PROGRESS_INTERVAL:
            last = time.monotonic()
            facts = {"stage": name, "done": done, "total": total}
            log.info("%s: %d of %d tasks done.", name, done, total, extra=facts)

    yield report
