import os
import re
import shutil

import numpy as np
import pytest
import xarray as xr

import femgpd_dask as fg
from femgpd_dask.report import blocks
from femgpd_dask.report.page import render_report
from femgpd_dask.report.sections import sections
from femgpd_dask.synthetic.events import simulate_events
from tests.analysis.made_up import result_of, table_of

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.fixture(scope="module")
def html(full):
    return render_report(full)


@pytest.fixture(scope="module")
def browser():
    stop = pytest.fail if os.environ.get("CI") else pytest.skip
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (program := next(found, None)) is None:
        stop("no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=OFFLINE)


def test_the_answer_comes_first_and_the_intervals_are_explained(html, full):
    order = "findings changes levels breaks diagnostics regimes verdict coefficients"
    order += " synchronization composites selection notes job"
    places = [html.index(f'id="{name}"') for name in order.split()]
    assert places == sorted(places)
    words = re.sub('base64,[^"]+', "", html)
    assert not re.search("AIC|witch bound", words.partition('id="regimes"')[0])
    assert "The chosen number of regimes, 2, is the largest that was tried" in words
    assert full["fit"].attrs["interval_note"][:60] in html
    assert "conditional on the labels" in html
    assert "return levels are excesses" in html
    assert '<p class="notice">These events are synthetic.' in html


def test_the_findings_state_the_results_numbers(html, full):
    heavy = full["fit/label"].values == 2
    assert f"Regime 2 holds {100 * heavy.mean():.0f}" in html
    assert f"Its mean excess is {full['events/excess'].values[heavy].mean():.3g}" in html
    assert "noise does not differ significantly" in html


@pytest.mark.parametrize(
    ("p", "q", "said"),
    [(0.5, 1, "No station&#39;s levels"), (0.02, 0.1, "doubtful fit"), (1e-4, 1e-3, "poor fit")],
)
def test_a_station_that_fails_or_is_doubtful_is_marked(full, p, q, said):
    result = full.copy(deep=True)
    for name, value in (("level_p_value", p), ("level_q_value", q)):
        result["fit"][name].values[:] = 1
        result["fit"][name].values[1, 2] = value
    page = render_report(result)
    for words in ("No station&#39;s levels", "doubtful fit", "poor fit"):
        assert (words in page) == (words == said)
    assert ("The levels are doubtful at" in page) == (said == "doubtful fit")


def test_one_regime_with_no_later_stage(bare):
    html = render_report(bare)
    assert re.findall('alt="(.*?)"', html) == ["Regimes: Events over time", "Regimes: Parameters"]
    assert "Not part of this run: bootstrap intervals, event synchronization" in html


def test_stations_with_next_to_nothing(bare, client):
    table = table_of({"a": [3], "b": [9], "dry": []}, excess=np.array([1.0, 2.0]))
    table["excluded"].values[2] = "its maximum, <15 mm, is under the threshold"
    table = table.drop_dims("covariate").merge(
        bare["events"].to_dataset()[["covariates"]].isel(event=[0, 1])
    )
    result = result_of(table, 0.1, 2)
    result["grid"] = bare["grid"].to_dataset().isel(event=[0, 1])
    result["fit"] = bare["fit"].to_dataset().drop_dims("station").isel(event=[0, 1])
    result["synchronization"] = fg.event_synchronization(table, [1, 1], 9)
    result["return_levels"] = fg.return_levels(result)
    result["diagnostics"] = fg.diagnostics(result)
    html = render_report(result)
    assert "its maximum, &lt;15 mm" in html
    assert "2 of 2 stations have fewer than two events" in html
    assert "0 regions" not in html


def test_a_large_network_lists_a_sample_and_maps_its_near_pairs(client, monkeypatch):
    monkeypatch.setattr(blocks, "MOST_ROWS", 100)
    table = simulate_events(stations=300, years=4, switches=0)
    places = np.random.default_rng(0).uniform(30, 50, (2, 300))
    table["longitude"].values, table["latitude"].values = places
    result = fg.fit(table, regimes=2, max_switches=0, restarts=1, criterion="aicc", solver="dp")
    result["synchronization"] = fg.event_synchronization(table, result["fit/label"], neighbours=4)
    result["return_levels"] = fg.return_levels(result)
    html = render_report(result)
    assert len(html.encode()) < 15e6
    assert "Shown: 40 of 300 stations" in html
    assert "Only 100 of 300 rows are here" in html
    assert "Mean synchronization with the 4 nearest" in html
    worst = result["fit/level_p_value"].min("check").idxmin().item()
    assert f'href="#station={worst}"' in html.partition('id="diagnostics"')[0]
    text = re.sub('base64,[^"]+', "", html)
    assert len(text.encode()) < 20_000 + 100 * 2500  # So 2,000 stations take 5 MB at most.


def test_sharing_and_the_drivers_of_the_regimes_are_shown(full):
    result, dims = full.copy(), ("switching_term", "regime")
    odds = {"": 2, "_lower": 1.25, "_upper": 3.2}
    fit = full["fit"].to_dataset().assign_coords(switching_term=["intercept", "nao"])
    for end, factor in odds.items():
        fit[f"switching_coefficient{end}"] = (dims, [[0, 0], [0, np.log(factor)]])
    fit["switching_p_value"] = (dims, [[np.nan, 1], [np.nan, 0.004]])
    result["fit"] = fit.assign_attrs(sharing="all")
    scores = xr.DataArray([12.0, 10.5], {"sharing": ["none", "all"]})
    result["grid"] = full["grid"].to_dataset().assign(sharing_cv=scores)
    by_anchor = {each.anchor: each.blocks for each in sections(result)}
    assert by_anchor["selection"][-1].rows == [["none", "12.0"], ["all", "10.5"]]
    found = by_anchor["regimes"]
    assert "All stations are in the same regime at the same time (model.sharing: all)." in found
    (table,) = (each for each in found if each.title == "What drives the regimes")
    assert table.rows == [["nao", "2", "2.00", "1.25 to 3.20", "0.004"]]


def test_a_level_outside_its_interval_comes_with_the_corrected_one():
    parts = {"": [50, 90], "_corrected": [51, 70], "_lower": [40, 60], "_upper": [60, 80]}
    data = xr.Dataset({f"return_level{end}": ("station", own) for end, own in parts.items()})
    assert list(blocks.with_intervals(data)) == [
        "50.0\n40.0 to 60.0",
        "90.0\ncorrected: 70.0\n60.0 to 80.0",
    ]


@pytest.fixture(params=[1280, 360])
def page(browser, html, tmp_path, request):
    """The report at desktop and phone width. It must ask for nothing, and complain of nothing."""
    path = tmp_path / "report.html"
    path.write_text(html, encoding="utf-8")
    page = browser.new_page(viewport={"width": request.param, "height": 800}, offline=True)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(path.as_uri())
    yield page
    assert errors == []
    assert {url for url in requests if not url.startswith("data:")} == {path.as_uri()}
    assert page.evaluate("document.documentElement.scrollWidth") <= request.param
    page.close()


def test_in_a_browser_all_loads_and_names_stay_text(page, full):
    page.locator("#levels").get_by_role("link", name="onerror").click()
    assert page.locator("dialog h2").inner_text() == "<img src=x onerror=alert(1)> (<b>=1+1</b>)"
    page.keyboard.press("Escape")
    loaded = page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth > 0 && !!i.alt)")
    assert loaded == [True] * 16
    assert page.inner_text("#verdict") == full["fit"].attrs["verdict"]
    assert (page.locator("b, i, u").count(), page.locator("script").count()) == (0, 2)
    for text in ("@SUM(A1) (=1+1)", "Scale (mm): <i>per</i>"):
        assert page.get_by_role("cell", name=text, exact=True).count() > 0


def test_a_station_is_found_by_name_and_its_level_is_read(page, full):
    def numbers(cell):
        return [float(each) for each in re.findall(r"[\d.]+", cell.inner_text())]

    own = full["return_levels"].sel(station="NA", period=50)
    due = [own[f"return_level{end}"].item() for end in ("", "_lower", "_upper")]
    levels = page.locator("#levels")
    levels.get_by_role("searchbox").fill("santis")
    row = levels.locator("tbody tr:visible")
    assert row.count() == 1
    column = levels.locator("th").all_inner_texts().index("50 years")
    assert numbers(row.locator("td").nth(column)) == pytest.approx(due, rel=0.005)
    assert "break in 1999" in row.inner_text()

    row.get_by_role("link").click()
    station = page.get_by_role("dialog", name="Säntis </script> (NA)")
    cells = station.get_by_role("row", name="50 years").locator("td")
    assert numbers(cells.nth(1)) == pytest.approx(due, rel=0.005)
    assert numbers(cells.nth(2)) == pytest.approx([own["own_level"].item()], rel=0.005)
    assert station.locator("circle").count() == (own["observed_period"] >= 1).sum()
    assert "reads 1.60 times" in station.inner_text()
    page.reload()
    assert station.is_visible()
