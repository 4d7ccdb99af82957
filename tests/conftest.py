import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from femgpd_dask.engine.tasks import current_client

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT"] = "false"  # Its gRPC calls are not for loopback.
os.environ["MPLBACKEND"] = "Agg"
os.environ.pop("DASK_SCHEDULER_ADDRESS", None)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of real data and published results, which cannot be redistributed."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("FEMGPD_REFERENCE_DATA", default)).resolve()
    if not (folder / "swiss" / "events.csv").exists():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"no reference data in {folder}: set FEMGPD_REFERENCE_DATA")
    return folder


@pytest.fixture(scope="module")
def client():
    """One in-process Dask client for a module's tests, to save starting one in every call."""
    with current_client() as running:
        yield running
