"""Who is told as tasks finish, and what a call from Python shows by default."""

import sys
import time
from collections.abc import Callable
from contextvars import ContextVar

Progress = Callable[[str, int, int], None]
"""Called with (stage, tasks done, tasks in all)."""

DELAY = 2.0
"""A stage that ends sooner shows nothing."""

_REDRAW = 0.25
_BAR = 20


class _Line:
    """One line that is redrawn and then wiped, which terminals and notebooks both understand."""

    def __init__(self) -> None:
        self._due, self._width = 0.0, 0

    def __call__(self, stage: str, done: int, total: int) -> None:
        now = time.monotonic()
        if done == 0 or done >= total:
            self._due = now + DELAY
            if self._width:
                self._draw("")
        elif now >= self._due and _is_watched():
            self._due, filled = now + _REDRAW, _BAR * done // total
            name = "".join(filter(str.isprintable, stage))
            self._draw(f"{name} [{'#' * filled:{_BAR}}] {done:,} of {total:,}")

    def _draw(self, text: str) -> None:
        sys.stderr.write(f"\r{text:{self._width}}" + ("" if text else "\r"))
        sys.stderr.flush()
        self._width = len(text)


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell, and not a log."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


_LINE = _Line()

progress_hook: ContextVar[Progress | None] = ContextVar("progress_hook", default=_LINE)
"""None shows nothing."""


def report_progress(stage: str, done: int, total: int) -> None:
    """Tell whoever shows progress."""
    if hook := progress_hook.get():
        hook(stage, done, total)
