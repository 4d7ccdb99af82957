"""One series, written in random layouts, units, stamps and missing codes, gives the same events."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.events.days import day_numbers
from femgpd_dask.events.excesses import station_record
from femgpd_dask.job.inputs import Extraction
from tests.sources.samples import by_steps, gauge, rain, to_zarr, weather

UNITS = {"mm": 1, "0.1 mm": 10, "inch": 1 / 25.4, "cm": 0.1, "m": 1e-3, "kg m-2": 1}
CODES = ["", "NA", "-999", "-99.9", "-9999", "M"]
DATES = ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %H:%M", "%Y%m%d%H%M"]
NAMES = ["rain", "Precipitation amount", "Niederschlag", "lluvia"]
TABLES = ["alone", "wide", "long", "weather", "parameters", "month rows"]


def as_written(series, pick, layout):
    """The values at their stamps, and the options that a user would have to give for them."""
    step = "24h" if layout == "month rows" else pick(["24h", "24h", "6h", "1h"])
    stamp = "start" if layout == "month rows" else pick(["start", "end", "running"])
    values = by_steps(series.fillna(0), step)
    if stamp == "running" and step != "24h":
        values = values.groupby(values.index.date).cumsum()
    values = values.where(series.notna().reindex(values.index, method="ffill"))
    if stamp == "start":
        return values, {}
    options = {} if stamp == "running" and step != "24h" else {"stamp": "end"}
    return values.shift(freq=pd.Timedelta(step)), options


def as_table(values, layout, name, units):
    label = f"{name} ({units})" if units else name
    times, warmth = values.index, weather(values.index)[0]
    if layout == "wide":
        return pd.DataFrame({f"A ({units})" if units else "A": values}).reset_index()
    if layout == "parameters":
        kinds = ((name, values.to_numpy(), units), ("temperature", warmth, "degC"))
        rows = [{"time": times, "parameter": k, "value": v, "unit": u} for k, v, u in kinds]
        return pd.concat(map(pd.DataFrame, rows), ignore_index=True)
    if layout == "month rows":
        days = values.set_axis(pd.MultiIndex.from_arrays([times.year, times.month, times.day]))
        months = days.rename_axis(["year", "month", None]).unstack()
        return months.rename(
            columns=lambda day: f"{day} ({units})" if units else str(day)
        ).reset_index()
    extra = {"long": {"station": "A"}, "weather": {"x": warmth}}.get(layout, {})
    return pd.DataFrame({"time": times, **extra, label: values.to_numpy()})


def save(folder, values, layout, units, pick):
    if layout in ("netcdf", "zarr"):
        array = xr.DataArray(values, attrs={"units": units} if units else {})
        data = array.expand_dims(station=["A"]).to_dataset(name=pick(["pr", "x"]))
        if layout == "zarr":
            return to_zarr(data, folder / "a.zarr")
        data.to_netcdf(folder / "a.nc", encoding={key: {"_FillValue": -999.0} for key in data})
        return folder / "a.nc"
    table, path = as_table(values, layout, pick(NAMES), units), folder / "a"
    container = pick(["text", "text", "json", "parquet"])
    if container == "parquet":
        table.to_parquet(path)
    elif container == "json":
        rows = json.loads(table.to_json(orient="records", date_format="iso", double_precision=12))
        path.write_text(json.dumps({"results": rows}))
    else:
        sep, decimal = pick([",.", ";,", "\t."])
        how = {"na_rep": pick(CODES), "date_format": pick(DATES)}
        table.to_csv(path, index=False, sep=sep, decimal=decimal, **how)
    return path


@pytest.mark.parametrize("seed", range(60))
def test_the_events_are_the_same_or_the_refusal_says_what_to_set(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    series = gauge(seed)[:400].mask(rng.random(400) < 0.03)
    layout, units = pick([*TABLES, "netcdf", "zarr"]), pick(list(UNITS))
    # Centimetres that are not declared cannot be told from the rain of a drier place.
    declared = units == "cm" or rng.random() < 0.7
    values, options = as_written(series, pick, layout)
    path = save(tmp_path, (values * UNITS[units]).round(9), layout, units * declared, pick)
    try:
        result = rain(path, options=options)
    except InputError as error:
        assert not declared and UNITS[units] != 1
        assert re.search(rf"{path.name}.*Set `units`", str(error))
        result = rain(path, options=options, units=units)

    known = series.dropna()
    threshold = known.quantile(0.95) + 1e-5
    events = known[known > threshold] - threshold
    days = day_numbers(result["time"].values)
    found = station_record(days, result.values[:, 0], Extraction(threshold=0.95))
    assert result.sizes["station"] == 1 and found.n_observed == len(known)
    assert found.days.tolist() == day_numbers(events.index.to_numpy()).tolist()
    np.testing.assert_allclose(found.excess, events, atol=1e-4)
