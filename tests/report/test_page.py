import os
import shutil

import numpy as np
import pytest

import femgpd_dask as fg
from femgpd_dask.report.page import render_report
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


def test_the_verdict_comes_first_and_the_intervals_are_explained(html, full):
    order = ["verdict", "findings", "changes", "coefficients", "regimes", "levels", "notes", "job"]
    places = [html.index(f'id="{name}"') for name in order]
    assert places == sorted(places)
    assert full["fit"].attrs["interval_note"][:60] in html
    assert "conditional on the labels" in html
    assert "return levels are excesses" in html
    assert '<p class="notice">These events are synthetic.' in html


def test_the_findings_state_the_results_numbers(html, full):
    heavy = full["fit/label"].values == 2
    assert f"Regime 2 holds {100 * heavy.mean():.0f}" in html
    assert f"Its mean excess is {full['events/excess'].values[heavy].mean():.3g}" in html
    assert "noise does not differ significantly" in html


def test_one_regime_with_no_later_stage(bare):
    html = render_report(bare)
    assert html.count("<img") == 2
    assert "Not part of this run: bootstrap intervals, event synchronization" in html


def test_stations_with_next_to_nothing(bare, client):
    table = table_of({"a": [3], "b": [9], "dry": []}, excess=np.array([1.0, 2.0]))
    table["excluded"].values[2] = "its maximum, <15 mm, is under the threshold"
    table = table.drop_dims("covariate").merge(
        bare["events"].to_dataset()[["covariates"]].isel(event=[0, 1])
    )
    result = result_of(table, 0.1, 2)
    result["grid"] = bare["grid"].to_dataset().isel(event=[0, 1])
    result["fit"] = bare["fit"].to_dataset().isel(event=[0, 1])
    result["synchronization"] = fg.event_synchronization(table, [1, 1], 9)
    result["return_levels"] = fg.return_levels(result)
    result["diagnostics"] = fg.diagnostics(result)
    html = render_report(result)
    assert "its maximum, &lt;15 mm" in html
    assert "2 of 2 stations have fewer than two events" in html
    assert "0 regions" not in html


def test_a_thousand_stations_that_never_switch_stay_under_15_mb(client):
    table = simulate_events(stations=1000, years=4, switches=0)
    table["longitude"].values, table["latitude"].values = np.random.default_rng(0).uniform(
        30, 50, (2, 1000)
    )
    result = fg.fit(table, regimes=2, max_switches=0, restarts=1, criterion="aicc", solver="dp")
    result["synchronization"] = fg.event_synchronization(table, result["fit/label"])
    result["return_levels"] = fg.return_levels(result)
    result["diagnostics"] = fg.diagnostics(result)
    html = render_report(result)
    assert len(html.encode()) < 15e6
    assert "Shown: 40 of 1,000 stations" in html
    assert ">S1000<" in html


@pytest.mark.parametrize("width", [1280, 360])
def test_in_a_browser(browser, html, full, tmp_path, width):
    path = tmp_path / "report.html"
    path.write_text(html, encoding="utf-8")
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.goto(path.as_uri())

    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    loaded = page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth > 0 && !!i.alt)")
    assert loaded == [True] * 15
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.inner_text("#verdict") == full["fit"].attrs["verdict"]
    assert page.locator("b, i, u, script").count() == 0
    for text in ("<b>=1+1</b>", "=1+1", "Scale (mm): <i>per</i>"):
        assert page.get_by_role("cell", name=text, exact=True).count() > 0
