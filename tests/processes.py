"""Real servers and commands for tests, all on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import s3fs

BIN = Path(sys.executable).parent
SEAWEEDFS = os.environ.get("FEMGPD_SEAWEEDFS")
"""The program `weed`, if the S3 tests are to run on a real server and not on moto."""

QUIET_HTTP = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def environment(**extra):
    """This environment's commands first, and none of the user's own cloud settings."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "FSSPEC_"))}
    path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    return inherited | {"PATH": path, "AWS_EC2_METADATA_DISABLED": "true"} | extra


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def started(command, folder, **env):
    """A process in a folder of its own, logging to folder/log. It and its children end with us."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            env=environment(**env),
            stdout=log,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def finished(command, folder, **env):
    """Run a command to its end; return its exit code and all that it printed."""
    with started(command, folder, **env) as process:
        return process.wait(timeout=600), (folder / "log").read_text()


@contextmanager
def scheduler(folder):
    """`dask scheduler`; yields its process, with its address as `.address`."""
    port = free_port()
    command = ["dask", "scheduler", "--host", "127.0.0.1", "--port", port, *QUIET_HTTP]
    with started([*command, "--scheduler-file", "scheduler.json"], folder) as process:
        wait_until((folder / "scheduler.json").exists)
        process.address = f"tcp://127.0.0.1:{port}"
        yield process


def worker(address, folder, **env):
    """`dask worker` without a nanny, so that it stays dead when it is killed."""
    options = ["--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", "--name", folder.name]
    return started(["dask", "worker", address, *options, *QUIET_HTTP], folder, **env)


class S3:
    """How to reach a running S3 server, with all rights."""

    key, secret = "loopback-access-id", "loopback-s3cr3t-value"

    def __init__(self, port):
        self.endpoint = f"http://127.0.0.1:{port}"
        self.options = {"key": self.key, "secret": self.secret, "endpoint_url": self.endpoint}
        self.env = {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": self.key,
            "AWS_SECRET_ACCESS_KEY": self.secret,
        }
        self.fs = s3fs.S3FileSystem(**self.options, use_listings_cache=False)

    def upload(self, folder, prefix):
        files = (path for path in folder.rglob("*") if path.is_file())
        self.fs.pipe({f"{prefix}/{p.relative_to(folder)}": p.read_bytes() for p in files})


RIGHTS = {
    S3.key: ["Admin", "Read", "Write", "List"],
    "job": ["Read:bucket", "Write:bucket", "List:bucket"],
    "viewer": ["Read:bucket", "List:bucket"],
    "reader": ["Read:bucket"],
}
"""By access key. Only SeaweedFS enforces them."""


@contextmanager
def s3_server(folder):
    server = S3(port := free_port())
    moto = ["moto_server", "-H", "127.0.0.1", "-p", port]
    with started(_seaweedfs(folder, port) if SEAWEEDFS else moto, folder) as process:
        wait_until(lambda: is_listening(port) or process.poll() is not None)
        assert process.poll() is None, (folder / "log").read_text()
        yield server


def _seaweedfs(folder, port):
    identities = [
        {"name": key, "credentials": [{"accessKey": key, "secretKey": S3.secret}], "actions": may}
        for key, may in RIGHTS.items()
    ]
    (folder / "s3.json").write_text(json.dumps({"identities": identities}))
    ports = [
        f"{part}.port{kind}" for part in ("master", "volume", "filer") for kind in ("", ".grpc")
    ]
    options = {name: free_port() for name in [*ports, "s3.port.grpc"]} | {
        "ip": "127.0.0.1",
        "dir": folder,
        "s3.port": port,
        "s3.port.iceberg": 0,
        "s3.config": "s3.json",
        "master.peers": "none",
        "master.telemetry": "false",
        "master.volumeSizeLimitMB": 64,
        "volume.max": 100,
    }
    return [SEAWEEDFS, "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]
