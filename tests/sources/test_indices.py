import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from femgpd_dask.errors import InputError
from tests.sources import samples
from tests.sources.samples import notes, variable, write


def test_cpc_text_whose_missing_code_touches_the_day(tmp_path):
    index = variable(write(tmp_path / "nao", "2020  1  9 -0.500\n2020  1 10-99.000\n"))
    assert_array_equal(index, [-0.5, np.nan])
    assert index["time"][1] == np.datetime64("2020-01-10")


def test_an_oni_season_is_its_middle_month(tmp_path):
    index = variable(write(tmp_path / "oni", samples.oni_file([1950], range(12))))
    assert_array_equal(index["time"], pd.date_range("1950", periods=12, freq="MS"))
    assert_array_equal(index, range(12))


def test_psl_uses_its_own_missing_code_and_notices_a_cut(tmp_path):
    assert_array_equal(variable(write(tmp_path / "a", samples.PSL_FILE)), [0.5] * 11 + [np.nan])
    with pytest.raises(InputError, match=r"line 2.*cut short"):
        variable(write(tmp_path / "a", samples.PSL_FILE[:40]))


def test_lasp_counts_from_1610(tmp_path):
    text = samples.lasp_file(pd.to_datetime(["1650-01-01", "2000-02-29"]), [1360, 1361])
    index = variable(write(tmp_path / "tsi", text))
    assert index["time"] == np.datetime64("2000-02-29T12") and index.item() == 1361
    assert "left out 1 row" in notes(index)


def test_real_nao_agrees_in_both_forms(reference):
    path = next((reference / "indices").glob("*nao*.csv"))
    table, text = variable(path), variable(next((reference / "indices").glob("*nao*.ascii")))
    assert_allclose(table, pd.read_csv(path).iloc[:, 3])
    assert table.isnull().sum() == 2
    assert_allclose(text.sel(time="1950"), table.sel(time="1950"), atol=1e-6)


def test_real_monthly_indices(reference):
    folder = reference / "indices"
    oni = variable(folder / "oni.ascii.txt")
    assert_array_equal(oni, np.loadtxt(folder / "oni.ascii.txt", skiprows=1, usecols=3))
    assert oni.sel(time=slice("1990", "2000")).idxmax().dt.year == 1997  # the great El Niño
    for name, first, years in (("ao.data", "1950", 66), ("nina34.data", "1948", 68)):
        raw = np.loadtxt(folder / name, skiprows=1, max_rows=years)[:, 1:].ravel()
        index = variable(folder / name)
        assert_array_equal(index, np.where(raw < -99, np.nan, raw))
        assert index["time"][0] == np.datetime64(first)


def test_real_irradiance(reference):
    path = reference / "indices" / "nrl2_tsi_P1D.csv"
    index = variable(path)
    assert_array_equal(index, np.loadtxt(path, delimiter=",", skiprows=1, usecols=1))
    # The great sunspots of late October 2003 made the deepest dip on record.
    dip = index.sel(time="2003").idxmin().dt
    assert dip.month == 10 and dip.day > 25
