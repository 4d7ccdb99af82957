"""A driver that is killed at a chosen write to its store."""

import os
import re
import signal

import femgpd_dask.pipeline.launch  # noqa: F401  (imported once, by the fork server)
from femgpd_dask.cli import exit_code
from femgpd_dask.store import stages
from femgpd_dask.store.folder import Folder


def run_until(pattern, moment, arguments):
    """Run `femgpd ARGUMENTS`, and SIGKILL it `before` or `after` it writes a matching file."""

    def fatal(write, target):
        def wrapped(*given, **options):
            matches = re.search(pattern, given[target])
            if matches and moment == "before":
                os.kill(os.getpid(), signal.SIGKILL)
            write(*given, **options)
            if matches:
                os.kill(os.getpid(), signal.SIGKILL)

        return wrapped

    local = type(Folder.at(".").fs)
    local.pipe_file = fatal(local.pipe_file, 1)
    local.cp_file = fatal(local.cp_file, 2)
    os.replace = fatal(os.replace, 1)
    stages.SAVE_INTERVAL = 0.001
    exit_code(arguments)
