"""The few facts that describe a result, and how it differs from the one before."""

from typing import Any

import numpy as np
import xarray as xr

from femgpd_dask.job.schema import Alerts
from femgpd_dask.pipeline.alerts import rare_events
from femgpd_dask.pipeline.matching import RunEvents
from femgpd_dask.store.runs import model_name


def selected_model(tree: xr.DataTree) -> dict[str, Any]:
    """What tells one selected model from another."""
    fit, grid = tree["fit"], tree["grid"].to_dataset()
    cell = int(np.argmax(grid["selected"].values))
    return {
        "regimes": int(fit.attrs["regimes"]),
        "max_switches": int(fit.attrs["max_switches"]),
        "lasso": float(fit.attrs["lasso"]),
        "covariate_set": int(grid["covariate_set"].values[cell]),
    }


def findings(result: xr.DataTree) -> dict[str, Any]:
    """The part of a run's record that comes from its result."""
    fit = result["fit"]
    return {
        "format_version": result.attrs["format_version"],
        "verdict": fit.attrs["verdict"],
        "model": selected_model(result),
        "criterion": fit.attrs["criterion"],
        "nll": float(fit.attrs["nll"]),
        "stations": int(np.count_nonzero(result["stations/n_events"])),
        "events": result["events"].sizes["event"],
        "notes": result.attrs["notes"],
    }


def changes(
    before: xr.DataTree, after: xr.DataTree, previous_run: str, alerts: Alerts | None
) -> dict[str, Any]:
    """New, rare, removed, revised and relabelled events, and whether the model is another."""
    old, new = RunEvents.of(before), RunEvents.of(after)
    labels = [tree["fit"].to_dataset()["label"].values for tree in (before, after)]
    common = revised = relabelled = 0
    higher = []
    for block, places in new.among(old):
        then, now = places[places >= 0], block[places >= 0]
        common += len(now)
        revised += int((~np.isclose(old.excess(then), new.excess(now))).sum())
        relabelled += int((labels[0][then] != labels[1][now]).sum())
        higher += [block[places < 0], now[new.amounts(now) > old.amounts(then) + 1e-3]]
    models = selected_model(before), selected_model(after)
    record: dict[str, Any] = {
        "previous_run": previous_run,
        "new_events": new.size - common,
        "removed_events": old.size - common,
        "revised_events": revised,
        "relabelled_share": None,
        "previous_model": models[0],
        "model": models[1],
        "model_changed": models[0] != models[1],
    }
    summary = (
        "Since the previous run, {new_events:,} events are new, {removed_events:,} are gone and "
        "{revised_events:,} have another excess."
    ).format(**record)
    if common:
        record["relabelled_share"] = relabelled / common
        summary += f" Of those in both runs, {record['relabelled_share']:.1%} changed regime."
    if record["model_changed"]:
        summary += " The selected model changed from ({}) to ({}).".format(*map(model_name, models))
    else:
        summary += " The selected model is the same."
    if alerts is not None:
        rare, unjudged = rare_events(
            before, new, np.sort(np.concatenate(higher)), alerts.return_period
        )
        record["rare_events"] = rare
        period = f"a return period of {alerts.return_period:g} years or more by the previous fit"
        summary += f" New events with {period}: {len(rare):,}."
        if unjudged:
            summary += f" {unjudged:,} cannot be judged, at stations that it lacks."
    return record | {"summary": summary}
