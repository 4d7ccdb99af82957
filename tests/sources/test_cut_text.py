"""A table that ends in mid-line is never read as if it were whole."""

import pandas as pd
import pytest

from femgpd_dask.errors import InputError
from tests.sources.samples import rain, write

DAYS = pd.date_range("2020-01-01", periods=25)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,pr", "%Y-%m-%d,{}.25"),
        ("date;pr", "%d.%m.%Y;{},25"),
        ("station,date,pr", "San Jose,%Y-%m-%d,{}.25"),
        ("date pr", "%Y/%m/%d {}.25"),
    ],
)
def test_a_cut_at_any_place_is_refused_or_noted(tmp_path, header, row):
    *whole, last = [header, *(day.strftime(row.format(day.day % 2 * 12)) for day in DAYS)]
    for length in range(1, len(last) + 1):
        path = write(tmp_path / "a.csv", "\n".join([*whole, last[:length]]))
        try:
            result = rain(path)
        except InputError as error:
            assert length < len(last) and "line 26" in str(error)
            continue
        assert ("cut short" in str(result.attrs["notes"])) == (length < len(last))
        assert "remarks" not in str(result.attrs["notes"])


@pytest.mark.parametrize("remark", ["END", "25 rows", "Source: archive 7", "Total,325", "# 2020"])
def test_a_closing_remark_is_no_cut(tmp_path, remark):
    rows = [f"LUG,{day:%Y-%m-%d},{day.day % 2 * 25}" for day in DAYS]
    path = write(tmp_path / "a.csv", "\n".join(["station,date,pr", *rows, remark]))
    assert rain(path).sum() == 325
