"""What a fit says, in plain words."""

import math

import pandas as pd
import xarray as xr

from femgpd_dask.search.selection import candidates

LEVEL = 0.05
DOUBTFUL = 0.7
_NAMES = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}


def verdict(scores: pd.DataFrame, fitted: xr.Dataset) -> str:
    """How many regimes there are, whether they switch in time, and what AICc would choose."""
    chosen, criterion = scores[scores["selected"]].iloc[0], fitted.attrs["criterion"]
    sentences = [
        _regimes(scores, chosen, criterion),
        _doubtful(fitted),
        _switching(chosen, float(fitted["p_switching"])),
        _stations(float(fitted["p_stations"])),
    ]
    if criterion != "aicc" and len(scores) > 1:
        by_aicc = scores.iloc[candidates(scores, "aicc")[0]]
        same = _model(by_aicc) == _model(chosen)
        sentences.append(f"AICc would have chosen {'the same' if same else _model(by_aicc)}.")
    if criterion != "cv":
        sentences.append(
            "Information criteria tend to over-select here, finding regimes and switches in "
            "noise; criterion: cv guards against that."
        )
    return " ".join(filter(None, sentences))


def _count(regimes: int) -> str:
    return "one regime" if regimes == 1 else f"{regimes} regimes"


def _model(cell: pd.Series) -> str:
    if cell["regimes"] == 1:
        return "one regime"
    switching = (
        f"a switch bound of {cell['max_switches']}" if cell["max_switches"] else "no switching"
    )
    return f"{_count(cell['regimes'])} with {switching}"


def _regimes(scores: pd.DataFrame, chosen: pd.Series, criterion: str) -> str:
    if scores["regimes"][scores["valid"]].nunique() == 1:
        return f"The model has {_model(chosen)}; no other number of regimes was compared."
    if criterion != "cv":
        return f"{_NAMES[criterion]} selects {_model(chosen)}."
    if chosen["regimes"] == 1:
        return "The data support one regime: more do not predict held-out events clearly better."
    if chosen["regimes"] == scores["regimes"].min():
        return f"Cross-validation selects {_model(chosen)}; fewer regimes were not compared."
    if chosen["max_switches"] == 0:
        return (
            f"The data support {_count(chosen['regimes'])}, as groups of stations that each stay "
            "in one regime throughout."
        )
    return f"The data support {_model(chosen)}, by cross-validation."


def _doubtful(fitted: xr.Dataset) -> str:
    means = fitted["label_confidence"].to_series().groupby(fitted["label"].values).mean()
    low = [f"{mean:.2f} in regime {regime}" for regime, mean in means[means < DOUBTFUL].items()]
    if not low:
        return ""
    return f"The labels may be noise: their mean confidence is only {' and '.join(low)}."


def _switching(chosen: pd.Series, p: float) -> str:
    switches = chosen["max_switches"] > 0
    if math.isnan(p):
        return "Whether the switching in time is real was not tested." if switches else ""
    if p <= LEVEL and switches:
        return f"The switching in time is significant (p = {p:.2g})."
    if p <= LEVEL:
        return (
            f"The order of events in time does matter (p = {p:.2g}), though the selected model "
            "has no switching: a trend or a slow covariate may be missing."
        )
    if switches:
        return f"The switching in time cannot be told from chance (p = {p:.2g}): it may be noise."
    return f"There is no significant switching in time (p = {p:.2g})."


def _stations(p: float) -> str:
    if math.isnan(p):
        return ""
    differ = "differ from one another" if p <= LEVEL else "do not differ significantly"
    return f"The stations {differ} (p = {p:.2g})."
