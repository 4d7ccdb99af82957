"""A job that is killed or stopped gives a shared cluster's workers back."""

import sys

from distributed import LocalCluster

from tests.processes import started, wait_until
from tests.test_cluster import LOOPBACK

LONG_LABELLING = """
import sys
import numpy as np
from distributed import Client
from femgpd_dask.engine.tasks import gather_tasks

def label(stations):
    from femgpd_dask.model.switching.labels import FastLabeller

    costs = np.random.default_rng(0).exponential(size=(20, 100 * stations))
    offsets, labels = 100 * np.arange(stations + 1), np.zeros(100 * stations, np.int8)
    FastLabeller(thorough=True)(costs, offsets, 5, labels)

gather_tasks(Client(sys.argv[1]), label, [5000], name="label")
"""


def test_twenty_regimes_do_not_outlive_their_driver(tmp_path):
    with LocalCluster(**LOOPBACK) as shared:
        (worker,) = shared.workers.values()
        command = [sys.executable, "-c", LONG_LABELLING, shared.scheduler_address]
        with started(command, tmp_path):
            wait_until(lambda: worker.state.executing)
        wait_until(lambda: not worker.state.executing)
