"""Small versions of the calibration study in benchmarks/."""

import numpy as np
import pandas as pd
import pytest

import femgpd_dask as fg
from benchmarks.paper_calibration import trial
from femgpd_dask.search.selection import candidates
from femgpd_dask.synthetic.events import simulate_events

pytestmark = pytest.mark.usefixtures("client")
SMALL = {"regimes": [1, 2], "max_switches": [0, 2, 5], "restarts": 2, "solver": "dp"}


def fits(trials, permutations=19, **planted):
    for seed in range(trials):
        events = simulate_events(shared=True, seed=seed, **planted)
        yield events, fg.fit(events, permutations=permutations, seed=seed, **SMALL)["fit"]


def test_noise_gives_one_regime_where_aicc_finds_two():
    results = [fit for _, fit in fits(5, ratio=1)]
    assert [fit.attrs["regimes"] for fit in results] == [1] * 5
    assert sum(float(fit["p_stations"]) <= 0.05 for fit in results) <= 1
    for fit in results:
        assert fit.attrs["verdict"].startswith("The data support one regime")
        assert "AICc would have chosen 2 regimes" in fit.attrs["verdict"]
        assert (fit["label_confidence"] == 1).all()


def test_planted_switching_is_found_and_confidence_marks_the_errors():
    right, confidence = [], []
    for events, fit in fits(5, ratio=3):
        assert (fit.attrs["regimes"], fit.attrs["max_switches"] > 0) == (2, True)
        assert "switching in time is significant" in fit.attrs["verdict"]
        right.append(fit["label"].values == events["planted"].values)
        confidence.append(fit["label_confidence"].values)
    right, confidence = np.concatenate(right), np.concatenate(confidence)
    assert right.mean() >= 0.9
    assert right[confidence > 0.9].mean() >= 0.9
    assert confidence[~right].mean() < confidence[right].mean() - 0.2


def test_stations_that_differ_but_never_switch():
    results = [fit for _, fit in fits(5, ratio=2, switches=0)]
    assert all(fit["p_stations"] <= 0.05 for fit in results)
    assert sum(float(fit["p_switching"]) <= 0.05 for fit in results) <= 1
    assert sum(fit.attrs["max_switches"] == 0 for fit in results) >= 4


def test_intervals_cover_the_planted_truth():
    trials = [trial("given", True, seed) for seed in range(8)]
    for quantity in ("shape", "scale", "level"):
        _, lower, upper = np.concatenate([each[quantity] for each in trials]).T
        assert np.mean((lower <= 0) & (upper >= 0)) >= 0.8


def test_regimes_made_of_noise_are_doubted_and_the_bootstrap_takes_them_back():
    settings = {**SMALL, "regimes": 2, "max_switches": 10, "criterion": "aicc"}
    covered, taken_back = [], []
    for seed in range(12):
        events = simulate_events(ratio=1, seed=seed)
        fit, truth = fg.fit(events, bootstrap=40, **settings)["fit"], events["planted_scale"].mean()
        assert "The labels may be noise" in fit.attrs["verdict"]
        real, noise = (fit.isel(regime=k) for k in np.argsort(-fit["n_events"].values))
        covered.append(real["mean_scale_lower"] < truth < real["mean_scale_upper"])
        errors = [abs(noise[name] - truth) for name in ("mean_scale", "mean_scale_corrected")]
        taken_back.append(errors[1] < errors[0] / 2)
    assert sum(covered) >= 11
    assert all(taken_back)


def test_shared_storms_and_a_higher_level_widen_the_intervals():
    def width(shared, level):
        events = simulate_events(ratio=1, shared=shared)
        fit = fg.fit(events, regimes=1, bootstrap=100, level=level)["fit"]
        return (fit["mean_scale_upper"] - fit["mean_scale_lower"]).item()

    assert 2 * width(False, 0.5) < width(False, 0.95) < width(True, 0.95) / 1.3


def test_a_grid_that_cannot_switch_says_the_test_was_not_run():
    fit = fg.fit(simulate_events(stations=3), regimes=1, permutations=9)["fit"]
    assert np.isnan(fit["p_switching"])
    assert "not tested" in fit.attrs["notes"][0]
    assert "no test can reach 5 %" in fit.attrs["verdict"]


@pytest.mark.parametrize(
    ("cv", "chosen"),
    [
        ([1.5, 9, 9, 9, 9, 0], [0]),  # one regime is within an error of the best
        ([9, 1.5, 1, 1, 0, 0], [1]),  # so is no switching
        ([9, 9, 1.5, 0.5, 9, 0], [3, 2]),  # switching is needed, and either C will do
        ([9, 9, 1.5, 0.5, 1.9, 0], [2, 4]),  # each with its largest lambda
        ([9, 9, 9, 9, 9, 0], [5]),
    ],
)
def test_the_selection_rule(cv, chosen):
    cells = {"regimes": [1, 2, 2, 2, 2, 3], "max_switches": [0, 0, 2, 5, 5, 5]}
    scores = pd.DataFrame({**cells, "lasso": [0, 0, 0, 0, 1, 0], "cv": cv})
    assert candidates(scores.assign(cv_se=2.0, valid=True, n_params=1), "cv") == chosen
