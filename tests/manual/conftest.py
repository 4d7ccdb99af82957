import numpy as np
import pandas as pd
import pytest
import xarray as xr

from femgpd_dask.synthetic.network import simulate_network


@pytest.fixture(scope="session")
def network():
    """Six synthetic stations for twenty years, with two regimes."""
    names = [f"S{number:02}" for number in range(1, 7)]
    return simulate_network(np.random.default_rng(0), 6, 20).assign_coords(station=names)


@pytest.fixture
def files(network, tmp_path, monkeypatch):
    """A working folder with the files that the manual names."""
    monkeypatch.chdir(tmp_path)
    network["pr"].to_pandas().to_csv("rain.csv")
    network[["latitude", "longitude"]].reset_coords().to_dataframe().to_csv("stations.csv")
    years = np.unique(network["time"].dt.year)
    pd.DataFrame({"year": years, "anomaly": np.linspace(0.3, 1, len(years))}).to_csv(
        "warming.csv", index=False
    )
    axes = {"time": network["time"], "lat": [46.25, 46.75], "lon": [7.5, 8.0, 8.5]}
    grid = xr.DataArray(network["pr"].values.reshape(-1, 2, 3), axes, attrs={"units": "mm"})
    grid.to_dataset(name="pr").to_netcdf("rain_grid.nc")
    return tmp_path
