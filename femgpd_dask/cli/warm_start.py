"""Let local workers import their libraries while the driver imports its own."""

import multiprocessing
import os
import signal
import sys

from femgpd_dask.allocator import reuse_freed_pages
from femgpd_dask.job.schema import Cluster

_THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_WORKER_IMPORTS = ["distributed", "femgpd_dask.pipeline.stages", "femgpd_dask.report.page"]


def prepare_workers(cluster: Cluster) -> None:
    """Start the server from which workers are forked, if the job will need local ones.

    Call this before Dask or NumPy is imported: both read the environment only once.
    """
    named = cluster.address or cluster.scheduler_file or cluster.class_
    if named or os.environ.get("DASK_SCHEDULER_ADDRESS") or "dask" in sys.modules:
        return
    for variable in _THREAD_POOLS:
        os.environ.setdefault(variable, "1")
    if sys.platform != "linux":  # Elsewhere, system libraries are not safe to fork.
        return
    from multiprocessing import forkserver

    method = "DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD"
    if os.environ.setdefault(method, "forkserver") == "forkserver":
        reuse_freed_pages()
        multiprocessing.set_forkserver_preload(_WORKER_IMPORTS)
        # Workers inherit this, and so leave Ctrl-C to the driver, which closes them in order.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            forkserver.ensure_running()
        finally:
            signal.signal(signal.SIGINT, handler)
