"""Entries of an Intake catalog. A catalog is trusted code: opening it imports its drivers."""

import re
import warnings
from typing import Any

import intake
import pandas as pd
import xarray as xr

from femgpd_dask.errors import InputError, RunError, suggestion
from femgpd_dask.redact import redact, remember
from femgpd_dask.remote import cause_text, is_outage
from femgpd_dask.sources.drivers import Auto
from femgpd_dask.sources.files import Location
from femgpd_dask.sources.opening import Request
from femgpd_dask.sources.tables.containers.text import decoded


class Catalog:
    """A catalog file, whose entries become requests to our readers or other drivers' data."""

    def __init__(self, location: Location) -> None:
        self.name = location.name
        text, _ = decoded(location.read(), self.name)
        options = location.options
        try:
            if re.search(r"(?m)^entries:", text):
                self._catalog = intake.from_yaml_file(location.url, **options)
                names = [*self._catalog, *self._catalog.entries]
            else:
                self._catalog = _parsed(text, location)
                names = list(self._catalog)
            self.names = [str(name) for name in names]
        except Exception as error:
            _raise_if_passing(error, self.name)
            raise InputError(f"{self.name} is not a valid Intake catalog: {_said(error)}") from None

    def open(self, name: str, parameters: dict[str, Any]) -> Request | xr.Dataset | pd.DataFrame:
        """What to read, for an entry with one of our drivers; else the data that it yields."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Shell command not executed")
                source = self._source(name, parameters)
            if isinstance(source, Auto):
                request = source._request()
                remember({"paths": request.paths, **request.storage_options})
                return request
            lazy = getattr(source, "container", None) == "xarray"
            data = source.to_dask() if lazy else source.read()
        except (InputError, RunError):
            raise
        except Exception as error:
            _raise_if_passing(error, f"The entry {name} of {self.name}")
            raise InputError(f"The entry {name} of {self.name} failed: {_said(error)}") from None
        if isinstance(data, xr.DataArray):
            return data.to_dataset(name=data.name or name)
        if isinstance(data, pd.Series):
            return data.to_frame(data.name or name)
        if not isinstance(data, xr.Dataset | pd.DataFrame):
            raise InputError(
                f"The entry {name} of {self.name} yields a {type(data).__name__}, but xarray or "
                "pandas data are needed."
            )
        return data

    def _source(self, name: str, parameters: dict[str, Any]) -> Any:
        if not isinstance(self._catalog, intake.catalog.Catalog):
            return self._catalog[name](**parameters) if parameters else self._catalog[name]
        entry = self._catalog._entries[name]
        description = entry.describe()
        types = {spec["name"]: spec["type"] for spec in description["user_parameters"]}
        shared = self._catalog.user_parameters
        types |= {key: spec.type for key, spec in shared.items() if key not in types}
        values = {}
        for key, value in parameters.items():
            where = f"The entry {name} of {self.name}"
            if key not in types:
                raise InputError(f"{where} has no parameter {key!r}. {suggestion(key, types)}")
            mentioned = re.search(rf"{{[{{%][^}}]*\b{re.escape(key)}\b", str(description["args"]))
            if not mentioned and key not in description["args"]:
                raise InputError(f"{where} never uses its parameter {key!r} in its args.")
            if types[key] == "str" and isinstance(value, bool):
                raise InputError(f"{where} needs text for {key!r}, but got {value}. Use quotes.")
            values[key] = [value] if "list" in types[key] and not isinstance(value, list) else value
        own = {spec.name for spec in entry._user_parameters}
        entry._user_parameters += [spec for key, spec in shared.items() if key not in own]
        return entry.get(**values)


def _parsed(text: str, location: Location) -> Any:
    """A `sources:` catalog from text that was fetched with our retries and decoding."""
    from intake.catalog.local import YAMLFileCatalog, get_dir

    # With a name, Intake does not load the file itself.
    catalog = YAMLFileCatalog(
        location.url, name="catalog", autoreload=False, fs=location.filesystem()[0], getshell=False
    )
    catalog._dir = get_dir(location.url)
    catalog.parse(text)
    return catalog


def _raise_if_passing(error: Exception, what: str) -> None:
    """Intake and other packages' drivers do their own reading, from servers that may be down."""
    if is_outage(error):
        raise RunError(
            f"{what} could not be read ({cause_text(error)}). The server or the network may be "
            "down: try again later."
        ) from None


def _said(error: Exception) -> str:
    # A YAML error quotes the line, which may hold a credential.
    mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
    text = f"{problem} on line {mark.line + 1}" if mark else str(error) or type(error).__name__
    return " ".join(redact(text).split()).rstrip(". ") + "."
