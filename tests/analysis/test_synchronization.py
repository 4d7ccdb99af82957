import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from scipy.stats import false_discovery_control

from benchmarks.overlap import overlap_correlations
from benchmarks.quality import real_network
from femgpd_dask import InputError, event_synchronization, run
from femgpd_dask.analysis.synchronization import all_pairs, near_pairs, partners
from femgpd_dask.analysis.synchronization.labels import label_correlation
from femgpd_dask.analysis.synchronization.partners import affordable, sync_cost_warnings
from femgpd_dask.analysis.synchronization.surrogates import Movable
from femgpd_dask.job.schema import Synchronization
from tests.analysis.made_up import brute_force, days_in, summers, table_of, trains_of
from tests.events.networks import gauges

pytestmark = pytest.mark.usefixtures("client")
DAYS = 30 * 365


def planted(sizes, seed=0, share=0.6):
    """Groups of stations, each station taking a share of its group's storms."""
    rng = np.random.default_rng(seed)
    trains = {}
    for group, size in enumerate(sizes):
        storms = rng.choice(DAYS, 200, replace=False)
        for member in range(size):
            own = rng.choice(DAYS, round(200 * (1 - share)))
            trains[f"{group}-{member}"] = np.union1d(storms[rng.random(200) < share], own)
    return trains


def masked(trains, seed=0, share=0.4, **by_station):
    """A table in which each station misses random years but the first, and its observed days."""
    seen = np.random.default_rng(seed).random((len(trains), DAYS // 365)) >= share
    seen[:, 0] = True
    return with_years(trains, seen, **by_station), np.repeat(seen, 365, axis=1)


def with_years(trains, seen, **by_station):
    years = dict(zip(trains, map(np.flatnonzero, seen), strict=True))
    return table_of(
        {
            n: np.compress(np.isin(np.divide(t, 365).astype(int), years[n]), t)
            for n, t in trains.items()
        },
        spans={name: np.c_[365 * own, 365 * own + 364] for name, own in years.items()},
        **by_station,
    )


def upper(matrix):
    return np.asarray(matrix)[np.triu_indices(len(matrix), 1)]


def test_identical_series_have_strength_one():
    days = [3, 4, 20, 50, 90]
    found = event_synchronization(table_of({"a": days, "b": days}))
    assert_array_equal(found["strength"], np.ones((1, 2, 2)))
    assert found["p_value"].isnull().all()


def test_days_that_would_wrap_in_16_bits_are_not_synchronous():
    days = np.array([0, 100, 200])
    found = event_synchronization(table_of({"a": days, "b": days + 65_536}))
    assert found["strength"].sel(station="a", other="b").item() == 0


def test_the_delay_is_positive_for_the_follower_and_max_lag_cuts_it():
    days = np.arange(0, 200, 20)
    table = table_of({"leader": days, "follower": days + 2})
    delay = event_synchronization(table, max_lag=2)["delay"].sel(subset=0)
    assert_array_equal(delay, [[0, -1], [1, 0]])
    assert event_synchronization(table, max_lag=1)["strength"][0, 0, 1] == 0


def test_a_regime_uses_its_own_events_and_says_why_a_station_has_none():
    table = table_of({"a": [0, 4, 5, 40], "b": [3, 41, 60], "c": [1, 9]})
    found = event_synchronization(table, [1, 2, 2, 1, 1, 1, 2, 2, 2]).sel(subset=1)
    assert found["strength"].sel(station="a", other="b") == 1
    assert found["strength"].sel(station="c").isnull().all()
    assert list(found["reason"].values) == ["", "", "fewer than two events"]
    assert list(found["region"].values) == [1, 1, 0]
    assert "1 of 3 stations have fewer than two events in regime 1" in found.attrs["notes"][0]


@pytest.mark.parametrize(
    "make", [table_of, lambda trains: masked(trains)[0]], ids=["whole", "gaps"]
)
def test_blocks_and_lazy_matrices_change_nothing(monkeypatch, make):
    table = make(planted([3, 2, 2]) | {"lonely": [5]})
    labels = 1 + (table["time"].dt.year.values // 7 + np.arange(table.sizes["event"]) // 400) % 2
    whole = event_synchronization(table, labels)
    monkeypatch.setattr(all_pairs, "BLOCK", 3)
    xr.testing.assert_identical(event_synchronization(table, labels), whole)
    monkeypatch.setattr(all_pairs, "LARGE", 4)
    lazy = event_synchronization(table, labels)
    assert lazy["strength"].chunks == ((1, 1, 1), (3, 3, 2), (3, 3, 2))
    xr.testing.assert_allclose(lazy.compute(), whole, atol=1e-6)


def test_planted_regions_are_recovered():
    found = event_synchronization(table_of(planted([3, 6, 2, 4])))
    assert list(found["region"].values[0]) == [3] * 3 + [1] * 6 + [4] * 2 + [2] * 4


@pytest.mark.parametrize("trains", [planted([1] * 30), planted([12])], ids=["independent", "alike"])
def test_a_network_without_groups_is_one_region(trains):
    assert (event_synchronization(table_of(trains))["region"] == 1).all()


def test_a_given_number_of_regions_is_scipys_average_linkage():
    found = event_synchronization(table_of(planted([1] * 15)), regions=4).sel(subset=0)
    expected = fcluster(linkage(squareform(1 - found["strength"].values), "average"), 4, "maxclust")
    assert (
        len(set(zip(expected, found["region"].values, strict=True))) == found["region"].max() == 4
    )


def test_surrogates_keep_dates_runs_and_observed_days():
    rng = np.random.default_rng(1)
    allowed = np.ones((1, DAYS), bool)
    allowed[0, 3000:6000] = False
    starts = rng.choice(np.flatnonzero(allowed[0, :-5:5]) * 5, 150, replace=False)
    days = np.unique(np.r_[starts, starts[:50] + 1, starts[:20] + 2])
    moved = Movable(trains_of(days), allowed, (0,)).surrogate(0).days

    def run_lengths(train):
        return sorted(map(len, np.split(train, np.flatnonzero(np.diff(train) > 1) + 1)))

    assert allowed[0, moved].all()
    assert run_lengths(moved) == run_lengths(days)
    off_date = (np.subtract.outer(moved, days) + 1) % 365.25
    assert (off_date.min(axis=1) <= 2).all()
    assert np.isin(moved, days).mean() < 0.2


@pytest.mark.parametrize("spans_known", [True, False])
def test_independent_summer_stations_are_not_significant(spans_known):
    spans, p = summers(1980, 30), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        trains = {f"s{i}": np.sort(rng.choice(days_in(spans), 150, False)) for i in range(10)}
        table = table_of(trains, spans=dict.fromkeys(trains, spans) if spans_known else None)
        found = event_synchronization(table, surrogates=99, seed=seed)
        p.append(upper(found["p_value"][0]))
        assert bool(found.attrs["notes"]) != spans_known
    assert 0.01 < np.mean(np.array(p) < 0.05) < 0.09


def test_regimes_that_merely_share_their_years_are_not_significant():
    table = table_of(planted([1] * 12))
    found = event_synchronization(table, 1 + (table["time"].dt.year.values >= 1990), 99)
    assert np.mean([upper(p) < 0.05 for p in found["p_value"][1:]]) < 0.1


@pytest.mark.parametrize(("share", "bound"), [(0.6, 0.01), (0.8, 1e-6)])
def test_one_linked_pair_among_hundreds_is_discovered_with_199_surrogates(
    share, bound, monkeypatch
):
    monkeypatch.setattr(all_pairs, "SURROGATE_BLOCK", 20)
    for seed in range(5):
        table = table_of(planted([1] * 19 + [2] + [1] * 9, seed, share))
        found = event_synchronization(table, surrogates=199)
        p, q = found["p_value"].values[0], found["q_value"].values[0]
        assert q[19, 20] == q[20, 19] == np.nanmin(q) < bound
    assert_allclose(upper(q), false_discovery_control(upper(p)))
    assert np.isnan(np.diag(p)).all()


def test_p_values_beyond_the_surrogates_are_not_too_small():
    # Pairs share stations, so one network's rate scatters by about 0.01; pool several.
    tables = [table_of(planted([1] * 40, seed)) for seed in range(8)]
    p = np.array([upper(event_synchronization(t, surrogates=199)["p_value"][0]) for t in tables])
    for level in (0.05, 0.005, 0.001):
        assert np.mean(p < level) <= level


def test_the_seed_fixes_the_surrogates():
    table = table_of(planted([1] * 5))
    first, again, other = (event_synchronization(table, surrogates=19, seed=s) for s in (1, 1, 2))
    xr.testing.assert_identical(first, again)
    assert not first["p_value"].equals(other["p_value"])


def test_label_correlation_is_pearsons_on_shared_days():
    calendar = np.random.default_rng(0).integers(0, 3, (4, 80))
    calendar[3] = 2
    expected = pd.DataFrame(calendar.T).replace(0, np.nan).corr()
    assert_allclose(label_correlation(calendar, calendar), expected, atol=1e-6)


def test_stations_that_switch_together_correlate():
    days = np.arange(0, 1000, 10)
    table = table_of({"a": days, "b": days + 3, "c": days + 6})
    late = days >= 500
    found = event_synchronization(table, 1 + np.r_[late, late, ~late])["label_correlation"]
    assert_allclose(found.sel(station="a"), [1, 1, -1], atol=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"surrogates": -1}, "surrogates"),
        ({"regions": 0}, "regions"),
        ({"neighbours": 0}, "neighbours"),
        ({"neighbours": 3}, "0 of 1 stations have coordinates"),
        ({"labels": [1]}, "one label for each"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        event_synchronization(table_of({"a": [1, 5]}), **options)


def test_only_large_networks_are_warned_about():
    assert sync_cost_warnings(200, 60_000, Synchronization()) == []
    assert sync_cost_warnings(10_000, 3_000_000, Synchronization()) == []
    every = Synchronization(neighbours="all")
    surrogates, matrices = sync_cost_warnings(10_000, 3_000_000, every)
    assert "synchronization.surrogates" in surrogates
    assert "381.47 MiB" in matrices


def test_each_pair_and_regime_uses_its_common_days():
    trains = planted([4])
    table, observed = masked(trains)
    days = table["time"].values.astype("datetime64[D]").astype(int)
    found = event_synchronization(table, 1 + days % 2, max_lag=5)
    assert_array_equal(found["overlap"], observed.astype(int) @ observed.T)
    for subset, i, j in np.ndindex(3, 4, 4):
        usable = observed[i] & observed[j] & ((1 + np.arange(DAYS) % 2 == subset) | (not subset))
        a, b = (own[usable[own]] for own in (trains[f"0-{i}"], trains[f"0-{j}"]))
        measured = [found[name].values[subset, i, j] for name in ("strength", "delay")]
        assert_allclose(measured, brute_force(a, b, 5))


def test_masked_years_leave_the_strength_unbiased():
    trains = planted([12])
    whole = upper(event_synchronization(table_of(trains))["strength"][0])
    gappy = [event_synchronization(masked(trains, seed)[0])["strength"][0] for seed in range(10)]
    assert abs(np.nanmean([upper(each) - whole for each in gappy])) < 0.02


def test_a_short_overlap_gives_a_reason_and_regions_do_not_follow_the_years():
    year = np.arange(30)
    seen = np.array([year < 12, year >= 12, (year >= 4) & (year < 24), year >= 0] * 2 + [year < 0])
    trains = planted([4, 4]) | {"late": np.arange(0, 200, 10) + DAYS}
    table = with_years(trains, np.c_[seen, np.arange(9) == 8])
    found = event_synchronization(table, surrogates=19).sel(subset=0)
    pair = found.sel(station="0-0", other="0-1")
    assert (pair["overlap"], pair["pair_reason"]) == (0, 2)
    assert pair["strength"].isnull() and pair["p_value"].isnull()
    assert_array_equal(found["strength"].isnull(), found["pair_reason"] > 0)
    assert list(found["region"].values) == [1] * 4 + [2] * 4 + [0]
    assert "too few events on common days" in found["reason"].values[-1]


def test_the_test_on_gappy_records_holds_its_level_and_finds_a_link():
    tables = [masked(planted([1] * 14 + [2], seed), seed)[0] for seed in range(4)]
    p = np.array([upper(event_synchronization(t, surrogates=99)["p_value"][0]) for t in tables])
    assert 0.015 < np.mean(p[:, :-1] < 0.05) < 0.08
    assert (p[:, -1] <= 1 / 100).all()


def placed(sizes, gaps=0.0):
    """Planted groups side by side, from west to east."""
    rng = np.random.default_rng(0)
    east = np.repeat(np.arange(len(sizes)), sizes) + rng.random(sum(sizes))
    return masked(planted(sizes), share=gaps, latitude=rng.random(sum(sizes)), longitude=east)[0]


@pytest.mark.parametrize("gaps", [0, 0.4])
def test_near_pairs_have_the_values_that_they_have_among_all(monkeypatch, gaps):
    monkeypatch.setattr(near_pairs, "PATCH", 7)
    table = placed([10, 10], gaps)
    table["latitude"][3] = np.nan
    labels = 1 + (table["time"].dt.year.values // 7 + np.arange(table.sizes["event"]) // 400) % 2
    every, near = (event_synchronization(table, labels, neighbours=n) for n in ("all", 4))
    assert near["reason"].values[0, 3] == "no coordinates"
    assert near["strength"][:, 3].isnull().all()
    near, every = (each.drop_isel(station=3) for each in (near, every))
    for name in ("strength", "delay", "pair_reason", "overlap", "label_correlation"):
        assert_allclose(near[name], every[name].isel(other=near["other_position"]), atol=1e-6)


@pytest.mark.parametrize(("sizes", "gaps"), [([60, 45, 30], 0), ([60, 45, 30], 0.3), ([135], 0)])
def test_a_large_network_finds_its_regions_from_near_pairs(monkeypatch, sizes, gaps):
    monkeypatch.setattr(partners, "LARGE", 100)
    monkeypatch.setattr(near_pairs, "DISTRICTS", 15)
    found = event_synchronization(placed(sizes, gaps), surrogates=19).sel(subset=0)
    assert found["strength"].sizes == {"station": 135, "neighbour": 12}
    group = np.repeat(np.arange(len(sizes)) + 1, sizes)
    assert_array_equal(found["region"], group)
    alike = group[found["other_position"]] == group[:, None]
    assert (found["q_value"].values[alike] < 0.05).mean() > 0.95
    assert (found["q_value"].values[~alike] < 0.05).sum() <= 0.1 * (~alike).sum()


def test_germanys_strength_does_not_follow_the_overlap(reference):
    assert abs(overlap_correlations(real_network("germany"))[1]) < 0.35


@pytest.fixture(scope="module")
def swiss(reference, client):
    rows = pd.read_csv(reference / "swiss" / "published_labels.csv")
    rows["day"] = rows["time"].to_numpy("datetime64[D]").astype(int)
    table = table_of(
        {name: own["day"].to_numpy() for name, own in rows.groupby("station", sort=False)}
    )
    return rows, event_synchronization(table, rows["regime"])


@pytest.mark.parametrize(("subset", "name"), [(0, "all"), (1, "regime1"), (2, "regime2")])
def test_the_published_matrices_but_for_last_events(swiss, reference, subset, name):
    rows, found = swiss
    rows = rows[rows["regime"] == subset] if subset else rows
    trains = [own["day"].to_numpy() for _, own in rows.groupby("station", sort=False)]
    last = [
        [brute_force(a, b)[0] - brute_force(a, b, skip_last=True)[0] for b in trains]
        for a in trains
    ]
    published = pd.read_csv(reference / "swiss" / f"published_es_{name}.csv", index_col=0)
    published = published.loc[found["station"].values, found["other"].values]
    assert_allclose(found["strength"].sel(subset=subset) - last, published, atol=1e-12)


def test_lugano_stands_apart_from_the_north(swiss):
    region = swiss[1]["region"].sel(subset=0).to_series()
    north = set(region[["GUT", "BAS", "KLO", "FAH"]])
    assert len(north) == 1
    assert region["LUG"] not in north


def test_a_very_large_job_draws_fewer_surrogates_unless_it_names_a_number(tmp_path, monkeypatch):
    monkeypatch.setattr("femgpd_dask.analysis.synchronization.partners.VERY_LARGE", 2)
    gauges(3, end="2006-12-31").to_netcdf(tmp_path / "rain.nc")
    job = {
        "stations": {"source": str(tmp_path / "rain.nc")},
        "model": {"regimes": [1], "criterion": "aicc"},
        "uncertainty": {"bootstrap": 0, "permutations": 0},
        "report": False,
    }
    result = run(job, output=tmp_path / "out")
    assert result["synchronization"].attrs["surrogates"] == 39
    assert any("against 39 surrogates and not 199" in note for note in result.attrs["notes"])
    assert affordable(10, Synchronization(surrogates=199)) == (Synchronization(), [])
