import numpy as np
import pytest
import xarray as xr
from scipy import stats

from femgpd_dask import InputError, composite, event_synchronization, extract_events, fit
from femgpd_dask.synthetic.demo import recovered, write_demo
from femgpd_dask.synthetic.network import simulate_network
from femgpd_dask.synthetic.reanalysis import simulate_reanalysis

pytestmark = pytest.mark.usefixtures("client")


@pytest.fixture(scope="module")
def network():
    """The network that the demo writes."""
    return simulate_network(np.random.default_rng(0), 17, 30)


@pytest.fixture(scope="module")
def events(network, client):
    return extract_events(network["pr"])


def at_events(data, events):
    return data.sel(time=events["time"], station=events["station_id"])


def test_extraction_finds_the_planted_events_and_their_excesses_are_gpd(network):
    events = extract_events(network["true_pr"])
    truth = at_events(network, events)
    assert truth["is_event"].all()
    assert events.sizes["event"] == network["is_event"].sum()
    uniform = stats.genpareto.cdf(events["excess"], truth["xi"], 0, truth["sigma"])
    for regime in (1, 2):
        assert stats.kstest(uniform[truth["regime"] == regime], "uniform").statistic < 0.06


def test_every_station_switches_four_times(network):
    assert ((network["regime"].diff("time") != 0).sum("time") == 4).all()


def test_neighbours_share_storms(network, events):
    found = event_synchronization(events)["region"].sel(subset=0, station=network["station"])
    assert len(set(zip(found.values, network["region"].values, strict=True))) == found.max() == 3


def test_cape_differs_by_regime_at_the_station(network, events):
    grid = simulate_reanalysis(np.random.default_rng(1), network)
    labels = at_events(network["regime"], events).values
    field = grid["convective_available_potential_energy"]
    found = composite(field, events, labels, stations=["S5"], anomalies=False)
    near = found.sel(latitude=45, longitude=9).squeeze("pair")
    assert near["difference"] > 300
    assert near["q_value"] < 0.05


def test_a_fit_recovers_the_labels_however_they_are_numbered(tmp_path, events):
    job = write_demo(tmp_path)
    assert "synthetic" in job.read_text().splitlines()[0]
    quick = {"restarts": 3, "criterion": "aicc", "solver": "dp"}
    result = fit(events, preset="regional", regimes=2, max_switches=4, **quick)
    assert set(result["fit/step"].values) == {0.1, 0.2, 1.0}
    share = recovered(tmp_path, result)
    assert 0.9 <= share < 1
    result["fit/label"] = 3 - result["fit/label"]
    assert recovered(tmp_path, result) == share
    result["fit/label"] = xr.ones_like(result["fit/label"])
    assert recovered(tmp_path, result) < 0.7


def test_the_seed_fixes_the_data_and_a_demo_may_be_rewritten(tmp_path):
    def rain(seed):
        write_demo(tmp_path, seed=seed, stations=3, years=2)
        return xr.load_dataset(tmp_path / "gauges.zarr", consolidated=False)["pr"]

    first = rain(1)
    assert not rain(2).equals(first)
    assert rain(1).equals(first)


@pytest.mark.parametrize("name", ["job.yaml", "catalog.yaml", "gauges.zarr"])
def test_someone_elses_files_are_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} exists"):
        write_demo(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
