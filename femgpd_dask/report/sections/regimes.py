"""The regimes: how many, where and when, what drives them, and each one's coefficients."""

from functools import partial

import numpy as np
import xarray as xr

from femgpd_dask.notes import counted
from femgpd_dask.report import blocks, plot
from femgpd_dask.report.blocks import Block, Illustration, Section, TextTable, numbers, titled
from femgpd_dask.report.contents import group, usual_period
from femgpd_dask.report.excerpts import excerpt
from femgpd_dask.report.frames import coefficient_frame, station_frame
from femgpd_dask.report.plot.canvas import MOST_NAMED, MOST_SERIES, colour
from femgpd_dask.report.plot.regimes import varies
from femgpd_dask.report.sections.maps import station_maps
from femgpd_dask.report.stations import sample, tally
from femgpd_dask.report.words import MISSING, MONTHS, amount, number, percent

_TERMS = (
    "An event is a day on which a station's rain passed its threshold, and its excess is the "
    "amount by which it did. A regime is a state with its own distribution of excesses, which a "
    "station keeps for a while. The switch bound limits how often it may enter or leave one. "
    "Models are compared by how well they predict events that they were not fitted to "
    "(cross-validation), or by their fit with a penalty for each parameter (AIC, AICc or BIC)."
)


def regimes(result: xr.DataTree) -> Section:
    fit, counts = group(result, "fit"), tally(result)["regime_events"].values
    several = fit.sizes["regime"] > 1
    section = Section("regimes", "Regimes", [_TERMS, Verdict(fit.attrs["verdict"])])
    section.summary = [_in_short(fit, counts)]
    section.blocks += [" ".join(_each_regime(result)), *_sharing(fit), *_drivers(fit)]

    ids = sample(result, MOST_NAMED)
    caption = "Each mark is one event" + (
        ", coloured by its regime; short, pale marks have uncertain labels."
        if several
        else ". Long blanks are mostly times without observations."
    )
    draw = partial(plot.switching, excerpt(result, {"events": ["time"], "fit": ["label"]}, ids))
    section.blocks.append(
        Illustration("Events over time", caption + blocks.shown(result, ids), draw)
    )
    if several and "row" in group(result, "stations"):
        caption = "Each cell has its commonest regime's colour, paler where it has others too."
        section.blocks += station_maps(result, "The grid's cells", caption)
    elif several:
        caption = "Each disc is a station, divided by its events' regimes."
        section.blocks += station_maps(result, "The stations", caption)
    section.blocks += _over_time(result)
    if "diagnostics" in result.children:
        shares = group(result, "diagnostics")[["month_share"]].compute().drop_encoding()
        caption = "When in the year the events fall."
        section.blocks.append(Illustration("Seasons", caption, partial(plot.seasons, shares)))
    section.blocks.append(_station_table(result))
    return section


class Verdict(str):
    """A paragraph that stands out."""

    anchor = "verdict"


def _in_short(fit: xr.Dataset, counts: np.ndarray) -> str:
    if fit.sizes["regime"] == 1:
        return "The model has one regime: no switching between states is used for these levels."
    switching = int(((counts > 0).sum(axis=1) > 1).sum())
    p = float(fit.get("p_switching", np.nan))
    doubt = " That switching cannot be told from chance." if switching and p > 0.05 else ""
    return (
        f"The model has {fit.sizes['regime']} regimes, or states with their own size of events; "
        f"{switching:,} of {counted(len(counts), 'station')} switch between them.{doubt}"
    )


def _each_regime(result: xr.DataTree) -> list[str]:
    fit, excess = group(result, "fit"), group(result, "events")["excess"]
    counts = tally(result)["regime_events"].values
    means = np.bincount(fit["label"].values, excess.values, counts.shape[1] + 1)[1:]
    sentences = []
    for position, regime in enumerate(fit["regime"].values):
        own = counts[:, position]
        where = (
            f"Regime {regime} holds {percent(own.sum() / counts.sum())} of the events, at "
            f"{np.count_nonzero(own):,} of {counted(len(counts), 'station')}. Its"
        )
        sentence = (
            f"{where if fit.sizes['regime'] > 1 else 'The'} mean excess is "
            f"{amount(means[position] / max(own.sum(), 1), excess.attrs.get('units', 'mm'))} and "
            f"the mean shape {number(float(fit['mean_shape'][position]), 2)}"
        )
        if "diagnostics" in result.children:
            shares = group(result, "diagnostics")["month_share"].values[position]
            seasons = shares + np.roll(shares, -1) + np.roll(shares, -2)
            first = int(seasons.argmax())
            sentence += (
                f"; {percent(seasons[first])} of the events fall in {MONTHS[first]} to "
                f"{MONTHS[(first + 2) % 12]}"
            )
        sentences.append(sentence + ".")
    return sentences


def _sharing(fit: xr.Dataset) -> list[str]:
    if fit.sizes["regime"] == 1:
        return []
    sharing = fit.attrs.get("sharing", "none")
    words = {
        "none": "Each station switches by itself, whatever its neighbours do",
        "all": "All stations are in the same regime at the same time",
    }
    weighted = "Near stations are drawn to the same regime, but one may differ if its events insist"
    return [f"{words.get(sharing, weighted)} (model.sharing: {sharing})."]


def _drivers(fit: xr.Dataset) -> list[TextTable]:
    if "switching_coefficient" not in fit or fit.sizes["regime"] == 1:
        return []
    names = [name for name in fit.data_vars if set(fit[name].dims) == {"switching_term", "regime"}]
    frame = fit[names].isel(switching_term=slice(1, None), regime=slice(1, None)).to_dataframe()
    with np.errstate(over="ignore"):
        odds = np.exp(frame.filter(like="switching_coefficient"))
    columns = {
        "Covariate": frame.index.get_level_values("switching_term"),
        "Regime": frame.index.get_level_values("regime"),
        "Factor on the odds": numbers(odds["switching_coefficient"]),
    }
    if "switching_p_value" in frame:
        ends = (odds[f"switching_coefficient_{end}"] for end in ("lower", "upper"))
        columns[f"{percent(fit.attrs.get('level', 0.95))} interval"] = blocks.intervals(*ends)
        columns["p-value"] = frame["switching_p_value"].map("{:.2g}".format)
    note = (
        "One more unit of the covariate multiplies the odds of that regime against regime 1 by "
        "this factor; 1 is no effect. The intervals allow for how few switches there are."
    )
    return [blocks.text_table("What drives the regimes", columns, 2, note=note)]


def _over_time(result: xr.DataTree) -> list[Illustration]:
    """Only what changes within a regime is worth a figure."""
    ids, found = sample(result, MOST_SERIES), []
    wanted = {"events": ["time"], "fit": ["label", "xi", "sigma"]}
    if has_levels := "return_levels" in result.children and result["return_levels/period"].size:
        period = usual_period(group(result, "return_levels"))
        result = result.copy()
        result["return_levels"] = group(result, "return_levels").sel(period=[period])
        wanted["return_levels"] = ["conditional_level", "return_level", "threshold"]
    own = excerpt(result, dict(wanted), ids)
    if varies(own, "sigma") or varies(own, "xi"):
        caption = "At each event, from its regime and that day's covariates and season."
        draw = partial(plot.parameters, own)
        found.append(Illustration("Parameters", caption + blocks.shown(result, ids), draw))
        if has_levels and "conditional_level" in own["return_levels"]:
            caption = "The level if an event's regime, covariates and season were to last."
            draw = partial(plot.conditional_levels, own)
            found.append(
                Illustration("Levels over time", caption + blocks.shown(result, ids), draw)
            )
    return found


def _station_table(result: xr.DataTree) -> TextTable:
    ids = sample(result, blocks.MOST_ROWS)
    frame, columns = station_frame(result).set_index("station").loc[ids], {}
    if frame["threshold"].notna().any():
        title = titled("Threshold", group(result, "stations")["threshold"])
        columns[title] = numbers(frame["threshold"])
    columns["Events"] = frame["n_events"]
    if len(regimes := group(result, "fit")["regime"].values) > 1:
        columns |= {f"In regime\N{NO-BREAK SPACE}{k}": frame[f"n_regime_{k}"] for k in regimes}
    for name, title, show in (
        ("rate", "Events a year", number),
        ("region", "Region", lambda region: f"{region:.0f}" if region else MISSING),
        ("share_outside", "Outside the QQ band", percent),
    ):
        if name in frame:
            columns[title] = frame[name].astype(float).map(show)
    total = tally(result).sizes["station"]
    return blocks.station_table(result, "Every station", ids, columns, total=total, folded=True)


def coefficients(result: xr.DataTree) -> Section:
    fit = group(result, "fit")
    several, log = fit.sizes["regime"] > 1, fit.attrs.get("link") == "log"
    found: list[Block] = [
        f"{'In each regime, the' if several else 'The'} excess follows a generalized Pareto "
        f"distribution (GPD). Its shape and {'the logarithm of ' * log}its scale are linear in the "
        "terms below, with covariates as they were scaled for the fit. A larger shape is a heavier "
        f"tail. {_station_effects(fit)}"
    ]
    found += [_coefficient_table(result, int(regime)) for regime in fit["regime"].values]
    prefer = fit.attrs.get("interval_note")
    found.append(
        "Standard errors are conditional on the labels: they take each event's regime as known and "
        "events as independent, and so are too small."
        + (f" Prefer the intervals. {prefer}" if prefer else "")
    )
    return Section("coefficients", "Coefficients", found + _rate(fit))


def _coefficient_table(result: xr.DataTree, regime: int) -> TextTable:
    """A regime's coefficients, without the terms that no regime uses."""
    fit, frame = group(result, "fit"), coefficient_frame(result)
    used = frame["estimate"].ne(0).groupby([frame["parameter"], frame["term"]]).transform("any")
    frame = frame[(frame["regime"] == regime) & (used | (frame["term"] == "intercept"))]
    scale = "Log scale" if fit.attrs.get("link") == "log" else titled("Scale", fit["sigma"])
    columns = {
        "Term": frame["parameter"].map({"scale": scale, "shape": "Shape"}) + ": " + frame["term"],
        "Estimate": numbers(frame["estimate"]),
        "Its standard error": numbers(frame["se"]),
    }
    if "lower" in frame:
        columns["Bias-corrected"] = numbers(frame["corrected"])
        title = f"Its {percent(fit.attrs['level'])} interval"
        columns[title] = blocks.intervals(frame["lower"], frame["upper"])
    own = fit.sel(regime=regime)
    title = f"Regime {regime}" if fit.sizes["regime"] > 1 else "The network"
    title += f", {counted(int(own['n_events']), 'event')}"
    return blocks.text_table(title, columns, note=str(own["se_note"].item()), colour=colour(regime))


def _station_effects(fit: xr.Dataset) -> str:
    """How far the stations depart from the network; empty if the model has no such effects."""
    if "effect_spread" not in fit:
        return ""
    spreads = fit["effect_spread"].to_series().rename(lambda name: name.partition("_")[0])
    names = {"scale": "scale", "annual": "seasonal waves", "shape": "shape"}
    parts = [f"{number(spread)} in the {names[kind]}" for kind, spread in spreads.to_dict().items()]
    return (
        "Each station adds its own effects, shrunk towards the network by as much as the data ask. "
        f"Their standard deviations are {', '.join(parts)}."
    )


def _rate(fit: xr.Dataset) -> list[str]:
    if "rate_coef" not in fit:
        return []
    sentences = []
    for name in fit["rate_term"].values[1 + 2 * fit.attrs["harmonics"] :]:
        own = fit.sel(rate_term=name)
        parts = (f"rate_coef{end}" for end in ("", "_lower", "_upper"))
        with np.errstate(over="ignore"):
            factor, *ends = (number(np.exp(float(own[part]))) for part in parts if part in own)
        interval = f" ({' to '.join(ends)})" * bool(ends)
        sentences.append(f"Each unit of {name} multiplies the event rate by {factor}{interval}.")
    return sentences
