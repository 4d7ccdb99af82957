"""Every public function is in the reference, with its parameters and an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import femgpd_dask as fg

PUBLIC = {name: getattr(fg, name) for name in fg.__all__}
PUBLIC |= {f"plot.{name}": getattr(fg.plot, name) for name in fg.plot.__all__}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}


@pytest.fixture(scope="module")
def given(network, client):
    """The names that docs/api.md promises."""
    rain = network["pr"].to_pandas().astype(float)
    rain.attrs["units"] = "mm"
    warming = pd.Series(np.linspace(0, 1, len(rain)), rain.index)
    places = network[["latitude", "longitude"]].reset_coords().to_dataframe()
    events = fg.extract_events(rain, metadata=places, covariates={"warming": warming})
    model = {"regimes": 2, "max_switches": 4, "restarts": 2, "criterion": "aicc"}
    result = fg.fit(events, preset="regional", bootstrap=39, **model)
    names = {"rain": rain, "events": events, "result": result, "labels": result["fit"]["label"]}
    return names | {"fg": fg, "np": np, "pd": pd, "xr": xr}


def sections(function):
    parts = re.split(r"^(\w+)\n-+\n", inspect.getdoc(function), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_describes_each_parameter_and_what_is_returned(name):
    found, signature = sections(FUNCTIONS[name]), inspect.signature(FUNCTIONS[name])
    heads = re.findall(r"^([\w*][^:\n]*).*\n {4}\S", found["Parameters"], re.M)
    documented = [each.strip(" *") for head in heads for each in head.split(",")]
    assert sorted(documented) == sorted(signature.parameters)
    assert "Returns" in found or signature.return_annotation is None


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given["rain"].to_csv("rain.csv")
    text, report = sections(FUNCTIONS[name])["Examples"], []
    assert f"fg.{name}(" in text
    names = given | {"result": given["result"].copy(deep=True)}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example, out=report.append).failed == 0, "".join(report)


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
    listed = set(re.findall(r"^::: femgpd_dask\.(\w+)", page, re.M))
    assert listed == set(fg.__all__) - {"__version__"}
