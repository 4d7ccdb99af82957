"""The public calls of release 0.1.0 on a small network, and the numbers that they give.

numbers.json holds what that release gave. It is never regenerated with later code.
"""

import inspect

import numpy as np
import pandas as pd
import xarray as xr

import femgpd_dask as fg

GRID = {"regimes": [1, 2], "max_switches": [0, 2], "restarts": 4}
FITS = {
    "default": {**GRID, "bootstrap": 20, "permutations": 9},
    "one regime": {"regimes": 1, "shape": ["index"], "bootstrap": 20},
    "lasso": {**GRID, "lasso": [0, 3], "ridge": 0.1, "criterion": "bic", "solver": "dp"},
    "three regimes": {"regimes": 3, "max_switches": 2, "restarts": 8, "criterion": "aicc"},
    "years": {**GRID, "element": "year", "covariate_sets": [{"scale": []}, {"scale": ["index"]}]},
}
_MOST = 12


def network():
    """Six stations for twelve years, with a scale five times larger in half of each record."""
    rng = np.random.default_rng(7)
    time = pd.date_range("2001-01-01", "2012-12-31")
    index = xr.DataArray(rng.normal(size=len(time)), {"time": time})
    heavy = (np.arange(len(time)) < 2190)[:, None] == (np.arange(6) % 2 == 0)
    scale = np.where(heavy, 15.0, 3.0) * (1 + 0.2 * np.tanh(index.values))[:, None]
    stormy = rng.random((len(time), 1)) + 0.1 * rng.random(scale.shape) < 0.08
    rain = np.where(stormy, 10 + scale * rng.exponential(size=scale.shape), rng.random(scale.shape))
    coords = {"time": time, "station": np.array(list("ABCDEF"), object)}
    return xr.DataArray(rain, coords, attrs={"units": "mm"}), index


def signatures():
    """Each public function's parameters, with their kinds and defaults."""
    functions = {name: getattr(fg, name) for name in fg.__all__}
    functions |= {f"plot.{name}": getattr(fg.plot, name) for name in fg.plot.__all__}
    return {
        name: [
            [p.name, p.kind.name, repr(p.default)]
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in functions.items()
        if inspect.isfunction(function)
    }


def numbers():
    """A sample of every numeric variable that the calls return, by call and name."""
    rain, index = network()
    covariates = {"index": index, "season": {"harmonic": "sin"}}
    events = fg.extract_events(rain, threshold={"value": 10}, covariates=covariates)
    found = {"events": events, "quantile events": fg.extract_events(rain, decluster=2)}
    for name, settings in FITS.items():
        result = fg.fit(events, **settings)
        found |= {f"{name}: {group}": node.to_dataset() for group, node in result.children.items()}
        found[f"{name}: levels"] = fg.return_levels(result, [2, 50])
        found[f"{name}: chances"] = fg.exceedance_probability(result, [30, 90])
        found[f"{name}: diagnostics"] = fg.diagnostics(result)
    labels = found["default: fit"]["label"]
    found["synchronization"] = fg.event_synchronization(events, labels, surrogates=19)
    found["contrast"] = fg.contrast(index, events, labels, above=1)
    field = index * xr.DataArray([[1.0, 2], [3, 4]], {"latitude": [45, 46], "longitude": [7, 8]})
    found["composite"] = fg.composite(field, events, labels, resamples=19)
    return {
        call: {name: _sample(v.values) for name, v in data.items() if v.dtype.kind in "fiub"}
        for call, data in found.items()
        if not call.endswith((": events", ": stations"))
    }


def _sample(values):
    flat = values.astype(float).ravel()
    chosen = flat[np.unique(np.linspace(0, len(flat) - 1, min(len(flat), _MOST)).astype(int))]
    return [float(f"{value:.8g}") for value in chosen]
