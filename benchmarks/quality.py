"""What quality control finds: `python -m benchmarks.quality`.

Faults planted in real series, clean synthetic networks, the real ones as they are, and the cost.
"""

import argparse
import logging
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import femgpd_dask as fg
from benchmarks.common import hardware, print_table, reference_data, seconds
from benchmarks.faults import CLIMATES, FAULTS, Fault, Site, clean_network
from femgpd_dask.engine.tasks import current_client

TRIALS = 100
AT_ONCE = {"france": 5, "germany": 25}
"""Each trial has its own station, so several share a copy of the network."""

REAL = ("france", "germany", "colorado", "eobs_iberia_winters")
Rows = Iterator[list[str]]


def findings(rain: xr.DataArray) -> pd.DataFrame:
    """The findings of a network, one a row."""
    table = fg.extract_events(rain, min_events=1)
    names = ("station_id", "kind", "start", "end", "detail")
    return pd.DataFrame({name: table[f"finding_{name}"].values for name in names})


def real_network(name: str) -> xr.DataArray:
    with xr.open_dataset(reference_data() / "stations" / f"{name}.nc") as data:
        return next(iter(data.data_vars.values())).load()


def planted_trials(rain: xr.DataArray, fault: Fault, count: int, rng: np.random.Generator) -> int:
    """Plant a fault at `count` random stations and times; return how many are found there."""
    values, time = rain.values.copy(), rain["time"].to_index()
    places = rain["lon"].values * 0.7 + 1j * rain["lat"].values
    left = list(rng.permutation(np.flatnonzero(np.isfinite(values).sum(axis=0) >= 8 * 365)))
    planted = []
    while len(planted) < count:
        station = left.pop()
        days = _observed_stretch(values[:, station], fault.days, rng)
        whole = [other for other in left if np.isfinite(values[days, other]).mean() > 0.95]
        neighbour = min(whole, key=lambda other: abs(places[other] - places[station]))
        left.remove(neighbour)
        fault.plant(Site(values[:, station], days, time, values[:, neighbour]))
        # Nothing tells which of two equal series is the copy.
        blamed = [station, neighbour] if fault.kind == "duplicate_station" else [station]
        planted.append((rain["station"].values[blamed], time[days]))
    found = findings(rain.copy(data=values)).query("kind == @fault.kind")
    return sum(
        (found.station_id.isin(ids) & (found.start <= days[-1]) & (found.end >= days[0])).any()
        for ids, days in planted
    )


def _observed_stretch(series: np.ndarray, length: int, rng: np.random.Generator) -> slice:
    observed = np.r_[0, np.isfinite(series).cumsum()]
    counts = observed[length:] - observed[:-length]
    start = int(rng.choice(np.flatnonzero(counts >= 0.98 * counts.max())))
    return slice(start, start + length)


def mistyped_trials(rain: xr.DataArray, count: int, rng: np.random.Generator) -> int:
    """Date one value at each of `count` stations 200 years late; return how many are found."""
    frame = rain.to_pandas()
    stations = rng.choice(frame.columns[frame.count() >= 8 * 365], count, replace=False)
    moved = {}
    for station in stations:
        day = frame[station].dropna().sample(random_state=rng).index[0]
        moved[station] = pd.Series(frame.loc[day, station], [day + pd.DateOffset(years=200)])
        frame.loc[day, station] = np.nan
    frame = pd.concat([frame, pd.DataFrame(moved).sort_index()])
    found = findings(xr.DataArray(frame, dims=rain.dims, attrs=rain.attrs))
    dated = found.query("kind == 'impossible_date'")
    pairs = set(zip(dated.station_id, dated.start, strict=True))
    return sum((station, value.index[0]) in pairs for station, value in moved.items())


def planted() -> Rows:
    networks = {name: real_network(name) for name in AT_ONCE}
    studies = [(f.kind, f.size, partial(planted_trials, fault=f)) for f in FAULTS]
    for kind, size, trials in [*studies, ("impossible_date", "one value", mistyped_trials)]:
        rng = np.random.default_rng(0)
        found = [
            sum(trials(networks[name], count=count, rng=rng) for _ in range(TRIALS // count))
            for name, count in AT_ONCE.items()
        ]
        yield [f"`{kind}`", size, *map(str, found)]


def clean() -> Rows:
    for name, climate in CLIMATES.items():
        found = [findings(clean_network(climate, 100, 30, seed)) for seed in range(10)]
        flagged = sum(each["station_id"].nunique() for each in found)
        yield [name, f"{flagged / 10:.1f} %", _kinds(pd.concat(found))]


def real() -> Rows:
    for name in REAL:
        found = findings(real_network(name))
        for (station, kind), own in found.groupby(["station_id", "kind"], sort=False):
            days = f"{own['start'].min():%Y-%m-%d} to {own['end'].max():%Y-%m-%d}"
            yield [name, station, f"`{kind}`", str(len(own)), days, own["detail"].iloc[0]]


def cost() -> Rows:
    for stations in (250, 1000, 4000):
        parts = [
            clean_network(CLIMATES["temperate"], 250, 30, seed) for seed in range(stations // 250)
        ]
        parts = [
            part.assign_coords(latitude=part.latitude + 4 * at) for at, part in enumerate(parts)
        ]
        rain = xr.concat(parts, "station").assign_coords(station=np.arange(stations).astype(str))
        times = [
            seconds(partial(fg.extract_events, rain, quality=mode)) for mode in ("off", "note")
        ]
        yield [f"{stations:,}", *(f"{each:.1f} s" for each in times)]


def _kinds(found: pd.DataFrame) -> str:
    counts = found.drop_duplicates(["station_id", "kind"])["kind"].value_counts()
    return ", ".join(f"`{kind}` {count}" for kind, count in counts.items())


PARTS = {
    "planted": (("kind", "planted fault", f"found of {TRIALS}, France", "Germany"), planted),
    "clean": (("climate", "stations with a finding", "kinds"), clean),
    "real": (("network", "station", "kind", "findings", "days", "the first"), real),
    "cost": (("stations", "`quality: off`", "`quality: note`"), cost),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parts = parser.parse_args().only
    logging.getLogger("femgpd_dask").setLevel(logging.ERROR)
    print(hardware())
    with current_client():
        for header, rows in map(PARTS.get, parts):
            print()
            print_table(header, rows())


if __name__ == "__main__":
    main()
