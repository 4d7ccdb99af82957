"""The test of a difference between composites: no discoveries in noise, and power for a patch."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

from femgpd_dask import composite
from femgpd_dask.analysis.composites.storm_test import storm_p_values, storm_starts
from femgpd_dask.analysis.fdr import adjusted
from tests.events.networks import grid, labelled

TIME = pd.date_range("2001-01-01", "2008-12-31")
WHITE = grid(TIME, 20, 25)
SEASON = np.cos(2 * np.pi * TIME.day_of_year.to_numpy() / 365.25)[:, None, None]
RED = lfilter([0.71], [1, -0.7], WHITE.values, axis=0)
NOISE = {
    "seasonal": WHITE.copy(data=RED * (1 + 0.5 * SEASON) + 5 * SEASON),
    "skewed": WHITE.copy(data=np.maximum(RED - 0.8 * SEASON - 0.5, 0) ** 2),
}


def storms(count, seed, months=range(1, 13)):
    rng = np.random.default_rng(seed)
    starts = rng.choice(np.flatnonzero(TIME[:-5].month.isin(months)), count, replace=False)
    return TIME[np.unique(np.concatenate([s + np.arange(rng.integers(1, 4)) for s in starts]))]


REGIMES = {
    "unbalanced": (storms(15, 1), storms(300, 2)),
    "overlapping": (storms(400, 3), storms(400, 3)[::3].union(storms(40, 4))),
    "few in summer": (storms(100, 7, [12, 1, 2]), storms(30, 8, [6, 7, 8])),
    "seasons": (storms(40, 5, [12, 1, 2]), storms(100, 6, [6, 7, 8])),
}


@pytest.mark.parametrize("noise", NOISE)
@pytest.mark.parametrize("regimes", REGIMES)
def test_noise_shows_nothing(client, regimes, noise):
    result = composite(NOISE[noise], *labelled(*REGIMES[regimes]))
    assert (result["p_value"] < 0.05).mean() < 0.085
    assert result["q_value"].min() > 0.05


def test_p_values_of_white_noise_are_uniform(client):
    result = composite(WHITE, *labelled(*REGIMES["overlapping"]))
    assert stats.kstest(result["p_value"].values.ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize("keywords", [{"anomalies": False}, {"climatology_days": 30}])
def test_seasons_show_nothing_without_a_full_climatology(client, keywords):
    result = composite(NOISE["seasonal"], *labelled(*REGIMES["seasons"]), **keywords)
    assert result["difference"].max() < -5
    assert (result["p_value"] < 0.05).mean() < 0.085


@pytest.mark.parametrize("regimes", ["overlapping", "seasons"])
def test_one_planted_cell_in_500_survives_false_discovery_control(client, regimes):
    first, second = REGIMES[regimes]
    field = NOISE["seasonal"].copy()
    field.loc[second, 50, 10] += 2
    field[:, 0, 0] = 7
    result = composite(field, *labelled(first, second)).sel(pair="2-1")
    assert result["q_value"].sel(latitude=50, longitude=10) < 0.01
    assert (result["q_value"] < 0.05).sum() <= 2
    assert result["p_value"][0, 0] == 1


def test_single_day_storms_agree_with_scipys_permutation_test():
    values = np.random.default_rng(0).exponential(size=(60, 6))
    values[:20] += np.linspace(0, 0.8, 6)
    values -= values.mean(axis=0)
    weights = np.r_[np.full(20, 1 / 20), np.full(40, -1 / 40)]

    def studentized(a, b, axis):
        spread = (a**2).mean(axis) / a.shape[axis] + (b**2).mean(axis) / b.shape[axis]
        return np.abs(a.mean(axis) - b.mean(axis)) / np.sqrt(spread)

    expected = stats.permutation_test(
        (values[:20], values[20:]), studentized, alternative="greater", random_state=0
    )
    p = storm_p_values(values, weights, np.arange(60), 9999, [0])
    np.testing.assert_allclose(p, expected.pvalue, atol=0.02)


def test_storms_are_runs_of_days_and_an_endless_one_is_cut():
    assert storm_starts(np.array([3, 4, 6, 20, 21, 22])).tolist() == [0, 2, 3]
    assert storm_starts(np.arange(25)).tolist() == [0, 10, 20]
    assert len(storm_starts(np.arange(10_000))) == 500


def test_benjamini_hochberg_skips_missing_values():
    q = adjusted(np.array([[0.01, np.nan], [0.04, 0.03]]))
    np.testing.assert_allclose(q, [[0.03, np.nan], [0.04, 0.04]])
    assert np.isnan(adjusted(np.array([np.nan]))).all()
