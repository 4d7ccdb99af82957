"""Made-up data in the layouts of real sources, and short ways to read them."""

import io
import zipfile

import numpy as np
import pandas as pd
import xarray as xr

from femgpd_dask.job import inputs as job
from femgpd_dask.sources.access import Sources


def rain(path, **keys):
    return Sources(".").rain(job.Stations(source=_text(path), **keys))


def variable(path, **keys):
    return Sources(".").variable(job.Source(source=_text(path), **keys))


def dataset(path, **keys):
    return Sources(".").dataset(job.Source(source=_text(path), **keys))


def station_list(path, **keys):
    return Sources(".").station_list(job.Source(source=_text(path), **keys))


def event_rows(path, **keys):
    return Sources(".").event_rows(job.Source(source=_text(path), **keys))


def _text(path):
    return list(map(str, path)) if isinstance(path, list) else str(path)


def notes(obj):
    return " ".join(obj.attrs["notes"])


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def amounts(days, seed=0):
    """Rain in whole tenths of a millimetre, dry on about half the days."""
    rng = np.random.default_rng(seed)
    return (rng.gamma(0.8, 8, len(days)) * (rng.random(len(days)) < 0.5)).round(1)


def network(days=20, stations=30):
    time = pd.date_range("2020-01-01", periods=days, unit="ns")
    values = np.column_stack([amounts(time, seed) for seed in range(stations)])
    coords = {"time": time, "station": np.array([f"S{i}" for i in range(stations)], object)}
    return xr.Dataset({"pr": (("time", "station"), values, {"units": "mm"})}, coords)


def field(steps=8, start="2020-01-01"):
    """A canonical field whose every value differs."""
    coords = {
        "time": pd.date_range(start, periods=steps, freq="6h", unit="ns"),
        "level": [300.0, 500.0, 850.0],
        "latitude": [45.0, 46.0, 47.0, 48.0],
        "longitude": [-2.0, -1.0, 0.0, 1.0, 2.0],
    }
    values = np.arange(steps * 60, dtype="float32").reshape(steps, 3, 4, 5)
    return xr.Dataset({"q": (tuple(coords), values, {"units": "kg kg**-1"})}, coords)


def to_zarr(data, path, **options):
    data.to_zarr(path, consolidated=options.pop("consolidated", False), **options)
    return path


def meteoswiss_file(station, days, values):
    rng = np.random.default_rng(len(days))
    table = pd.DataFrame(
        {
            "station_abbr": station,
            "reference_timestamp": days.strftime("%d.%m.%Y 00:00"),
            "tre200d0": rng.normal(10, 6, len(days)).round(1),
            "ure200d0": rng.uniform(40, 100, len(days)).round(1),
            "rre150d0": values,
            "rka150d0": np.roll(values, 1),
        }
    )
    return table.to_csv(sep=";", index=False, lineterminator="\r\n").encode("cp1252")


def meteoswiss_list(stations):
    header = (
        "station_abbr;station_name;station_height_masl;"
        "station_coordinates_wgs84_lat;station_coordinates_wgs84_lon\r\n"
    )
    rows = [f"{s};Près {s};{400 + i};{46 + i / 16};{7 + i / 8}\r\n" for i, s in enumerate(stations)]
    return (header + "".join(rows)).encode("cp1252")


def nbcn_file(station, days, values):
    rows = [f"{station};{d:%Y%m%d};-;{v}\n" for d, v in zip(days, values, strict=True)]
    return "station/location;date;hto000d0;rre150d0\n" + "".join(rows)


def ghcn_csv(station, days, values):
    dates = days.strftime("%Y%m%d")
    rows = [f"{station},{d},PRCP,{v * 10:.0f},,,7,\n" for d, v in zip(dates, values, strict=True)]
    return "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n" + "".join(rows)


def dly_line(station, month, element, cells):
    """`cells` are (value, three flags) from the first of the month on."""
    cells = [*cells, *[(-9999, "   ")] * (31 - len(cells))]
    return f"{station}{month}{element}" + "".join(f"{v:5}{flags}" for v, flags in cells) + "\n"


def ghcn_dly(station, days, values):
    months = pd.Series(values).groupby(days.strftime("%Y%m"))
    return "".join(
        dly_line(station, month, "PRCP", [(round(10 * v), "  7") for v in own])
        for month, own in months
    )


def ghcn_list(stations):
    return "".join(
        f"{s} {39 + i / 4:8.4f} {-105.5:9.4f} {2000.0:6.1f} CO {'NEW TOWN':30}\n"
        for i, s in enumerate(stations)
    )


def ecad_file(station, days, values):
    rows = [f"{7:6},{d:%Y%m%d},{v * 10:5.0f},    0\n" for d, v in zip(days, values, strict=True)]
    preamble = f"A preamble, with commas\n\nThe series of TOWN (STAID: {station})\n\n"
    return f"{preamble} SOUID,    DATE,   RR, Q_RR\n" + "".join(rows)


ECAD_LIST = (
    "A preamble\n\nSTAID,STANAME      ,CN,      LAT,       LON,HGHT\n\n"
    "    5,TOWN, UPPER   ,NO,+59:30:00,-000:15:00,  100\n"
)


def dwd_file(station, days, values):
    rows = [
        f"{int(station):11};{d:%Y%m%d};    3;{v:6.1f};-999;eor\r\n"
        for d, v in zip(days, values, strict=True)
    ]
    return "STATIONS_ID;MESS_DATUM;QN_4; RSK; TMK;eor\r\n" + "".join(rows)


DWD_LIST = (
    "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland\r\n"
    "----------- --------- ---------\r\n"
    "00077 19500101 20201231     60     52.5000   13.5000 Grün am See        Hessen\r\n"
).encode("latin-1")


def cpc_csv(days, values):
    rows = [f"{d.year},{d.month},{d.day},{v}\n" for d, v in zip(days, values, strict=True)]
    return "year,month,day,nao_index_cdas\n" + "".join(rows)


def oni_file(years, anomalies):
    seasons = [("DJFMAMJJASONDJ"[m : m + 3], year) for year in years for m in range(12)]
    rows = [f"  {s} {y}  26.00 {a:6.2f}\n" for (s, y), a in zip(seasons, anomalies, strict=True)]
    return " SEAS  YR   TOTAL   ANOM\n" + "".join(rows)


PSL_FILE = " 2020 2020\n 2020" + " 0.50" * 11 + " -99.99\n  -99.99\n Free text 12\n"


def lasp_file(days, values):
    counts = (days.to_numpy("M8[D]") - np.datetime64("1610-01-01")).astype(int)
    rows = [f"{count}.5,{v},0.4\n" for count, v in zip(counts, values, strict=True)]
    return "time (days since 1610-01-01),irradiance (W/m^2),uncertainty (W/m^2)\n" + "".join(rows)


YEARS = pd.date_range("2001-01-01", "2002-12-31")


def gauge(seed=0, days=YEARS):
    """Two years of one gauge."""
    return pd.Series(amounts(days, seed), days.rename("date"))


def weather(days=YEARS):
    """A temperature, a humidity and hours of sunshine."""
    rng = np.random.default_rng(7)
    season = -np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365)
    return [
        (9 + 10 * season + rng.normal(0, 3, len(days))).round(1),
        rng.uniform(40, 100, len(days)).round(1),
        rng.uniform(-2, 13, len(days)).clip(0).round(1),
    ]


def by_steps(series, step="h", seed=0):
    """Each day's rain in whole tenths over a few of its steps, stamped at their starts."""
    times = pd.date_range(series.index[0], series.index[-1] + pd.Timedelta("1D"), freq=step)[:-1]
    rng, per_day = np.random.default_rng(seed), len(times) // len(series)
    shares = rng.dirichlet(np.full(per_day, 3 / per_day), len(series))
    tenths = rng.multinomial((series * 10).round().astype(int), shares)
    return pd.Series(tenths.ravel() / 10, times.rename("time"))


def assert_rain(result, expected, station=0):
    """One station of `result` has the expected series, and no other value."""
    own = result.isel(station=station) if isinstance(station, int) else result.sel(station=station)
    found, expected = own.to_series().dropna(), expected.dropna()
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected, atol=2e-3)
