"""What a fit says, in plain words."""

import math

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.events.table import gauge_breaks, station_offsets
from femgpd_dask.misfits import misfits
from femgpd_dask.model.switching.chain import DOUBTFUL
from femgpd_dask.notes import CRITERIA
from femgpd_dask.search.selection import LEAST_CONTRAST, TOO_ALIKE, candidates

LEVEL = 0.05
_SETTLED = 0.9
"""With this share of the events in their station's main regime, regimes are groups of stations."""

_NAMED = 8


def verdict(scores: pd.DataFrame, fitted: xr.Dataset, table: xr.Dataset) -> str:
    """How many regimes there are, whether they matter, and where the levels cannot be trusted."""
    chosen, criterion = scores[scores["selected"]].iloc[0], fitted.attrs["criterion"]
    sentences = [
        _regimes(scores, chosen, criterion),
        _sharing(fitted),
        _size(fitted),
        _breaks(fitted, table),
        _drivers(fitted),
        _doubtful(fitted),
        _switching(chosen, float(fitted["p_switching"])),
        _stations(fitted),
        _levels(fitted, table),
        _remedy(fitted, table),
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


def replicate_notes(replicates: int, level: float) -> list[str]:
    """A warning if an interval's ends lie beyond the least and the greatest replicate."""
    needed = math.ceil(2 / (1 - level) - 1 - 1e-9)
    if not 0 < replicates < needed:
        return []
    return [
        f"With bootstrap at {replicates}, the {100 * level:g} % intervals are too narrow: they are "
        f"the replicates' range, which holds about {100 * (replicates - 1) / (replicates + 1):.0f} "
        f"%. They need at least {needed} replicates, and {5 * (needed + 1)} to be steady."
    ]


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
    if scores["regimes"][scores["valid"] | (scores["reason"] == TOO_ALIKE)].nunique() == 1:
        return f"The model has {_model(chosen)}; no other number of regimes was compared."
    if criterion != "cv":
        return f"{CRITERIA[criterion]} selects {_model(chosen)}."
    if chosen["regimes"] == 1:
        why = "more do not predict held-out events clearly better"
        if (scores["reason"] == TOO_ALIKE).any():
            why = "those that predict held-out events better are too alike to matter"
        return f"The data support one regime: {why}. One model describes the whole record."
    if chosen["regimes"] == scores["regimes"].min():
        return f"Cross-validation selects {_model(chosen)}; fewer regimes were not compared."
    if chosen["max_switches"] == 0:
        return (
            f"The data support {_count(chosen['regimes'])}, as groups of stations that each stay "
            "in one regime throughout."
        )
    return f"The data support {_model(chosen)}, by cross-validation."


def _sharing(fitted: xr.Dataset) -> str:
    sharing = fitted.attrs.get("sharing", "none")
    if sharing == "none" or fitted.sizes["regime"] == 1:
        return ""
    if sharing == "all":
        return "The regimes are regional: all stations follow one sequence."
    return (
        f"The regimes are regional: near stations are drawn to the same one in each "
        f"{fitted.attrs['element']}, with a weight of {sharing:g}."
    )


def _breaks(fitted: xr.Dataset, table: xr.Dataset) -> str:
    """The gauges that changed alone, and whether the regimes are anything more than those."""
    breaks = gauge_breaks(table)
    if breaks.empty:
        return ""
    cases = [
        f"{_label(table, row.station_id)}, by a factor of {row.ratio:.2f} in {row.time:%Y}"
        for row in breaks.head(_NAMED).itertuples()
    ]
    text = (
        "These gauges changed while their neighbours did not, which points to the instrument or "
        f"its site and not to the climate: {_listed(cases, len(breaks))}. Nothing was corrected."
    )
    counts = _events_by_regime(fitted, table)
    switched = counts.sum(axis=1) - counts.max(axis=1)
    broken = switched.index.isin(breaks["station_id"])
    if switched[broken].sum() > max(0.5, 2 * broken.mean()) * switched.sum():
        text += " Most of the switching is at these gauges, so it is no regime of the climate."
    return text


def _events_by_regime(fitted: xr.Dataset, table: xr.Dataset) -> pd.DataFrame:
    """A row for each station."""
    (names, offsets), labels = station_offsets(table), fitted["label"].values
    counts = {
        k: np.add.reduceat(labels == k, offsets[:-1], dtype="i4") for k in fitted["regime"].values
    }
    return pd.DataFrame(counts, names)


def _drivers(fitted: xr.Dataset) -> str:
    if "switching_p_value" not in fitted:
        return ""
    own, sentences = fitted.isel(switching_term=slice(1, None), regime=slice(1, None)), []
    for term in own["switching_term"].values:
        each = own.sel(switching_term=term)
        best = each.isel(regime=int(each["switching_p_value"].values.argmin()))
        p = min(float(best["switching_p_value"]) * own.sizes["regime"], 1.0)
        way = "more" if best["switching_coefficient"] > 0 else "less"
        sentences.append(
            f"A higher {term} makes regime {best['regime'].item()} {way} likely (p = {p:.2g})."
            if p <= LEVEL
            else f"There are no grounds to say that {term} drives the regimes (p = {p:.2g})."
        )
    return " ".join(sentences)


def _listed(cases: list[str], total: int) -> str:
    return "; ".join(cases) + (f"; and {total - len(cases):,} more" if total > len(cases) else "")


def _label(table: xr.Dataset, station: str) -> str:
    name = str(table["name"].sel(station=station).item()) if "name" in table else ""
    return station if name in ("", station) else f"{name} ({station})"


def _size(fitted: xr.Dataset) -> str:
    contrast = float(fitted["contrast"])
    if math.isnan(contrast):
        return ""
    which = "The regimes" if fitted.sizes["regime"] == 2 else "The two most alike regimes"
    size = f"{which} differ in their excesses by a factor of {contrast:.2f}"
    return f"{size}, which is too little to matter." if contrast < LEAST_CONTRAST else f"{size}."


def _doubtful(fitted: xr.Dataset) -> str:
    if fitted.sizes["regime"] == 1:
        return ""
    labels = fitted["label"].values
    means = pd.Series(np.bincount(labels, fitted["label_confidence"].values))
    means /= pd.Series(np.bincount(labels))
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


def _stations(fitted: xr.Dataset) -> str:
    p = float(fitted["p_stations"])
    if math.isnan(p):
        return ""
    if p > LEVEL:
        return f"The stations do not differ significantly (p = {p:.2g})."
    allowed = ", which their effects allow for" if "station_effect" in fitted else ""
    return f"The stations differ from one another (p = {p:.2g}){allowed}."


def _levels(fitted: xr.Dataset, table: xr.Dataset) -> str:
    def cases(positions: np.ndarray) -> str:
        named = [_case(fitted.isel(station=at), table) for at in positions[:_NAMED]]
        return _listed(named, len(positions))

    (failed, suspect), stations = misfits(fitted), fitted.sizes["station"]
    sentences = []
    if len(failed):
        sentences.append(
            f"Do not trust the return levels at {len(failed):,} of {stations:,} stations, where "
            f"they were passed implausibly often or seldom: {cases(failed)}."
        )
    if len(suspect):
        sentences.append(
            f"The return levels are doubtful, though among {stations:,} stations it may be chance, "
            f"at: {cases(suspect)}."
        )
    return " ".join(sentences) or "Every station's levels were passed about as often as was due."


def _case(own: xr.Dataset, table: xr.Dataset) -> str:
    """A station's worst check, as in `Nice (757), 2-year level passed 3 times, 16.0 due`."""
    own, station = own.isel(check=int(own["level_p_value"].values.argmin())), own["station"].item()
    label = _label(table, station)
    passed, due = int(own["level_passed"]), float(own["level_due"])
    if own["check"] != "record":
        times = "once" if passed == 1 else f"{passed} times"
        return f"{label}, {own['check'].item()} passed {times}, {due:.1f} due"
    if due > 1:
        return f"{label}, record never passed, {due:.1f} times due"
    return f"{label}, record far above what the model expects"


def _remedy(fitted: xr.Dataset, table: xr.Dataset) -> str:
    """Without station effects, what stations differ in ends up as regimes or as wrong levels."""
    if "station_effect" in fitted or fitted.sizes["station"] == 1:
        return ""
    advice = "model.preset: regional gives each station its own size"
    if fitted.sizes["regime"] > 1:
        counts = _events_by_regime(fitted, table).to_numpy()
        settled = counts.max(axis=1).sum() / counts.sum()
        between_stations = settled - counts.sum(axis=0).max() / counts.sum() > (1 - settled)
        untimed = fitted["p_switching"] > LEVEL and fitted["p_stations"] <= LEVEL
        if (settled >= _SETTLED and between_stations) or untimed:
            return (
                "These regimes are only groups of stations of like size, and no change in time. "
                f"{advice}, so that a regime is a change in time."
            )
    differ = len(misfits(fitted)[0]) or (
        fitted["p_stations"] <= LEVEL and fitted.sizes["regime"] == 1
    )
    return f"This model takes the stations to be alike; {advice}." if differ else ""
