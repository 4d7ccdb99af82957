"""The models that were compared."""

from functools import partial

import pandas as pd
import xarray as xr

from femgpd_dask.notes import CRITERIA
from femgpd_dask.report import blocks, plot
from femgpd_dask.report.blocks import Illustration, Section, TextTable
from femgpd_dask.report.contents import group
from femgpd_dask.report.excerpts import excerpt
from femgpd_dask.report.frames import grid_frame


def comparison(result: xr.DataTree) -> Section:
    frame, criterion = grid_frame(result), group(result, "grid").attrs["criterion"]
    section = Section("selection", "Model comparison", summary=_at_the_edge(frame))
    section.blocks += section.summary
    section.blocks.append(
        "Every score is a misfit, so lower is better. The negative log-likelihood (NLL) is that of "
        "the events that were fitted, and always favours the larger model; the held-out NLL is "
        "that of events left out of the fit. AIC, AICc and BIC add a penalty for each parameter."
    )
    if (frame["valid"] & (frame["regimes"] > 1)).any() and len(frame) > 1:
        caption = "Each line is a number of regimes, at its best lasso weight and covariates."
        if criterion == "cv":
            caption += (
                " Bars are one standard error of the difference from the best model; a simpler "
                "model is preferred within it."
            )
        draw = partial(plot.model_grid, excerpt(result, {"grid": list(frame.columns)}))
        section.blocks.append(Illustration("The models tried", caption, draw))
    section.blocks.append(_every_model(frame))
    if "sharing_cv" in (grid := group(result, "grid")):
        columns = {
            "Sharing": grid["sharing"],
            CRITERIA["cv"]: blocks.numbers(grid["sharing_cv"], 1),
        }
        note = "Each is the best score of any model with several regimes."
        section.blocks.append(blocks.text_table("Sharing between stations", columns, note=note))
    return section


def _at_the_edge(frame: pd.DataFrame) -> list[str]:
    """A choice at the end of what was tried may not be the best there is."""
    chosen = frame[frame["selected"]].iloc[0]
    alike = frame[frame["regimes"] == chosen["regimes"]]
    return [
        f"The chosen {what}, {chosen[key]}, is the largest that was tried, so a larger one may be "
        f"better still: add one to model.{key}."
        for key, what, tried in (
            ("regimes", "number of regimes", frame["regimes"]),
            ("max_switches", "limit on a station's switches", alike["max_switches"]),
        )
        if chosen["regimes"] > 1 and tried.nunique() > 1 and chosen[key] == tried.max()
    ]


def _every_model(frame: pd.DataFrame) -> TextTable:
    columns = {"Regimes": frame["regimes"], "Switch bound": frame["max_switches"]}
    for name, title in (("lasso", "Lasso"), ("covariate_set", "Covariate set")):
        if frame[name].nunique() > 1:
            columns[title] = frame[name].map("{:g}".format)
    columns["Parameters"] = blocks.numbers(frame["n_params"], 0)
    for name, title in ({"nll": "NLL"} | CRITERIA).items():
        if frame[name].notna().any():
            columns[title] = blocks.numbers(frame[name], 1)
    if not frame["valid"].all():
        columns["Not valid because"] = frame["reason"]
    return blocks.text_table(
        "Every model tried", columns, 0, marked=int(frame["selected"].argmax())
    )
