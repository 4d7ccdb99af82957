"""Maps of results whose stations are grid cells."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import femgpd_dask as fg
from femgpd_dask.report.plot.canvas import colour
from femgpd_dask.report.plot.cells import cell_corners
from femgpd_dask.report.sections import sections
from tests.events.networks import gauges


@pytest.fixture(scope="module")
def gridded(client):
    """Two rows of three cells across the date line: one is sea, and the north is much wetter."""
    rain = gauges(6, end="2010-12-31")
    values = rain.values.reshape(-1, 2, 3) * [[1], [5]]
    values[:, 0, 1] = np.nan
    coords = {"time": rain["time"], "lat": [-17.0, -16.0], "lon": [179.0, 180.0, 181.0]}
    grid = xr.DataArray(values, coords, tuple(coords), "pr", {"units": "mm"})
    table = fg.extract_events(grid, threshold=0.97, box=(178, -20, -178, -10))
    result = fg.fit(table, regimes=2, max_switches=0, restarts=3, criterion="aicc", solver="dp")
    result["return_levels"] = fg.return_levels(result)
    return result


def cells(figure):
    """Each drawn cell's colour, by its south-west corner."""
    drawn = figure.axes[0].collections[0]
    corners = [tuple(path.vertices.min(axis=0)) for path in drawn.get_paths()]
    return dict(zip(corners, map(to_hex, drawn.get_facecolors()), strict=True))


def test_regimes_are_a_field_in_one_piece_without_the_sea(gridded):
    south = {(x, -17.5): colour(1) for x in (178.5, 180.5)}
    north = {(x, -16.5): colour(2) for x in (178.5, 179.5, 180.5)}
    assert cells(fg.plot.station_map(gridded)) == south | north


def test_any_value_is_drawn_at_its_own_cell(gridded):
    east = (gridded["stations/longitude"] % 360).isel(station=slice(None, None, -1))
    drawn = cells(fg.plot.station_map(gridded, values=east))
    assert drawn == {(x, y): to_hex(colormaps["YlGnBu"]((x - 178.5) / 2)) for x, y in drawn}
    with pytest.raises(fg.InputError, match="on station alone"):
        fg.plot.station_map(gridded, values=gridded["return_levels/return_level"])
    with pytest.raises(fg.InputError, match="no number"):
        fg.plot.station_map(gridded, values=east * np.nan)


def test_the_report_maps_the_50_year_level(gridded):
    levels = next(section for section in sections(gridded) if section.anchor == "levels")
    assert levels.blocks[1].title == "The 50-year level"


def test_with_one_regime_the_map_shows_the_mean_excess(client):
    table = fg.extract_events(gauges() * [1, 3, 2])
    figure = fg.plot.station_map(fg.fit(table, regimes=1, criterion="aicc"))
    means = table["excess"].groupby(table["station_id"]).mean()
    assert_allclose(figure.axes[0].child_axes[0].get_ylim(), [means.min(), means.max()])


@pytest.mark.parametrize("shape", [(3, 4), (1, 4), (4, 1)])
def test_the_cells_of_a_rotated_grid_have_its_corners(shape):
    row, column = np.indices(shape).reshape(2, -1)
    turn = 0.5 * np.exp(0.4j)
    centres = turn * (column + 1j * row)
    corners = cell_corners(row, column, centres.real, centres.imag) @ [1, 1j]
    square = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2
    assert_allclose(corners, centres[:, None] + turn * square, atol=1e-12)
