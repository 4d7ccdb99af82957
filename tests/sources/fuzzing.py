"""Damage sample files at random and read them: `python -m tests.sources.fuzzing FIRST COUNT`.

The process caps its own memory, and the processor time of each case. It prints every case that
raises anything but `InputError`, and then how many were read and refused.
"""

import json
import logging
import random
import re
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import netCDF4
import pandas as pd
import psutil
import xarray as xr

from femgpd_dask.errors import InputError
from tests.sources import samples

SECONDS, MORE_BYTES = 20, 2**31
DAYS = pd.date_range("2020-01-01", periods=70)
RAIN = samples.gauge(days=DAYS)
WORDS = [
    *(
        "",
        " ",
        "\n",
        '"',
        ",",
        ";",
        "\t",
        "#",
        "-",
        "[",
        "]",
        "{",
        "}",
        ":",
        "null",
        "\0",
        "²",
        "٣",
    ),
    *("0", "-1", "31", "24", "1e400", "9" * 30, "9" * 12, "0.0T", "<0.1", "nan", "-9999", "1678"),
    *("2261-12-31", "2020-02-30", "2020-01-01 24:00", "+99:99", "day", "month", "year", "station"),
    *(
        "value",
        "units",
        "parameter",
        "flag",
        "date",
        "end",
        "lat",
        "(9**9**9)",
        "(mm/0h)",
        "[]",
        "{}",
    ),
]


def originals():
    """A file of each layout, and the function that reads it."""
    long = pd.DataFrame({"station": "A", "lat": 4, "lon": 5, "rain (mm)": RAIN, "flag": "ok"})
    parts = pd.DataFrame({"year": DAYS.year, "month": DAYS.month, "day": DAYS.day, "pr": RAIN})
    hours = samples.by_steps(RAIN[:5])
    lists = {"time": list(DAYS.strftime("%F")), "rain": list(RAIN)}
    kinds = pd.concat(pd.DataFrame({"parameter": k, "value": RAIN, "unit": "mm"}) for k in "ab")
    noaa = {"STATION": "USC00000001", "PRCP": RAIN, "PRCP_ATTRIBUTES": ",,7,0700", "DAPR": 1}
    rain_files = [
        "Units: mm\n" + long.assign(days=1).to_csv(),
        pd.DataFrame({"A": RAIN, "B": RAIN, "end": DAYS}).to_csv(sep=";", decimal=","),
        parts.assign(t=9).to_csv(sep=" ", header=False, index=False),
        parts.pivot(index=["year", "month"], columns="day", values="pr").to_csv(),
        parts.pivot(index=["month", "day"], columns="year", values="pr").to_csv(),
        RAIN[:9].to_frame("A").T.to_csv(),
        hours.tz_localize("Europe/Paris").rename("rain").to_csv(),
        hours.cumsum().round(1).rename("rain").to_csv(date_format="%d.%m.%Y %H:%M"),
        kinds.replace("a", "rain").to_csv(),
        pd.DataFrame(noaa).to_csv(),
        pd.DataFrame({"STN": 1, "YYYYMMDD": DAYS.strftime("%Y%m%d"), "RH": 3}).to_csv(index=False),
        json.dumps({"latitude": 1, "daily_units": {"rain": "mm"}, "daily": lists}),
        *(
            long[:9].reset_index().to_json(orient=how, date_format="iso")
            for how in ("records", "split", "columns")
        ),
        long.to_parquet(),
        *(make("USC00000001", DAYS, RAIN) for make in (samples.ghcn_csv, samples.ghcn_dly)),
        *(
            make("5", DAYS, RAIN)
            for make in (samples.meteoswiss_file, samples.ecad_file, samples.dwd_file)
        ),
    ]
    indices = [
        samples.cpc_csv(DAYS, RAIN),
        samples.oni_file([2020], range(12)),
        samples.PSL_FILE,
        samples.lasp_file(DAYS, RAIN),
    ]
    lists = [
        samples.ECAD_LIST,
        samples.DWD_LIST,
        samples.ghcn_list(["USC00000001"]),
        "id,lat,lon\nA,46:30:00,7\n",
    ]
    files = [
        *((content, samples.rain) for content in rain_files),
        *((content, samples.variable) for content in indices),
        *((content, samples.station_list) for content in lists),
        ("station,time,excess,x\nA,2020-01-01,1,2\nB,2020-01-02,3,4\n", samples.event_rows),
    ]
    return [(own if isinstance(own, bytes) else own.encode(), read) for own, read in files]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        # The first rows settle the layout, so they get half the damage.
        at = rng.randrange(min(len(data), rng.choice([120, len(data)])) + 1)
        word, how = rng.choice(WORDS).encode(), rng.randrange(7)
        if how == 0:
            data = data[:at] if rng.random() < 0.5 else data[at:]
        elif how == 1:
            data = data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :]
        elif how == 2:
            data = data[:at] + word + data[at:]
        elif how == 3:
            data = data[:at] + data[max(0, at - rng.randrange(80)) :]
        elif cell := re.compile(rb"[\w.-]+").search(data, at):
            everywhere = data.replace(cell[0], word)
            data = everywhere if how == 4 else data[: cell.start()] + word + data[cell.end() :]
    return data


ATTRIBUTES = [
    *("units", "valid_range", "valid_min", "cell_methods", "ancillary_variables", "flag_values"),
    *(
        "flag_masks",
        "flag_meanings",
        "bounds",
        "sample_dimension",
        "instance_dimension",
        "day_start",
    ),
    *("standard_name", "long_name", "scale_factor", "stamp", "accumulation", "cf_role", "read_at"),
]
MEANINGS = [*WORDS[:12], "n", "obs", "qc", "pr", "time", "bad good", 0, -1.5, 99, [1, 2], [0.5] * 3]


def mislabelled(rng):
    """A NetCDF file of one of several layouts, with random attributes."""
    days = ("obs", range(len(DAYS)), {"units": "days since 2020-01-01"})
    flags = ("obs", [1] * len(DAYS), {"flag_values": [0, 1], "flag_meanings": "bad good"})
    data = xr.Dataset(
        {"pr": ("obs", RAIN, {"ancillary_variables": "qc"}), "time": days, "qc": flags}
    )
    if (layout := rng.randrange(4)) == 1:
        data["size"] = ("n", [30, 35], {"sample_dimension": "obs"})
    elif layout == 2:
        data["pr"] = data["pr"].expand_dims(lat=[1.0, 2], lon=[3.0])
    elif layout == 3:
        data = data.expand_dims(n=2)
    for _ in range(rng.choice([1, 2, 3])):
        variable = data.variables[rng.choice(list(data.variables))]
        variable.attrs[rng.choice(ATTRIBUTES)] = rng.choice(MEANINGS)
    file = netCDF4.Dataset("memory", "w", format="NETCDF3_CLASSIC", memory=2**12)
    for dim, size in data.sizes.items():
        file.createDimension(dim, size)
    for name, variable in data.variables.items():
        stored = file.createVariable(name, "f8", variable.dims)
        stored[:] = variable.values
        stored.setncatts(variable.attrs)
    return bytes(file.close())


class TooSlow(BaseException):
    pass


def too_slow(*_):
    raise TooSlow


def main(first, count):
    logging.disable()
    warnings.simplefilter("ignore")
    files, outcomes = originals(), Counter()
    signal.signal(signal.SIGPROF, too_slow)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "file"
        for data, read in files:
            read(samples.write(path, data))
        most = psutil.Process().memory_info().vms + MORE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
        for seed in range(first, first + count):
            rng, (data, read) = random.Random(seed), files[seed % len(files)]
            data = damaged(data, rng)
            if rng.random() < 0.15:
                data, read = mislabelled(rng), samples.rain
            keys = {"absent": "dry"} if read is samples.rain and rng.random() < 0.2 else {}
            signal.setitimer(signal.ITIMER_PROF, SECONDS)
            try:
                read(samples.write(path, data), **keys)
                outcomes["read"] += 1
            except InputError:
                outcomes["refused"] += 1
            except (Exception, TooSlow) as error:
                frames = traceback.extract_tb(error.__traceback__)
                own = [frame for frame in frames if "femgpd_dask" in frame.filename][-1]
                print(f"seed {seed}: {Path(own.filename).name}:{own.lineno} {error!r:.150}")
                outcomes["crashed"] += 1
            signal.setitimer(signal.ITIMER_PROF, 0)
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
