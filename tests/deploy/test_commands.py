"""The commands inside the deployment files, run for real with their hosts moved to loopback."""

import json
import re
import shlex
import shutil
from contextlib import ExitStack
from pathlib import Path
from urllib.request import urlopen

import pytest
import yaml

import femgpd_dask as fg
from tests.processes import finished, free_port, s3_server, started
from tests.study import QUICK, write_study

DEPLOY = Path(__file__).parents[2] / "deploy"
SMALLEST = QUICK | {"model": {"regimes": 1, "criterion": "bic"}}


def local(words, replacements):
    pattern = "|".join(map(re.escape, replacements))
    return [re.sub(pattern, lambda found: str(replacements[found[0]]), word) for word in words]


def run_beside(helpers, driver, folder, env, dashboard):
    """Start the helpers and the driver together, as an orchestrator would."""
    with ExitStack() as stack:
        for name, command in helpers.items():
            stack.enter_context(started(command, folder / name, **env))
        code, log = finished(driver, folder / "driver", **env)
        assert code == 0, log
        for path, content in [("metrics", b"dask_scheduler_workers"), ("status", b"Bokeh")]:
            with urlopen(f"http://127.0.0.1:{dashboard}/{path}", timeout=60) as page:
                assert content in page.read()
    assert "Connected to 1 worker" in log


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as server:
        yield server


def has_result(s3):
    return fg.open_result("s3://femgpd/results", storage_options=s3.options)["fit"].attrs["regimes"]


@pytest.mark.s3
def test_compose_and_kubernetes(s3, tmp_path):
    job = write_study(tmp_path / "study", SMALLEST)
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert set(s3.env) <= set(services["driver"]["environment"])
    places = {"//scheduler": "//127.0.0.1", "8786": free_port(), "/study": job.parent}
    places |= {"0.0.0.0": "127.0.0.1", "8787": free_port()}
    commands = {name: local(service["command"], places) for name, service in services.items()}
    commands["scheduler"][commands["scheduler"].index("--host") + 1] = "127.0.0.1"
    assert finished(commands["bucket"], tmp_path / "bucket", **s3.env) == (0, "")
    helpers = {name: commands[name] for name in ("scheduler", "worker")}
    run_beside(helpers, commands["driver"], tmp_path / "compose", s3.env, places["8787"])
    assert has_result(s3)

    # The same job from the same bucket, so this launch finds the first one's result up to date.
    s3.upload(job.parent, "femgpd")
    cluster = next(yaml.safe_load_all((DEPLOY / "kubernetes/cluster.yaml").read_text()))["spec"]
    cron = yaml.safe_load((DEPLOY / "kubernetes/cronjob.yaml").read_text())["spec"]
    driver = cron["jobTemplate"]["spec"]["template"]["spec"]["containers"][0]
    places = {"$(POD_IP)": "127.0.0.1", "femgpd-scheduler": "127.0.0.1", "$(DASK_WORKER_NAME)": "w"}
    places |= {"0.0.0.0": "127.0.0.1", "8786": free_port(), "8787": free_port()}
    env = {item["name"]: local([item["value"]], places)[0] for item in driver["env"]}
    helpers = {n: local(cluster[n]["spec"]["containers"][0]["args"], places) for n in helpers}
    run_beside(helpers, driver["args"], tmp_path / "kubernetes", s3.env | env, places["8787"])
    assert '"new": false' in (tmp_path / "kubernetes/driver/log").read_text()


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_the_slurm_script_over_tls(tmp_path):
    job = write_study(tmp_path, SMALLEST)
    srun = 'srun() { while [[ $1 == -* ]]; do shift; done; exec "$@"; }; source "$0" "$@"'
    command = ["bash", "-c", srun, DEPLOY / "slurm/femgpd.sbatch", job]
    code, log = finished(command, tmp_path, SLURMD_NODENAME="127.0.0.1", SLURM_NTASKS="1")
    assert code == 0, log
    assert "tls://127.0.0.1" in log
    assert "tcp://" not in log
    assert fg.open_result(tmp_path / "results")["fit"].attrs["regimes"] == 1
    assert not list(tmp_path.glob(".femgpd-*"))


def test_the_systemd_service_and_the_images_default_command(tmp_path):
    write_study(tmp_path, SMALLEST)
    unit = (DEPLOY / "systemd/femgpd.service").read_text()
    places = {"/opt/femgpd/bin/": "", "/etc/femgpd": tmp_path, "/var/lib/femgpd": tmp_path}
    commands = [local(shlex.split(line), places) for line in re.findall("ExecStart=(.*)", unit)]
    commands.append(json.loads(re.search("CMD (.*)", (DEPLOY / "Dockerfile").read_text())[1]))
    for command in commands:
        code, log = finished(command, tmp_path / "service")
        assert code == 0, log
    assert fg.open_result(tmp_path / "results")["fit"].attrs["regimes"] == 1
