"""The `femgpd` command. Heavy libraries load inside the commands, so that help is quick."""

import gc
import io
import json
import signal
import sys
import traceback
from types import FrameType

from femgpd_dask.cli.commands import app
from femgpd_dask.cli.logs import final_message
from femgpd_dask.errors import InputError, RunError, failure_facts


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
        return 0
    except SystemExit as leaving:
        if leaving.code != 2:
            return int(leaving.code or 0)
        failure: BaseException = InputError("The command line is wrong: see standard error.")
    except (InputError, RunError) as error:
        failure = error
        final_message(" ".join(str(error).split()))
    except MemoryError as error:
        failure = error
        final_message(f"The job ran out of memory. {error}".rstrip())
    except _Stopped as name:
        failure = name
        final_message(f"Stopped by {name}. The same command continues from the work that is saved.")
    except Exception as error:
        failure = error
        final_message(f"An unexpected failure, probably a bug.\n{traceback.format_exc()}")
    facts = failure_facts(failure)
    if "--json" in arguments:
        print(json.dumps(getattr(failure, "record", facts) | {"new": False}, indent=2))
    return facts["exit_code"]


class _Stopped(BaseException):
    """Raised in the main thread by a signal, so that everything that is open closes in order."""


def _stop(number: int, _: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)  # A second signal ends the process at once.
    raise _Stopped(signal.Signals(number).name)
