"""Write the tables of docs/job.md from the job's schema: `make reference`.

A key's meaning is the docstring under its field. Where a default of None stands for something, the
docstring ends with "By default ...".
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from femgpd_dask.job import inputs, model, schema

PAGE = Path(__file__).parents[1] / "docs" / "job.md"

_TABLE = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)

SECTIONS: dict[str, type[BaseModel]] = {
    "top level": schema.Job,
    "source": inputs.Source,
    "stations": inputs.Stations,
    "stations.threshold": inputs.Threshold,
    "events": inputs.Events,
    "covariates.NAME": inputs.Covariate,
    "preparation": inputs.Preparation,
    "model": model.Model,
    "model.mcmc": model.Mcmc,
    "uncertainty": model.Uncertainty,
    "synchronization": schema.Synchronization,
    "composites": schema.Composites,
    "composites.fields.NAME": schema.CompositeField,
    "contrasts.NAME": schema.Contrast,
    "alerts": schema.Alerts,
    "guard": schema.Guard,
    "cluster": schema.Cluster,
}


def filled(page: str) -> str:
    """The page with each generated table written anew."""
    return _TABLE.sub(lambda found: f"{found[1]}\n{_table(found[2])}\n\n{found[3]}", page)


def _table(name: str) -> str:
    header, *rows = _presets() if name == "presets" else _keys(name)
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _keys(name: str) -> Iterator[list[str]]:
    section = SECTIONS[name]
    under = "" if name in ("top level", "source") else f" under `{name}`"
    yield [f"key{under}", "default", "meaning"]
    of_any_source = {key: field.description for key, field in inputs.Source.model_fields.items()}
    for key, field in sorted(
        section.model_fields.items(), key=lambda pair: not pair[1].is_required()
    ):
        if not field.description:
            raise ValueError(f"{section.__name__}.{key} needs a docstring, for the manual.")
        if name == "source" or field.description != of_any_source.get(key):
            meaning, _, default = " ".join(field.description.split()).partition(" By default ")
            yield [f"`{field.alias or key}`", default.rstrip(".") or _default(field), meaning]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if isinstance(field.default, BaseModel):
        given = field.default.model_dump(exclude_unset=True)
        return _as_yaml(given) if given else ""
    return _as_yaml(field.default)


def _presets() -> Iterator[list[str]]:
    yield ["key", "`paper`", *(f"`{name}`" for name in model.PRESETS)]
    models = [model.Model(preset=name) for name in ("paper", *model.PRESETS)]
    for key in dict.fromkeys(key for preset in model.PRESETS.values() for key in preset):
        yield [f"`{key}`", *(_as_yaml(getattr(each, key)) for each in models)]


def _as_yaml(value: Any) -> str:
    if value in (None, [], {}):
        return "none"
    if isinstance(value, str):
        return f"`{value}`"
    text = yaml.safe_dump([value], default_flow_style=True).strip()[1:-1]
    return "`" + re.sub(r"\.0\b", "", text) + "`"


if __name__ == "__main__":
    PAGE.write_text(filled(PAGE.read_text()))
