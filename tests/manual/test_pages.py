"""The tutorial and the how-to guides, run as they are written."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import femgpd_dask as fg
from femgpd_dask.job.schema import Job

DOCS = Path(__file__).parents[2] / "docs"

pytestmark = pytest.mark.usefixtures("client")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.M | re.S)


def run(page):
    names = {}
    for number, block in enumerate(blocks(page, "python"), 1):
        exec(compile(block, f"{page}, block {number}", "exec"), names)
    return names


def test_the_tutorial_finds_the_true_level_and_shows_what_it_prints(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run("tutorial.md")
    fifty = names["table"].iloc[1]
    assert fifty["return_level_lower"] < names["truth"] < fifty["return_level_upper"]
    assert f"Town is {names['truth']:.0f} mm" in (DOCS / "tutorial.md").read_text()
    shown = pd.read_csv(io.StringIO(*blocks("tutorial.md", "text")), sep=r"\s+")
    np.testing.assert_allclose(names["table"][shown.columns], shown, rtol=0.03)
    assert 100 < names["rarity"]["return_period"].max() < 1000
    assert names["compared"]["fit"].attrs["regimes"] == 1
    assert repr(names["again"]).splitlines()[0] == repr(names["fit"]).splitlines()[0]
    assert Path("town.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", ["gauges", "grid", "design-value", "scenario"])
def test_a_guide_runs_and_its_jobs_are_valid(page, files, capsys):
    names = run(f"how-to/{page}.md")
    assert (names["events"]["n_events"] > 50).sum() == 6
    if "fit" in names:
        assert fg.return_levels(names["fit"], 50)["return_level_upper"].notnull().all()
    for text in blocks(f"how-to/{page}.md", "yaml"):
        assert Job.checked(yaml.safe_load(text), page).model.preset == "regional"
