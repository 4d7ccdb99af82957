"""Dry, missing or bad."""

import pickle

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from femgpd_dask.errors import InputError
from femgpd_dask.events.user_series import user_array
from femgpd_dask.sources.rain.daily import daily_rain
from tests.sources.samples import assert_rain, by_steps, gauge, notes, rain, to_zarr, write

RAIN, OTHER = gauge(), gauge(1)
DAYS = RAIN.index
MARKED = DAYS.day == 5


def table(tmp_path, **columns):
    return write(tmp_path / "a.csv", pd.DataFrame(columns).to_csv(sep=";"))


def dataset(values, **attrs):
    return xr.Dataset(
        {"pr": ("time", np.asarray(values), {"units": "mm"} | attrs)}, {"time": DAYS.values}
    )


def saved(tmp_path, data, **encoding):
    data.to_netcdf(tmp_path / "a.nc", encoding={"pr": encoding})
    return tmp_path / "a.nc"


def recorded(series):
    """From the first to the last wet day."""
    wet = series.index[series > 0]
    return series[wet[0] : wet[-1]]


@pytest.mark.parametrize("word", ["TR.", "Spuren", "Ip", "traços", "< 0,1", "<0.05 mm", "0.0T"])
def test_a_trace_in_any_spelling_is_dry(tmp_path, word):
    result = rain(table(tmp_path, rain=RAIN.astype(object).mask(MARKED, word)))
    assert_rain(result, RAIN.mask(MARKED, 0))
    assert "24 traces" in notes(result)


@pytest.mark.parametrize("code", ["drops", -3])
def test_other_traces_by_the_option(tmp_path, code):
    path = table(tmp_path, rain=RAIN.astype(object).mask(MARKED, code))
    assert_rain(rain(path, options={"trace": code}), RAIN.mask(MARKED, 0))


@pytest.mark.parametrize("code", [99.9, 888.8])
def test_a_heap_of_nines_or_eights_is_a_code_but_one_is_rain(tmp_path, code):
    assert_rain(rain(table(tmp_path, rain=RAIN.mask(MARKED, code))), RAIN.mask(MARKED))
    once = RAIN.mask(DAYS[9] == DAYS, code)
    assert_rain(rain(table(tmp_path, rain=once)), once)


def test_small_negatives_are_dry_and_codes_are_not(tmp_path):
    values = RAIN.mask(RAIN == 0, -np.linspace(0, 0.2, len(RAIN))).mask(MARKED, -1)
    result = rain(saved(tmp_path, dataset(values)))
    assert_rain(result, RAIN.mask(MARKED))
    assert "small negative values, down to -0.2 mm, as dry" in notes(result)


def test_a_list_of_wet_days_must_say_what_the_others_are(tmp_path):
    wet = RAIN.astype(object).mask(MARKED, "NA")[(RAIN > 0) | MARKED]
    path = table(tmp_path, rain=wet)
    with pytest.raises(InputError, match=r"a\.csv.*`absent: dry`.*`absent: missing`"):
        rain(path)
    assert_rain(rain(path, absent="dry"), recorded(RAIN).mask(lambda own: own.index.day == 5))
    assert_rain(rain(path, absent="missing"), RAIN[(RAIN > 0) & ~MARKED])


@pytest.mark.parametrize("form", ["long", "wide", "array"])
def test_wet_days_of_a_network_are_dry_only_within_each_record(tmp_path, form):
    wide = pd.DataFrame({"A": RAIN, "B": OTHER["2002"]}).where(lambda values: values > 0)
    long = wide.rename_axis(columns="station").stack().dropna().rename("rain")
    path = write(tmp_path / "a.csv", (long if form == "long" else wide).to_csv())

    def read(**keys):
        return daily_rain(user_array(wide, ""), **keys) if form == "array" else rain(path, **keys)

    with pytest.raises(InputError, match="for A, B"):
        read()
    assert_rain(read(absent="dry"), recorded(RAIN), "A")
    assert_rain(read(absent="dry"), recorded(OTHER["2002"]), "B")


def test_a_station_that_is_not_included_need_not_say(tmp_path):
    path = table(tmp_path, A=RAIN, B=OTHER.where(OTHER > 0))
    with pytest.raises(InputError, match="for B,"):
        rain(path)
    assert_rain(rain(path, include=["A"]), RAIN, "A")


def test_gaps_in_a_series_with_dry_days_stay_missing(tmp_path):
    assert_rain(rain(table(tmp_path, rain=RAIN[DAYS.day % 3 > 0])), RAIN[DAYS.day % 3 > 0])
    assert_rain(rain(table(tmp_path, rain=RAIN.mask(MARKED)), absent="dry"), RAIN.mask(MARKED))


def test_a_log_of_wet_hours(tmp_path):
    hours = by_steps(RAIN)
    path = table(tmp_path, rain=hours[hours > 0])
    with pytest.raises(InputError, match="`absent: dry`"):
        rain(path)
    assert_rain(rain(path, absent="dry"), recorded(RAIN))


def test_flags_in_words_and_in_codes(tmp_path):
    worded = table(tmp_path, A=RAIN, A_flag=np.where(MARKED, "Suspect", "good"), B=OTHER)
    assert_rain(rain(worded), RAIN.mask(MARKED), "A")
    assert_rain(rain(worded), OTHER, "B")
    coded = table(tmp_path, amount=RAIN, quality=np.where(MARKED, 3, 0))
    assert rain(coded).sizes["station"] == 1
    assert "quality is 0 (706), 3 (24)" in notes(rain(coded))
    assert_rain(rain(coded, options={"bad_flags": 3}), RAIN.mask(MARKED))
    unnamed = table(tmp_path, rain=RAIN, k=np.where(MARKED, "x", ""))
    with pytest.raises(InputError, match="`flag_column`"):
        rain(unnamed, options={"bad_flags": "x"})
    assert_rain(rain(unnamed, options={"bad_flags": "x", "flag_column": "k"}), RAIN.mask(MARKED))


@pytest.mark.parametrize(
    "columns",
    [
        {"NUM_POSTE": 1014002, "RR": RAIN, "QRR": np.where(MARKED, 2, 1)},
        {"Total Precip (mm)": RAIN, "Total Precip Flag": np.where(MARKED, "A", "")},
    ],
    ids=["france", "canada"],
)
def test_providers_flags(tmp_path, columns):
    assert_rain(rain(table(tmp_path, **columns)), RAIN.mask(MARKED))


@pytest.mark.parametrize(
    ("flags", "attrs"),
    [
        (np.where(MARKED, 4, 1), {"flag_values": [1, 4], "flag_meanings": "no_error bad_data"}),
        (np.where(MARKED, 3, 1), {"flag_masks": [1, 2], "flag_meanings": "estimated failed_test"}),
    ],
)
def test_cf_flags(tmp_path, flags, attrs):
    data = dataset(RAIN, ancillary_variables="qc").assign(qc=("time", flags.astype("i1"), attrs))
    result = rain(saved(tmp_path, data))
    assert_rain(pickle.loads(pickle.dumps(result)), RAIN.mask(MARKED))
    assert "pr is missing where qc says" in notes(result)


@pytest.mark.parametrize(
    ("attrs", "encoding"),
    [
        ({"valid_range": [0.0, 300.0]}, {}),
        ({"valid_max": 300.0}, {"dtype": "f4"}),
        ({"valid_range": np.array([0, 3000], "i2")}, {"dtype": "i2", "scale_factor": 0.1}),
        ({"valid_range": [0.0, 300.0]}, {"dtype": "i2", "scale_factor": 0.1}),
    ],
)
@pytest.mark.filterwarnings("ignore:saving variable pr")
def test_valid_ranges_packed_or_not(tmp_path, attrs, encoding):
    values = RAIN.mask(MARKED, 300.1).mask(DAYS.day == 6, 300)
    path = saved(tmp_path, dataset(values, **attrs), **encoding)
    assert_rain(rain(path), values.mask(MARKED))
    with xr.open_dataarray(path) as own:
        assert_rain(daily_rain(user_array(own, "series")), values.mask(MARKED))


@pytest.mark.parametrize(("kind", "scale"), [("u2", 0.005), ("i2", -0.005), ("f4", None)])
def test_netcdfs_default_fill_is_missing(tmp_path, kind, scale):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", len(DAYS))
        file.createVariable("time", "i4", "time").units = "days since 2001-01-01"
        file["time"][:] = np.arange(len(DAYS))
        stored = file.createVariable("pr", kind, "time")
        stored.setncatts({"units": "mm"} | ({"scale_factor": scale} if scale else {}))
        stored[:] = np.ma.masked_array(RAIN, MARKED)
    assert_rain(rain(tmp_path / "a.nc"), RAIN.mask(MARKED))


def packed_store(path, zarr_format, chunk, **how):
    encoding = {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -9, "chunks": (chunk,)}
    encoding |= {"_FillValue": 0} if zarr_format == 2 else {}
    return to_zarr(dataset(RAIN), path, zarr_format=zarr_format, encoding={"pr": encoding}, **how)


@pytest.mark.parametrize(("zarr_format", "key"), [(2, "pr/1"), (3, "pr/c/1")])
def test_a_lost_chunk_is_missing_not_dry(tmp_path, zarr_format, key):
    (packed_store(tmp_path / "a.zarr", zarr_format, 200) / key).unlink()
    result = rain(tmp_path / "a.zarr")
    assert_rain(pickle.loads(pickle.dumps(result)), RAIN.drop(DAYS[200:400]))
    assert "lacks 1 chunk (2001-07-20 to 2002-02-04)" in notes(result)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_lost_chunk_on_a_server(web, caplog):
    (packed_store(web.folder / "a.zarr", 3, 200, consolidated=True) / "pr/c/1").unlink()
    assert_rain(rain(f"{web.url}/a.zarr"), RAIN.drop(DAYS[200:400]))
    assert "lacks 1 chunk" in caplog.text


def test_many_short_chunks_that_were_never_written_need_the_option(tmp_path):
    path = packed_store(tmp_path / "a.zarr", 3, 2, write_empty_chunks=False)
    with pytest.raises(InputError, match=r"lacks \d+ chunks.*`absent_chunks: fill`"):
        rain(path)
    assert_rain(rain(path, options={"absent_chunks": "fill"}), RAIN)
    lost = rain(path, options={"absent_chunks": "missing"}).isnull().values.reshape(-1, 2)
    assert_array_equal(lost.all(axis=1), RAIN.to_numpy().reshape(-1, 2).sum(axis=1) == 0)
