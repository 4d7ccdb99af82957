"""The short cuts for large networks give the answers of the plain way."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import genpareto

import femgpd_dask as fg
from femgpd_dask.analysis.levels import record
from femgpd_dask.events import blocks
from femgpd_dask.job.model import Model, Uncertainty
from femgpd_dask.model import alternation, problem
from femgpd_dask.model.resampling import replicates
from femgpd_dask.search import certificates, large
from femgpd_dask.search.uncertainty import assess
from femgpd_dask.synthetic.climate import Climate
from femgpd_dask.synthetic.events import simulate_events

pytestmark = pytest.mark.usefixtures("client")
REGIONAL = {"preset": "regional", "regimes": 1, "criterion": "bic", "bootstrap": 60}
PAPER = {"regimes": 2, "max_switches": 4, "restarts": 2, "criterion": "bic"}


@pytest.fixture
def small_blocks(monkeypatch):
    def shrink():
        for module in (blocks, record):
            monkeypatch.setattr(module, "BLOCK_EVENTS", 2500)
        for module in (problem, alternation, replicates):
            monkeypatch.setattr(module, "LARGE", 1000)
        monkeypatch.setattr(problem, "_PILOT", 2000)
        monkeypatch.setattr(large, "MOST_STATIONS", 50)
        monkeypatch.setattr(large, "SAMPLE", 40)
        monkeypatch.setattr(certificates, "_ALL_UP_TO", 50)
        monkeypatch.setattr(certificates, "SAMPLE", 3)

    return shrink


def width(levels):
    return float(np.log(levels["return_level_upper"] / levels["return_level_lower"]).mean())


def test_stations_fitted_in_blocks_get_the_levels_of_one_whole_fit(small_blocks):
    climate = Climate(stations=80, years=20, step=0.5, rate_per_degree=1.3)
    rain = climate.rain()
    rain[:, 7], rain[:2000, 20] = np.nan, np.nan
    events = fg.extract_events(rain, covariates={"warming": climate.warming}, quality="off")
    whole = fg.fit(events, **REGIONAL)
    expected = fg.return_levels(whole, 50)
    small_blocks()
    result = fg.fit(events, **REGIONAL)
    fit, found = result["fit"], fg.return_levels(result, 50)

    assert "a sample of 40 of the 79 stations" in fit.attrs["notes"][0]
    for group in ("fit", "bootstrap", "grid"):
        assert {
            name: (v.dims, v.shape, v.attrs) for name, v in result[group].variables.items()
        } == {name: (v.dims, v.shape, v.attrs) for name, v in whole[group].variables.items()}
    assert fit.attrs["nll"] == pytest.approx(whole["fit"].attrs["nll"], rel=1e-3)
    np.testing.assert_allclose(found["return_level"], expected["return_level"], rtol=0.08)
    np.testing.assert_allclose(found["return_level_se"], expected["return_level_se"], rtol=0.3)
    assert 0.9 < width(found) / width(expected) < 1.25
    assert "conditional_level" not in found
    warmer = [fg.return_levels(r, 50, covariates={"warming": 1}) for r in (result, whole)]
    np.testing.assert_allclose(warmer[0]["return_level"], warmer[1]["return_level"], rtol=0.08)
    scores = [float(fg.predict(r, events)["log_density"].mean()) for r in (result, whole)]
    assert scores[0] == pytest.approx(scores[1], abs=0.003)


def test_a_sample_with_regimes_leads_to_a_whole_fit(small_blocks):
    small_blocks()
    events = fg.extract_events(Climate(stations=52, years=12, ratio=4).rain(), quality="off")
    result = fg.fit(events, preset="regional", regimes=[1, 2], max_switches=5, restarts=1)
    assert result["fit"].attrs["regimes"] == 2
    assert "sampled_stations" not in result["fit"].attrs


def test_a_pilot_and_stand_ins_change_neither_the_fit_nor_its_intervals(small_blocks):
    events = simulate_events(stations=130, years=10)
    plain = fg.fit(events, solver="dp", bootstrap=20, **PAPER)
    expected = fg.return_levels(plain, [5, 100])
    small_blocks()
    in_blocks = fg.return_levels(plain, [5, 100])
    pooled = [f"conditional_level_{part}" for part in ("corrected", "lower", "upper")]
    single = [*pooled, "conditional_level", "conditional_level_se"]
    xr.testing.assert_allclose(in_blocks.drop_vars(single), expected.drop_vars(single), rtol=1e-9)
    xr.testing.assert_equal(in_blocks[single[3:]], expected[single[3:]].astype("f4"))
    wide = expected[pooled[2]] - expected[pooled[1]]
    assert (abs(in_blocks[pooled] - expected[pooled]) < 0.1 * wide).to_array().all()
    quick = fg.fit(events, permutations=19, **PAPER)
    assert quick["fit"].attrs["nll"] == pytest.approx(plain["fit"].attrs["nll"], abs=0.1)
    assert quick["fit"]["p_switching"] == 0.05
    apart = quick["fit"]["chain_scale_coef"] - plain["fit"]["chain_scale_coef"]
    assert (abs(apart) < 1.5 * plain["fit"]["scale_coef_se"]).all()
    assert quick["grid"]["lp_solves"].item() == 3
    assert "PuLP checked the labels of 3 of the 130" in " ".join(quick["fit"].attrs["notes"])
    same_fit = assess(plain, Model(**PAPER), Uncertainty(bootstrap=20, permutations=0))
    found = fg.return_levels(same_fit, [5, 100])
    for end in ("lower", "upper"):
        ratio = found[f"return_level_{end}"] / expected[f"return_level_{end}"]
        assert float(np.abs(ratio - 1).mean()) < 0.02 * width(expected)


def test_one_stretched_alternation_gives_the_intervals_of_converged_refits(monkeypatch):
    plain = fg.fit(simulate_events(stations=360, years=40), solver="dp", **PAPER)
    assert plain["events"].sizes["event"] > problem.LARGE
    settings = Model(**PAPER), Uncertainty(bootstrap=30, permutations=0)
    stretched = assess(plain, *settings)
    monkeypatch.setattr(replicates, "_SLOWEST", 0.0)
    converged = assess(plain, *settings)

    quick, slow = (each["bootstrap"]["scale_coef"] for each in (stretched, converged))
    assert (quick != slow).all()
    np.testing.assert_allclose(quick.std("replicate") / slow.std("replicate"), 1, atol=0.06)
    assert (abs((quick - slow).mean("replicate")) < 0.25 * slow.std("replicate")).all()
    found, expected = (fg.return_levels(each, [5, 100]) for each in (stretched, converged))
    assert 0.99 < width(found) / width(expected) < 1.03
    # Their labels differ a little, so the bounds do: by far less than under another seed.
    other = fg.return_levels(assess(plain, Model(**PAPER, seed=1), settings[1]), [5, 100])
    for end in ("return_level_lower", "return_level_upper"):
        apart, by_chance = (float(abs(x[end] / expected[end] - 1).mean()) for x in (found, other))
        assert apart < by_chance / 3


@pytest.mark.parametrize("link", ["log", "identity"])
def test_a_station_beyond_the_networks_endpoint_moves_only_its_own_effects(small_blocks, link):
    small_blocks()
    events = simulate_events(stations=60, years=15)
    size = np.where(events["station_id"].values == events["station"].values[-2], 6, 1)
    bounded = genpareto.rvs(-0.3, scale=8, size=len(size), random_state=0) * size
    events["excess"] = events["excess"].copy(data=bounded)
    result = fg.fit(events, link=link, **REGIONAL | {"bootstrap": 0})
    found = fg.predict(result, events)
    np.testing.assert_allclose(result["fit"]["xi"], found["xi"].squeeze("regime"), atol=1e-6)
    assert float(found["log_density"].sum()) == pytest.approx(-result["fit"].attrs["nll"])
