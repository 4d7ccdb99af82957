"""The paper's own events, against the best figures known."""

import numpy as np
import pandas as pd
import pytest
import yaml

import femgpd_dask as fg
from femgpd_dask.events.table import station_offsets
from tests.model.cases import assert_constraints

pytestmark = pytest.mark.usefixtures("client")


@pytest.fixture(scope="module")
def events(reference):
    return fg.read_events(str(reference / "swiss" / "events.csv"))


@pytest.fixture(scope="module")
def model(reference):
    return yaml.safe_load((reference.parent / "jobs" / "swiss-authors.yaml").read_text())["model"]


def test_the_authors_grid_reaches_the_best_known_optima(reference, events, model):
    grid = fg.fit(events, **model)["grid"]
    known = pd.read_csv(reference / "swiss" / "grid.csv").query("shape == 'covariates'")
    known = known.dropna(subset="published_nll")
    assert grid["max_switches"].values.tolist() == known["max_switches"].tolist()
    assert grid["nll"].values[0] == pytest.approx(12405.833, abs=1e-3)
    assert (grid["nll"].values <= known["best_known_nll"] + 5).all()
    design = np.vstack([np.ones(3679), events["covariates"].values.T])
    coefficients = np.stack([grid["shape_coef"], grid["scale_coef"]], axis=2)
    for cell, budget in list(enumerate(known["max_switches"]))[1:]:
        labels, offsets = grid["label"].values[cell] - 1, station_offsets(events)[1]
        assert_constraints(
            coefficients[cell], design, events["excess"].values, labels, offsets, budget
        )


def test_three_regimes_reach_the_known_figures(events, model):
    settings = {**model, "regimes": 3, "max_switches": [10, 20], "restarts": 50, "solver": "dp"}
    assert (fg.fit(events, **settings)["grid"]["nll"].values <= [11778.01, 11333.36]).all()


def test_one_restart_is_the_same_under_pulp_and_dp(events):
    settings = {"regimes": 2, "max_switches": 4, "restarts": 1, "criterion": "aicc"}
    settings["max_iterations"], events = 2, events.isel(station=slice(6))
    fast, exact = (fg.fit(events, solver=s, **settings)["grid"] for s in ("dp", "pulp"))
    assert exact["nll"].item() == pytest.approx(fast["nll"].item(), abs=1e-6)


def test_the_swiss_stations_form_groups_that_do_not_switch(events):
    fit = fg.fit(events, restarts=5, solver="dp", permutations=99)["fit"]
    assert fit.attrs["regimes"] > 1
    assert fit.attrs["max_switches"] == 0
    assert fit["p_stations"] <= 0.05 < fit["p_switching"]
    assert "groups of stations" in fit.attrs["verdict"]
