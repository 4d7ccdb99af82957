import codecs
import datetime as dt
import json
from pathlib import Path

import fsspec
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from femgpd_dask import InputError
from femgpd_dask.job.loading import load_job, parse_setting, parse_storage_options
from femgpd_dask.job.schema import Job
from tools import job_reference

TEXT = """\
# Zürich
stations:
  source: rain.csv
  include: [NO, 010, 1e3, 1.10, NULL, 12:30, Säntis]
  period: [1981-01-01, 2012-12-31]
model:
  regimes: 2
  lasso: [0, 1e-3]
"""


@pytest.fixture
def load(tmp_path):
    def load(content, *settings, **keywords):
        path = tmp_path / "job.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_job(path, overrides=map(parse_setting, settings), **keywords)

    return load


def test_ids_stay_text_and_numbers_become_numbers(load):
    job = load(TEXT).job
    assert job.stations.include == ["NO", "010", "1e3", "1.10", "NULL", "12:30", "Säntis"]
    assert job.stations.period == (dt.date(1981, 1, 1), dt.date(2012, 12, 31))
    assert (job.model.regimes, job.model.lasso) == ([2], [0, 0.001])


@given(st.from_regex(r"[0-9A-Za-z][0-9A-Za-z_.+]{0,8}", fullmatch=True))
def test_any_unquoted_id_survives(name):
    setting = parse_setting(f"stations.include=[{name}]")
    assert load_job({"stations": {"source": "x"}}, overrides=[setting]).job.stations.include == [
        name
    ]


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-32"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        f"---\n{TEXT}...\n",
        f"```yaml\n{TEXT}```\n".replace(" ", "\xa0"),
        "# Genève\n".encode("cp1252") + TEXT.encode(),
        TEXT.replace("1981-01-01, 2012-12-31", "1981, 2012"),
        TEXT.replace("1981-01-01, 2012-12-31", "1981/1/1, 31.12.2012"),
        TEXT + "covariates:\nsynchronization:\n",
        TEXT + "  scale: all\n  shape: none\nreport: yes\n",
    ],
    ids=range(14),
)
def test_spellings_of_one_job(load, content):
    assert load(content).job == load(TEXT).job


def test_options_for_other_libraries_get_types_but_keep_ids(load):
    text = "events: {source: x, options: {a: no, b: NO, c: 010, d: -99.90, e: 7, f: '7'}}"
    expected = {"a": False, "b": "NO", "c": "010", "d": -99.9, "e": 7, "f": "7"}
    assert load(text).job.events.options == expected


def test_anchors_and_merges(load):
    text = TEXT + "covariates:\n  a: &a {source: i.csv, lag: 1D}\n  b: {<<: *a, lag: 2D}\n  c: *a\n"
    covariates = load(text, "covariates.a.lag=3D").job.covariates
    assert [(c.source, c.lag) for c in covariates.values()] == [
        ("i.csv", "3D"),
        ("i.csv", "2D"),
        ("i.csv", "1D"),
    ]


DOUBLINGS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(25))
WIDE_GRID = f"  max_switches: {list(range(6000))}\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT + "  restart: 3\n", "model: unknown key 'restart'. Did you mean 'restarts'?"),
        (TEXT + "  restarts: 0\n", "model.restarts: it should be greater than or equal to 1"),
        (TEXT + "  regimes: 3\n", "line 9: the key 'regimes' is given twice"),
        (TEXT + "\tseed: 3\n", "line 9: not valid YAML: indent with spaces"),
        (TEXT + "---\n" + TEXT, "one YAML document"),
        (TEXT + "output: !env HOME\n", "YAML tags are not read"),
        (TEXT + "catalog: *.yaml\n", "line 9"),
        (TEXT.replace("2012", "1970"), "the period is empty"),
        (TEXT.replace("1981-01-01", "01/02/1981"), "'01/02/1981' is not a date"),
        (TEXT + "contrasts: {a/b: {source: x}}", "a name starts with a letter or digit"),
        (TEXT + "cluster: {address: a, class: b}", "at most one of address"),
        (TEXT.encode("cp1252"), "line 4: this is not UTF-8"),
        ("", "is not a job"),
        ("model: {}", "exactly one of stations and events"),
        ("#" * 5_000_000, "over 4 MB"),
        ("a: " + "[" * 40 + "]" * 40, "more than 30 deep"),
        ("a: " + "[" * 100_000, "nest"),
        (DOUBLINGS, "over 500,000 values"),
        (TEXT + WIDE_GRID, "the grid has 12,000 cells and the limit is 10,000"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_bad_job_names_the_file_and_the_cause(load, content, message):
    with pytest.raises(InputError, match=r"job\.yaml") as caught:
        load(content)
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)


def test_overrides(load):
    job = load(
        TEXT.replace("rain.csv", "rain.csv\n  threshold: {quantile: 0.9}"),
        "model.restarts=10",
        "model.regimes=[1, 3]",
        "stations.threshold.value=20",
        "stations.include=NO",
        "stations.period=null",
        "synchronization=false",
    ).job
    assert (job.model.restarts, job.model.regimes, job.synchronization) == (10, [1, 3], None)
    assert (job.stations.threshold.value, job.stations.threshold.quantile) == (20, None)
    assert (job.stations.include, job.stations.period) == (["NO"], None)
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_setting("model.restarts")
    with pytest.raises(InputError, match="regimes is a list"):
        load(TEXT, "model.regimes=[1]", "model.regimes.0=2")


def test_where_relative_paths_start(load, tmp_path, monkeypatch):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    assert load(TEXT).base == str(tmp_path)
    assert load(TEXT).output == str(elsewhere / "results")
    assert load(TEXT + "output: out").output == str(tmp_path / "out")
    assert load(TEXT + "output: out", output="flag").output == str(elsewhere / "flag")
    assert load_job({"events": {"source": Path("e.csv")}}).base == str(elsewhere)


def test_a_job_at_a_url():
    with fsspec.open("memory://jobs/alps/job.yaml", "w") as file:
        file.write(TEXT + "output: ../out\n")
    loaded = load_job("memory://jobs/alps/job.yaml")
    assert (loaded.base, loaded.output) == ("memory://jobs/alps", "memory://jobs/out")
    with pytest.raises(InputError, match="does not exist"):
        load_job("memory://jobs/alps/other.yaml")


def test_the_outputs_options_open_a_catalog_on_the_same_store_only():
    job = {"events": {"source": "e"}, "output": "s3://b/out", "storage_options": {"anon": True}}
    assert load_job(job | {"catalog": "s3://b/catalog.yaml"}).base_options == {"anon": True}
    assert load_job(job | {"catalog": "http://127.0.0.1/catalog.yaml"}).base_options == {}
    for output, options in [("local", {}), ("gs://b/out", {}), ("s3://c/out", {"anon": True})]:
        assert load_job(job, output=output).output_options == options
    assert parse_storage_options(["anon=true", "a.b=1"]) == {"anon": True, "a": {"b": 1}}


def test_the_stored_job_is_the_same_job_without_its_secrets(load):
    loaded = load(TEXT + "covariates: {s: {harmonic: sin}}\nsynchronization: false\n")
    assert load_job(json.loads(loaded.as_json())).job == loaded.job
    secretive = {
        "events": {"source": "https://me:pw-in-url@127.0.0.1/e.csv?token=in-query"},
        "storage_options": {"secret": "in-options"},
        "cluster": {"class": "a.B", "options": {"prologue": ["export KEY=in-script"]}},
    }
    stored = load_job(secretive).as_json()
    assert "127.0.0.1/e.csv" in stored
    assert not any(s in stored for s in ("pw-in-url", "in-query", "in-options", "in-script"))


def keys_of(schema):
    return {key for part in (schema, *schema["$defs"].values()) for key in part["properties"]}


def test_the_manual_names_every_key_and_its_examples_are_jobs():
    manual = (Path(__file__).parents[1] / "docs" / "job.md").read_text()
    assert [key for key in keys_of(Job.model_json_schema()) if f"`{key}`" not in manual] == []
    assert manual == job_reference.filled(manual), "docs/job.md is stale: run `make reference`"
    manual += (job_reference.PAGE.parent / "how-to" / "schedule.md").read_text()
    examples = [block.partition("```")[0] for block in manual.split("```yaml\n")[1:]]
    assert examples
    for example in examples:
        load_job(yaml.safe_load(example))
