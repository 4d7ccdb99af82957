import numpy as np
import pytest
import xarray as xr
from distributed import Client, get_task_stream
from scipy.stats import genpareto

import femgpd_dask as fg
from femgpd_dask.errors import RunError
from femgpd_dask.events.table import station_offsets
from femgpd_dask.job.model import Model, Uncertainty
from femgpd_dask.model.alternation import Alternation
from femgpd_dask.pipeline.planning import plan
from femgpd_dask.search import runner
from femgpd_dask.search.fitting import fit_events
from femgpd_dask.synthetic.events import simulate_events
from tests.model.cases import assert_constraints

pytestmark = pytest.mark.usefixtures("client")
EVENTS = simulate_events(stations=4, years=10, switches=2)
QUICK = {"restarts": 5, "criterion": "aicc", "solver": "dp"}


@pytest.fixture(scope="module")
def result(client):
    grid = {"regimes": [3, 1, 2], "max_switches": [4, 0, 1, 2], "lasso": [0, 30], "restarts": 5}
    return fg.fit(EVENTS, shape="per", **grid)


def test_every_cell_keeps_its_constraints_and_scores_as_scipy_says(result):
    grid, y = result["grid"].to_dataset(), EVENTS["excess"].values
    design = np.vstack([np.ones(len(y)), EVENTS["covariates"].values.T])
    assert grid.sizes["cell"] == 2 * (1 + 4 + 4)
    for _, cell in grid.groupby("cell"):
        cell = cell.squeeze("cell").dropna("regime", subset=["shape_coef"])
        coefficients = np.stack([cell["shape_coef"], cell["scale_coef"]], axis=1)
        labels, budget = cell["label"].values - 1, int(cell["max_switches"])
        assert len(coefficients) == cell["regimes"]
        assert_constraints(coefficients, design, y, labels, station_offsets(EVENTS)[1], budget)
        xi, sigma = np.einsum("npt,tn->pn", coefficients[labels], design)
        assert float(cell["nll"]) == pytest.approx(-genpareto.logpdf(y, xi, scale=sigma).sum())
        assert np.all(np.diff([y[labels == k].mean() for k in np.unique(labels)]) > 0)


def test_a_larger_budget_never_scores_worse(result):
    cells = result["grid"].to_dataset()[["regimes", "lasso", "objective", "valid"]].to_dataframe()
    assert cells[cells["valid"]].groupby(["regimes", "lasso"])["objective"].diff().max() <= 0


def test_unused_terms_and_lassoed_slopes_are_exact_zeros(result):
    grid = result["grid"].to_dataset().sel(regime=1)
    assert (grid["shape_coef"].sel(term="humidity") == 0).all()
    slope = grid["scale_coef"].sel(term="humidity")
    assert (slope[grid["lasso"] == 30] == 0).all()
    assert (slope[(grid["lasso"] == 0) & grid["valid"]] != 0).all()


def test_the_fit_is_the_selected_cell_and_is_described(result):
    fit, chosen = result["fit"], result["grid"].to_dataset().isel(cell=result["grid"]["selected"])
    np.testing.assert_array_equal(fit["label"], chosen["label"][0])
    costs = -genpareto.logpdf(EVENTS["excess"], fit["xi"], scale=fit["sigma"])
    assert costs.sum() == pytest.approx(chosen["nll"].item())
    for group in ("grid", "fit"):
        for variable in result[group].variables.values():
            assert {"units", "long_name"} <= set(variable.attrs)


def test_a_default_run_certifies_one_cell_for_each_k_with_pulp(result):
    grid = result["grid"].to_dataset()
    checked = grid.isel(cell=grid["lp_solves"] > 0)
    assert checked["regimes"].values.tolist() == [2, 3]
    assert (checked["max_switches"] > 0).all()
    assert (checked["lp_solves"] >= 4).all()
    assert ((checked["lp_gap"] >= 0) & (checked["lp_gap"] < 10)).all()


def test_better_labels_from_pulp_are_adopted_and_offered_to_larger_budgets(monkeypatch):
    from femgpd_dask.search import fitting

    search = fitting.search_grid

    def spoilt(running):
        found = search(running)
        for cell, fit in found.fits.items():
            labels = (fit.labels[0] + (np.arange(len(fit.labels)) > 100)).astype(np.int8) % 2
            found.fits[cell] = type(fit)(fit.parameters, labels, 1e5, 1e5, True)
        return found

    settings = {**QUICK, "regimes": 2, "max_switches": [2, 4], "solver": "auto"}
    honest = fg.fit(EVENTS, **settings)["grid"]["nll"].values
    monkeypatch.setattr(fitting, "search_grid", spoilt)
    repaired = fg.fit(EVENTS, **settings)["grid"]["nll"].values
    assert repaired[0] == pytest.approx(honest[0], abs=1e-3)
    assert repaired[1] < repaired[0]


def test_covariate_sets_are_compared():
    sets = [{"scale": []}, {"scale": ["per"], "shape": ["humidity"]}]
    grid = fg.fit(EVENTS, regimes=1, covariate_sets=sets, **QUICK)["grid"]
    assert grid["covariate_set"].values.tolist() == [0, 1]
    assert grid["n_params"].values.tolist() == [2, 4]
    assert (grid["scale_coef"].values[:, 0] != 0).tolist() == [[1, 0, 0], [1, 0, 1]]
    assert (grid["shape_coef"].values[:, 0] != 0).tolist() == [[1, 0, 0], [1, 1, 0]]


@pytest.mark.parametrize("criterion", ["aic", "aicc", "bic"])
def test_an_information_criterion_selects_its_minimum_and_warns_once(criterion):
    result = fg.fit(EVENTS, **{**QUICK, "criterion": criterion})
    grid = result["grid"]
    assert grid[criterion][grid["selected"]] == grid[criterion][grid["valid"]].min()
    assert result["fit"].attrs["verdict"].count("over-select") == 1


def test_the_papers_recipe_comes_close_to_the_default():
    settings = {**QUICK, "regimes": 2, "max_switches": 2, "restarts": 1}
    fast = fg.fit(EVENTS, **settings)["grid"]
    exact = fg.fit(EVENTS, **{**settings, "solver": "pulp"})["grid"]
    annealed = fg.fit(EVENTS, optimizer="mcmc", mcmc={"steps": 1500}, **settings)["grid"]
    assert exact["nll"].item() == pytest.approx(fast["nll"].item(), abs=1e-6)
    assert exact["lp_solves"].item() >= 8 > fast["lp_solves"].item()
    assert 1e-9 < abs(annealed["nll"].item() - fast["nll"].item()) < 1


def test_one_worker_and_two_agree_and_both_solve_stations():
    settings = {"max_switches": [0, 2], "restarts": 9, "bootstrap": 9, "permutations": 9}
    events = simulate_events(stations=8, years=20)
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **local):
        one = fg.fit(events, **settings)
    with Client(processes=False, n_workers=2, threads_per_worker=1, **local) as two_workers:
        with get_task_stream(two_workers) as stream:
            two = fg.fit(events, **settings)
        xr.testing.assert_identical(one, two)
    solvers = {task["worker"] for task in stream.data if task["key"].startswith("station_solves")}
    assert len(solvers) == 2


class Memory(dict):
    def load(self, prefix):
        return {name: arrays for name, arrays in self.items() if name.startswith(prefix)}

    save = dict.__setitem__


def test_a_resumed_search_repeats_nothing_and_ignores_the_batch_size(monkeypatch):
    model = Model(regimes=[2], max_switches=[2], restarts=10, criterion="aicc", solver="dp")
    whole = fit_events(EVENTS, model)
    monkeypatch.setattr(runner, "batch_seconds", lambda *_: 1e-9)
    saved = Memory()
    xr.testing.assert_identical(fit_events(EVENTS, model, saved), whole)

    monkeypatch.undo()
    kept = Memory(saved)
    for number in (1, 2, 3, 6, 7, 8, 9):
        del kept[f"restarts-s0_k2_c2-{number}-{number + 1}"]
    before = set(kept)
    xr.testing.assert_identical(fit_events(EVENTS, model, kept), whole)
    assert set(kept) - before == {"restarts-s0_k2_c2-1-4", "restarts-s0_k2_c2-6-10"}


def test_failed_restarts_are_counted_and_do_not_end_the_run(monkeypatch):
    start = Alternation.from_random

    def unreliable(self, regimes, rng, spread=False):
        if not spread:
            raise FloatingPointError("planted")
        return start(self, regimes, rng, spread)

    monkeypatch.setattr(Alternation, "from_random", unreliable)
    result = fg.fit(EVENTS, **{**QUICK, "regimes": 2, "max_switches": 2, "restarts": 16})
    assert result["grid"]["failed"].item() == 2
    assert "2 of the restarts failed" in result["fit"].attrs["notes"][0]

    monkeypatch.setattr(Alternation, "from_random", lambda *_, **__: 1 / 0)
    with pytest.raises(RunError, match=r"Every restart failed.*K = 1, C = 0, restart 0"):
        fg.fit(EVENTS, regimes=1, **QUICK)


def test_a_cell_with_an_empty_regime_is_never_selected():
    grid = fg.fit(simulate_events(stations=1), regimes=[1, 2], max_switches=0, **QUICK)["grid"]
    assert grid["valid"].values.tolist() == grid["selected"].values.tolist() == [True, False]


def changed(name, values):
    events = EVENTS.copy(deep=True)
    events[name].values[...] = values
    return events


@pytest.mark.parametrize(
    ("events", "settings", "message"),
    [
        (EVENTS, {"regime": 2}, "unknown key 'regime'. Did you mean 'regimes'"),
        (EVENTS, {"scale": "humidty"}, "names 'humidty'.*Did you mean 'humidity'"),
        (EVENTS.isel(event=slice(20)), {"regimes": 5}, "more than the data can carry"),
        (EVENTS, {"regimes": 5, "max_switches": 0}, "more regimes than the data can carry"),
        (EVENTS, {"folds": 1000}, "fewer storms"),
        (EVENTS.isel(event=slice(None, None, -1)), {}, "sorted by station, then time"),
        (changed("covariates", 1.5), {}, "'humidity' is constant"),
        (changed("covariates", np.nan), {}, "'humidity' must be a finite number.*station S01"),
        (changed("covariates", EVENTS["covariates"][:, [0, 0]]), {}, "humidity, per are linearly"),
        (changed("excess", -EVENTS["excess"]), {}, "must be above 0"),
    ],
)
def test_bad_input_is_named(events, settings, message):
    with pytest.raises(fg.InputError, match=message):
        fg.fit(events, restarts=2, **settings)


def test_the_plan_counts_work_and_names_costly_settings():
    small = plan(EVENTS, Model(), Uncertainty())
    assert (small.cells, small.fits["restarts"], small.warnings) == (11, 501, [])
    events = simulate_events(stations=500, years=40)
    model = Model(restarts=5000, regimes=[2, 3, 4, 5, 6])
    large = plan(events, model, Uncertainty(bootstrap=10_000))
    for setting in ("model.restarts", "model.solver", "uncertainty.bootstrap"):
        assert any(setting in warning for warning in large.warnings)
