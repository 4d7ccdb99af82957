"""The deployment files against their schemas, and against the promises that the manual makes."""

import re
import shutil
import subprocess
import tomllib
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import pytest
import yaml
from dask_jobqueue.slurm import SLURMJob
from kubernetes_validate import ValidationError, validate

from femgpd_dask import __version__
from femgpd_dask.job.loading import load_job
from tests.processes import BIN

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
CRDS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"


def closed(schema):
    """The schema with unknown properties forbidden, where Kubernetes would drop them silently."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
    return schema


def kubernetes_problems(path):
    try:
        for manifest in yaml.safe_load_all(path.read_text()):
            if manifest["apiVersion"] != "kubernetes.dask.org/v1":
                validate(manifest, "1.31", strict=True)
                continue
            crd = distribution("dask-kubernetes").locate_file(CRDS) / manifest["kind"].lower()
            versions = yaml.load(crd.with_suffix(".yaml").read_text(), yaml.CSafeLoader)["spec"]
            schema = closed(versions["versions"][0]["schema"]["openAPIV3Schema"])
            jsonschema.Draft4Validator(schema["properties"]["spec"]).validate(manifest["spec"])
    except (ValidationError, jsonschema.ValidationError) as error:
        return str(error)
    return ""


def tool(*command):
    def problems(path):
        done = subprocess.run([*command, path], capture_output=True, text=True)
        return done.stdout + done.stderr if done.returncode else ""

    return problems


def systemd_problems(path):
    """systemd only warns of an unknown key, so any line about our units counts."""
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    service = path.with_suffix(".service")
    service.write_text(service.read_text().replace("/opt/femgpd/bin", str(BIN)))
    done = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    return "\n".join(
        line for line in done.stderr.splitlines() if done.returncode or "femgpd" in line
    )


COMPOSE = tool(BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec")


@pytest.mark.parametrize(
    ("name", "problems", "right", "typo"),
    [
        ("Dockerfile", tool(BIN / "hadolint"), "WORKDIR", "WORKDRI"),
        ("compose.yaml", COMPOSE, "depends_on", "depend_on"),
        ("kubernetes/namespace.yaml", kubernetes_problems, "policyTypes", "policyType"),
        ("kubernetes/cronjob.yaml", kubernetes_problems, "backoffLimit", "backofLimit"),
        ("kubernetes/cluster.yaml", kubernetes_problems, "runAsNonRoot", "runAsNonroot"),
        ("slurm/femgpd.sbatch", tool(BIN / "shellcheck"), '"$private/key', '"$privat/key'),
        ("systemd/femgpd.service", systemd_problems, "PrivateTmp", "PrivateTemp"),
        ("systemd/femgpd.timer", systemd_problems, "Persistent", "Persistant"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_is_valid_and_a_typo_in_it_is_not(tmp_path, name, problems, right, typo):
    path = shutil.copytree(DEPLOY, tmp_path / "deploy") / name
    assert problems(path) == ""
    path.write_text(path.read_text().replace(right, typo, 1))
    assert problems(path) != ""


def test_nothing_publishes_a_scheduler_or_holds_a_secret():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert {name: s["ports"] for name, s in services.items() if "ports" in s} == {
        "store": ["127.0.0.1:7070:7070"]
    }
    manifests = "".join(path.read_text() for path in DEPLOY.glob("kubernetes/*"))
    assert not re.search(
        r"LoadBalancer|NodePort|host(Port|Network)|kind: (Secret|Ingress)", manifests
    )


def test_the_image_is_of_this_release_and_does_not_run_as_root():
    text = "".join(path.read_text() for path in DEPLOY.rglob("*") if path.is_file())
    assert set(re.findall(r"femgpd-dask:(\S+)", text)) == {__version__}
    image = (DEPLOY / "Dockerfile").read_text()
    assert re.findall(r"^USER (.*)", image, re.MULTILINE) == ["10001:10001"]
    copied = " ".join(re.findall(r"^COPY (?!--)(.*) \S+$", image, re.MULTILINE)).split()
    assert [name for name in copied if not (ROOT / name).exists()] == []
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    assert {"dashboard"} <= set(re.search(r'"\.\[(.*)\]"', image)[1].split(",")) <= set(extras)


def test_the_jobqueue_section_renders_a_batch_script():
    section = yaml.safe_load((DEPLOY / "slurm/jobqueue.yaml").read_text())
    options = load_job(section | {"events": {"source": "x"}}).job.cluster.options
    of_jobs = {k: v for k, v in options.items() if k not in ("security", "scheduler_options")}
    script = SLURMJob("tls://127.0.0.1:1", name="w", **of_jobs).job_script()
    assert "--cpus-per-task=8" in script
    assert "--nthreads 1 " in script
