"""Event synchronization: against pyunicorn and the release, with gaps, and between neighbours."""

import pickle
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import femgpd_dask as fg
from benchmarks.common import Row, printed_by, released_package, seconds, workers

# Processor time, with the workers as threads of this process, so that other work counts little.
_TIMED = """
import pickle, sys, time, femgpd_dask as fg
from distributed import Client
with open(sys.argv[1], "rb") as file:
    events, times = pickle.load(file), []
with Client(processes=False, n_workers=1, threads_per_worker=2, host="127.0.0.1",
            protocol="tcp://", dashboard_address="127.0.0.1:0"):
    for _ in range(4):
        start = time.process_time()
        found = fg.event_synchronization(events, surrogates=int(sys.argv[2]))
        times.append(time.process_time() - start)
print(min(times), float(found["strength"].sum()))
"""


def random_events(stations: int, years: int, gaps: str = "none") -> xr.Dataset:
    """Events on 2 % of the days. `gaps` are 30 % of the "years", or 5 % of single "days"."""
    rng, days = np.random.default_rng(0), round(years * 365.25)
    names = np.array([f"S{number:05d}" for number in range(stations)], dtype=object)
    events, edges = [], []
    for _ in names:
        observed = rng.random(days) >= (0.05 if gaps == "days" else 0)
        if gaps == "years":
            observed = np.repeat(rng.random(years + 1) >= 0.3, 365)[:days]
        events.append(np.flatnonzero(observed & (rng.random(days) < 0.02)))
        edges.append(np.flatnonzero(np.diff(observed, prepend=False, append=False)))

    def dates(numbers: np.ndarray) -> np.ndarray:
        return numbers.astype("datetime64[D]").astype("datetime64[ns]")

    return xr.Dataset(
        {
            "station_id": ("event", np.repeat(names, [len(own) for own in events])),
            "time": ("event", dates(np.concatenate(events))),
            "excess": ("event", np.ones(sum(map(len, events)))),
            "span_station": ("span", np.repeat(names, [len(own) // 2 for own in edges])),
            "span_start": ("span", dates(np.concatenate(edges)[::2])),
            "span_end": ("span", dates(np.concatenate(edges)[1::2] - 1)),
            "latitude": ("station", rng.uniform(36, 60, stations)),
            "longitude": ("station", rng.uniform(-10, 30, stations)),
        },
        {"station": names},
    )


def measure(stations: int = 200, years: int = 40) -> Iterator[Row]:
    """Rows of (work, measured, target). Ours also finds the regions; its cluster is already up."""
    from pyunicorn.eventseries import EventSeries

    events = random_events(stations, years)
    day = events["time"].values.astype("datetime64[D]").astype(int)
    is_event = np.zeros((day.max() + 1, stations), int)
    is_event[day, events["station"].to_index().get_indexer(events["station_id"].values)] = 1
    with workers(2):
        ours = seconds(lambda: fg.event_synchronization(events), repeats=7)
        others = [*_gaps(stations, years, 0), *_gaps(stations, years, 199)]
        others += [*_gaps(5 * stations, years, 0), _near(10 * stations, years)]
    theirs = seconds(lambda: EventSeries(is_event).event_series_analysis(method="ES"))
    yield (
        f"ES without surrogates, {stations} stations, {years} years",
        f"{ours:.3f} s; pyunicorn {theirs:.1f} s; {theirs / ours:,.0f} times faster",
        "at least 300 times faster",
    )
    yield _against_release(5 * stations, years, 0)
    yield _against_release(stations, years, 199)
    yield from others


def _against_release(stations: int, years: int, surrogates: int) -> Row:
    with tempfile.TemporaryDirectory() as name:
        events = Path(name) / "events.pickle"
        events.write_bytes(pickle.dumps(random_events(stations, years)))
        trees = (Path(fg.__file__).parents[1], released_package(Path(name)))
        now, release = (printed_by(tree, _TIMED, events, surrogates) for tree in trees)
    same = "the same" if np.isclose(now[1], release[1], rtol=1e-9) else "OTHER"
    return (
        f"ES with {surrogates} surrogates, {stations:,} complete records, against the release",
        f"{now[0]:.2f} against {release[0]:.2f} core-seconds: {now[0] / release[0]:.2f} times, "
        f"with {same} strengths",
        "no slower",
    )


def _gaps(stations: int, years: int, surrogates: int) -> Iterator[Row]:
    def took(gaps: str) -> float:
        events = random_events(stations, years, gaps)
        return seconds(lambda: fg.event_synchronization(events, surrogates=surrogates), repeats=3)

    whole = took("none")
    for gaps, words in (("years", "30 % of years"), ("days", "5 % of days")):
        gappy = took(gaps)
        yield (
            f"ES with {surrogates} surrogates, {stations:,} stations that miss {words}",
            f"{gappy:.2f} s; complete {whole:.2f} s; {gappy / whole:.1f} times",
            "at most 3 times slower",
        )


def _near(stations: int, years: int) -> Row:
    few, many = (
        seconds(partial(fg.event_synchronization, random_events(size, years), neighbours=12), 2)
        for size in (stations, 10 * stations)
    )
    what = f"ES with 12 neighbours, {stations:,} and {10 * stations:,} stations"
    return what, f"{few:.2f} and {many:.2f} s: {many / few:.1f}-fold", "12-fold at most"
