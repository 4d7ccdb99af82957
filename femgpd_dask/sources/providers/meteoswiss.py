"""MeteoSwiss: the open data files, and the older files of the climate network NBCN."""

import re

import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.providers.common import provider_table, station_series
from femgpd_dask.sources.tables.dates import table_times
from femgpd_dask.sources.tables.numbers import readable_numbers

# A parameter's first letters give its quantity, and its last two its time step.
_UNITS = {
    "rre|rka|ere": "mm",
    "tre|tso|tde|xcd|xno": "degC",
    "ure|sremax|nto": "%",
    "pva|pre|pp0": "hPa",
    "ppz": "gpm",
    "fkl": "m s-1",
    "fu3": "km h-1",
    "dkl": "degrees",
    "hto|hns": "cm",
    "gre|oli|olo|osr|ods": "W m-2",
    "sre|wcc": "min",
}
_PARAMETER = r"[a-z][a-z\d]{5}[dhzsmy][a-z\d]"
_RAIN = ("rre150d0", "rka150d0", "rre150h0", "rre150z0")
_DAY_STARTS = {"rre150d0": 6, "rka150d0": 0, "rre150h0": 6, "rre150z0": 6}


def read_meteoswiss(text: str, name: str, options: ReaderOptions) -> xr.Dataset:
    """Every parameter of a station file. Times are UTC, and sub-daily ones end their interval."""
    table = provider_table(text, name, options, [])
    station = table.column("station")
    parameters = [column for column in table.columns if re.fullmatch(_PARAMETER, column)]
    if station is None or not parameters:
        raise InputError(f"{name} lacks the station column or the parameters of a MeteoSwiss file.")
    units = {
        parameter: next((unit for key, unit in _UNITS.items() if re.match(key, parameter)), "")
        for parameter in parameters
    }
    columns, faults = readable_numbers(table, parameters)
    ids = table.ids(station, table_times(table)[0])
    dataset = station_series(table, ids, columns, units)
    for parameter, fault in faults.items():
        dataset[parameter].attrs["fault"] = fault
    for parameter in _DAY_STARTS.keys() & columns:
        dataset[parameter].attrs["day_start"] = _DAY_STARTS[parameter]
        if parameter[-2] != "d":
            dataset[parameter].attrs["stamp"] = "end"
    return dataset.assign_attrs(default_variable=next((p for p in _RAIN if p in columns), _RAIN[0]))
