"""What a result shows, in plain sentences."""

import numpy as np
import xarray as xr

from femgpd_dask.report import questions
from femgpd_dask.report.contents import group, named_groups, regime_counts, usual_period
from femgpd_dask.report.words import MONTHS, SIGNIFICANT, amount, counted, number, percent


def scope(result: xr.DataTree) -> str:
    """How much data the result rests on."""
    time = group(result, "events")["time"].values.astype("datetime64[D]")
    stations = counted(len(regime_counts(result)[0]), "station")
    return (
        f"{counted(len(time), 'threshold exceedance')} at {stations}, {time.min()} to {time.max()}"
    )


def findings(result: xr.DataTree) -> list[str]:
    """One or two sentences for each regime and each stage that ran."""
    sentences = _regimes(result)
    if "return_levels" in result.children:
        sentences += _levels(group(result, "return_levels"))
    sentences += questions.sentences(result)
    if "synchronization" in result.children:
        sentences += _synchronization(group(result, "synchronization"))
    for name, data in named_groups(result, "composites").items():
        sentences += _composite(name, data)
    for name, data in named_groups(result, "contrasts").items():
        sentences.append(_contrast(name, data))
    if "diagnostics" in result.children:
        outside = float(group(result, "diagnostics")["share_outside"].mean())
        sentences.append(
            f"At an average station, {percent(outside)} of the residuals lie outside the 95 % "
            "band of the QQ plot; up to about 5 % is expected if the model holds."
        )
    return sentences


def station_effects(fit: xr.Dataset) -> str:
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


def _regimes(result: xr.DataTree) -> list[str]:
    fit, excess = group(result, "fit"), group(result, "events")["excess"]
    counts = regime_counts(result)[1]
    sentences = []
    for position, regime in enumerate(fit["regime"].values):
        own = excess.values[fit["label"].values == regime]
        stations = int((counts[:, position] > 0).sum())
        where = (
            f"Regime {regime} holds {percent(len(own) / excess.size)} of the events, at "
            f"{stations:,} of {counted(len(counts), 'station')}. Its"
        )
        sentence = (
            f"{where if fit.sizes['regime'] > 1 else 'The'} mean excess is "
            f"{amount(own.mean(), excess.attrs.get('units', 'mm'))} and the mean shape "
            f"{number(float(fit['mean_shape'][position]), 2)}"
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


def _levels(data: xr.Dataset) -> list[str]:
    if not data.sizes["period"]:
        return []
    period = usual_period(data)
    known = data["threshold"].values > 0
    levels = data["return_level"].sel(period=period).to_series()[known | ~known.any()].dropna()
    if levels.empty:
        return []
    units = data["return_level"].attrs["units"]
    what = f"The {period:g}-year daily {'rainfall' if known.any() else 'excess over the threshold'}"
    low, high = (
        f"{amount(levels[at], units)} at station {at}" for at in (levels.idxmin(), levels.idxmax())
    )
    return [f"{what} is {low}." if low == high else f"{what} ranges from {low} to {high}."]


def _synchronization(data: xr.Dataset) -> list[str]:
    region = data["region"].isel(subset=0).values
    if np.count_nonzero(region) < 2:
        return []
    regions = int(region.max())
    sentence = f"By the timing of their events, the stations form {counted(regions, 'region')}."
    if data.attrs["surrogates"]:
        q = data["q_value"].isel(subset=0).values
        sentence += (
            f" Events coincide more than by chance at {(q <= SIGNIFICANT).sum() // 2:,} of "
            f"{counted(np.isfinite(q).sum() // 2, 'station pair')}."
        )
    return [sentence]


def _composite(name: str, data: xr.Dataset) -> list[str]:
    if data.sizes["regime"] == 1 and "anomaly" in data and data["anomaly"].notnull().any():
        anomaly = data["anomaly"].isel(regime=0)
        peak = anomaly.isel(abs(anomaly).argmax(...))
        north, east = float(peak["latitude"]), float(peak["longitude"])
        return [
            f"On event days, the field {name} is up to "
            f"{amount(abs(float(peak)), data['anomaly'].attrs['units'])} "
            f"{'above' if peak > 0 else 'below'} its climatology, near "
            f"{abs(north):.0f}°{'NS'[north < 0]} {abs(east):.0f}°{'EW'[east < 0]}."
        ]
    clauses = []
    for position, pair in enumerate(data["pair"].values):
        difference, q = data["difference"].values[position], data["q_value"].values[position]
        if np.isnan(difference).all():
            continue
        later, earlier = str(pair).split("-")
        significant = q <= SIGNIFICANT
        between = f"between the days of regimes {earlier} and {later}"
        if np.isfinite(q).any() and not significant.any():
            clauses.append(f"does not differ significantly {between}")
            continue
        among = difference[significant] if significant.any() else difference
        peak = among.flat[np.nanargmax(np.abs(among))]
        size = (
            f"is up to {amount(abs(peak), data['difference'].attrs['units'])} "
            f"{'higher' if peak > 0 else 'lower'} in regime {later} than in regime {earlier}"
        )
        share = f"significant at {significant.sum():,} of {np.isfinite(q).sum():,} grid cells"
        clauses.append(f"{size} ({share if significant.any() else 'not tested'})")
    return [f"The field {name} {'; it '.join(clauses)}."] if clauses else []


def _contrast(name: str, data: xr.Dataset) -> str:
    days = data["n_days"].sum("station")
    regimes = [k for k in data["regime"].values if days.sel(regime=k) > 0]
    if not regimes:
        return f"The variable {name} has no value on any event day."
    if "n_above" in data:
        above = data["n_above"].sum("station")
        parts = [
            f"{int(above.sel(regime=k)):,} of {int(days.sel(regime=k)):,} events in regime {k}"
            for k in regimes
        ]
        return f"The variable {name} is above {data.attrs['above']:g} at {', and '.join(parts)}."
    means = (data["mean"] * data["n_days"]).sum("station") / days.clip(1)
    units = data["mean"].attrs["units"]
    parts = [f"{amount(float(means.sel(regime=k)), units)} in regime {k}" for k in regimes]
    return f"On event days, {name} averages {', and '.join(parts)}."
