"""Looking at a fit, making tables of it, and keeping it."""

import pickle
from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr

import femgpd_dask as fg


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    named = result.copy()
    named["stations/name"] = result["stations/name"].copy(data=["Nordheim", "Sudbury", "Weston"])
    named["return_levels"] = fg.return_levels(named, [10, 50])
    named["diagnostics"] = fg.diagnostics(result)
    path = tmp_path_factory.mktemp("fits") / "fit.zarr"
    fg.save_result(named, path)
    return fg.open_result(path)


def test_a_saved_fit_gives_the_same_levels(result, saved):
    found, wanted = (fg.return_levels(each, 20).drop_vars("name") for each in (saved, result))
    xr.testing.assert_equal(found, wanted)


def test_a_fit_that_xarray_wrote_opens_with_xarray(result, tmp_path):
    result.to_netcdf(tmp_path / "fit.nc")
    with pytest.raises(fg.InputError, match=r"save_result; .* xarray\.open_datatree"):
        fg.open_result(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as again:
        found, wanted = (fg.return_levels(each, 20)["return_level"] for each in (again, result))
    np.testing.assert_allclose(found, wanted)


@pytest.mark.parametrize("station", ["south", ["north", "south"]])
def test_some_stations_of_a_fit_are_no_fit(result, station):
    with pytest.raises(fg.InputError, match="select from the answer"):
        fg.return_levels(result.sel(station=station))


def test_a_fit_prints_a_short_summary(rain, result, saved):
    text = repr(result)
    assert len(text.splitlines()) <= 20
    assert f"{(rain > 20).sum().sum():,} events at 3 stations, 1991 to 2010" in text
    assert "The model has one regime" in text
    assert "bootstrap=200" in text
    assert str(result) == repr(pickle.loads(pickle.dumps(result.compute()))) == text
    assert repr(saved).splitlines()[:4] == text.splitlines()[:4]
    assert isinstance(result, xr.DataTree)
    assert "scale_coef" in repr(saved["fit"])
    assert "scale_coef" in saved["fit"]._repr_html_()
    assert "Group: /fit" in repr(saved.isel(event=slice(0)))


def test_the_summary_shows_a_users_text_as_text(saved):
    class Page(HTMLParser):
        def __init__(self):
            super().__init__()
            self.tags, self.text = set(), ""

        def handle_starttag(self, tag, attrs):
            self.tags.add(tag)

        def handle_data(self, data):
            self.text += data

    name, result, page = "<img src=x onerror=alert(1)>\x1b[2J", saved.copy(), Page()
    result["fit"].attrs = {**saved["fit"].attrs, "verdict": f"At {name}.", "notes": [f"Of {name}."]}
    page.feed(result._repr_html_())
    assert page.tags == {"div", "strong", "table", "tr", "th", "td"}
    assert page.text.count(name) == 2
    assert "\x1b" not in repr(result)


def test_one_stations_levels_are_a_row_for_each_period(result):
    levels = fg.return_levels(result, [10, 50])
    frame = fg.to_frame(levels.sel(station="south"))
    assert list(frame.columns[:4]) == ["station", "period", "name", "return_level"]
    assert frame["station"].tolist() == ["south"] * 2
    assert frame["return_level"].tolist() == levels["return_level"][1].values.tolist()
    assert "conditional_level" in frame.attrs["other_variables"]
    assert fg.to_frame(levels.sel(station="south", period=50)).shape == (1, frame.shape[1])
    assert fg.to_frame(levels["return_level"]).shape == (6, 3)
    assert len(fg.to_frame(levels, "conditional_level")) == 2 * levels.sizes["event"]


def test_every_group_has_a_frame_with_its_own_rows(saved):
    events = saved["events"].sizes["event"]
    rows = dict.fromkeys(["events", "fit", "diagnostics"], events)
    rows |= {"stations": 3, "grid": 1, "return_levels": 6, "quality": 0, "breaks": 0}
    rows["observed_days"] = saved["observed_days"].sizes["day"]
    assert {name: len(fg.to_frame(group)) for name, group in saved.children.items()} == rows
    assert fg.to_frame(saved["return_levels"])["name"][2] == "Sudbury"
    assert fg.to_frame(saved["diagnostics"], "share_outside")["name"][1] == "Sudbury"
    assert {"station_id", "time", "label", "xi"} <= set(fg.to_frame(saved["fit"]))
    assert fg.to_frame(saved["fit"], "scale_coef")["term"].tolist() == ["intercept", "warming"]
    np.testing.assert_array_equal(
        fg.to_frame(saved["events"])["warming"], saved["events/covariates"][:, 0]
    )


def test_what_other_calls_return_has_a_frame(rain, events, result):
    assert len(fg.to_frame(events)) == len(fg.to_frame(fg.predict(result, events)))
    assert len(fg.to_frame(fg.thresholds(rain, [0.9, 0.95]))) == 6
    assert len(fg.to_frame(fg.exceedance_probability(result, 50))) == 3


def test_to_frame_says_what_it_needs(result):
    with pytest.raises(fg.InputError, match="one of its groups: events, stations"):
        fg.to_frame(result)
    with pytest.raises(fg.InputError, match="Did you mean 'scale_coef'"):
        fg.to_frame(result["fit"], "scale_coeff")
