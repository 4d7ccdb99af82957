"""The `femgpd` command. Heavy libraries load inside the commands, so that help is quick."""

import gc
import io
import signal
import sys
import traceback
from types import FrameType

from femgpd_dask.cli.commands import app
from femgpd_dask.cli.logs import final_message
from femgpd_dask.errors import InputError, RunError


def main() -> None:
    """Run the command line. Exit 0 on success, 2 on a bad job or input, and 1 otherwise."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Names may be beyond the locale.
    signal.signal(signal.SIGTERM, _stop)
    signal.signal(signal.SIGINT, _stop)
    gc.set_threshold(50_000)  # Imports make many objects and no garbage.
    try:
        sys.exit(exit_code(sys.argv[1:]))
    finally:
        gc.freeze()  # Spares the interpreter a slow last sweep over every imported library.


def exit_code(arguments: list[str]) -> int:
    """Run one command, and report its failure as a message."""
    try:
        app(arguments, prog_name="femgpd")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except (InputError, RunError) as error:
        final_message(" ".join(str(error).split()))
        return 2 if isinstance(error, InputError) else 1
    except _Stopped as name:
        final_message(f"Stopped by {name}. The same command continues from the work that is saved.")
        return 1
    except Exception:
        final_message(f"An unexpected failure, probably a bug.\n{traceback.format_exc()}")
        return 1
    return 0


class _Stopped(BaseException):
    """Raised in the main thread by a signal, so that everything that is open closes in order."""


def _stop(number: int, _: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)  # A second signal ends the process at once.
    raise _Stopped(signal.Signals(number).name)
