import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from femgpd_dask.errors import InputError
from femgpd_dask.sources.arrays.canonical import canonical
from femgpd_dask.sources.arrays.grids import nearest_cells, select_box


def grid(longitudes):
    """Descending latitudes; each cell holds its stored longitude."""
    coords = {"time": pd.date_range("2020", periods=1), "lat": [60, 50, 40], "lon": longitudes}
    return canonical(xr.DataArray(np.tile(longitudes, (1, 3, 1)), coords, tuple(coords)))


GLOBE = grid(np.arange(0, 360, 10))


@pytest.mark.parametrize(
    ("box", "longitudes", "stored"),
    [
        ((-10, 45, 10, 60), [-10, 0, 10], [350, 0, 10]),
        ((350, 45, 10, 60), [-10, 0, 10], [350, 0, 10]),
        ((170, 45, -170, 60), [170, 180, 190], [170, 180, 190]),
    ],
)
def test_boxes_across_greenwich_and_the_date_line(box, longitudes, stored):
    selected = select_box(GLOBE, box)
    assert selected["longitude"].values.tolist() == longitudes
    assert selected["latitude"].values.tolist() == [50, 60]
    assert selected[0, 0].values.tolist() == stored


def test_whole_and_empty_boxes():
    assert select_box(grid(np.arange(0, 361, 10)), (0, -90, 360, 90)).shape == (1, 3, 36)
    with pytest.raises(InputError, match="holds no cell"):
        select_box(GLOBE, (1, 45, 2, 60))
    with pytest.raises(InputError, match="west, south, east, north"):
        select_box(GLOBE, (0, 60, 10, 45))


@given(st.floats(35, 65), st.floats(-180, 360))
def test_no_cell_is_nearer(latitude, longitude):
    (row,), (column,) = nearest_cells(GLOBE, [latitude], [longitude], ["A"])
    around = np.abs((GLOBE["longitude"].values - longitude + 180) % 360 - 180)
    across = np.abs(GLOBE["latitude"].values - latitude)
    assert around[column] <= around.min() + 1e-9 and across[row] == across.min()


@pytest.mark.parametrize(
    ("longitudes", "place"),
    [([0, 10, 20], (50, -8.5)), ([0, 10], (66, 5)), ([170, 180, 190], (50, 0))],
)
def test_a_station_outside_the_grid_is_an_error(longitudes, place):
    with pytest.raises(InputError, match=r"outside.*FAR \("):
        nearest_cells(grid(longitudes), [place[0]], [place[1]], ["FAR"])


def test_a_station_without_coordinates_is_an_error():
    with pytest.raises(InputError, match="none for A"):
        nearest_cells(GLOBE, [np.nan], [0], ["A"])
