import pickle
import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numcodecs import VLenUTF8, Zstd

from femgpd_dask.store import text_runs, zarr_writing
from femgpd_dask.store.folder import DamagedError, Folder
from femgpd_dask.store.zarr_io import is_whole, read_tree

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::FutureWarning")


def write_dataset(dataset, url):
    zarr_writing.write_store({"": dataset}, Folder.at(url), dataset.attrs)


def read_dataset(url):
    return read_tree(Folder.at(url)).to_dataset()


@pytest.fixture
def dataset():
    return xr.Dataset(
        {
            "rain": (("time", "station"), [[0.0, np.nan, 1.5]] * 4, {"units": "mm"}),
            "nothing": ("time", np.full(4, np.nan)),
            "label": ("time", np.zeros(4, "int8")),
            "observed": ("station", [0, 1, 2], {"units": "days"}),
            "reason": ("station", np.array(["", "", ""], object)),
            "covariates": (("time", "covariate"), np.empty((4, 0))),
            "p": np.nan,
        },
        {
            "time": pd.date_range("2000-01-01", periods=4),
            "station": np.array(["NO", "NA", "010"], object),
            "covariate": np.array([], object),
        },
        {"notes": ["one"]},
    )


@pytest.mark.parametrize("place", ["{}/a [1].zarr", "memory://{}/a.zarr"])
def test_round_trip_keeps_values_and_types(dataset, tmp_path, place):
    url = place.format(tmp_path)
    write_dataset(dataset, url)
    stored = pickle.loads(pickle.dumps(read_dataset(url)))
    xr.testing.assert_identical(stored, dataset)
    assert dict(stored.dtypes) == dict(dataset.dtypes)


def test_a_sources_packing_and_chunks_are_not_carried_over(tmp_path):
    values = xr.Dataset({"x": ("t", np.linspace(0, 100, 11))}, attrs={"from": Path("a")}).chunk(t=3)
    values["x"].encoding = {"chunks": (5,), "dtype": "int16", "scale_factor": 1 / 32000}
    write_dataset(values, tmp_path / "a.zarr")
    xr.testing.assert_equal(read_dataset(tmp_path / "a.zarr"), values)
    assert values["x"].encoding["chunks"] == (5,)


def test_lazy_arrays_are_computed_once_and_a_batch_at_a_time(tmp_path, monkeypatch):
    computed, batches = [], []

    def shared(block):
        computed.append(block.shape)
        return block

    def counting(*blocks):
        batches.append(sum(block.nbytes for block in blocks))
        return da.compute(*blocks, scheduler="synchronous")

    monkeypatch.setattr(zarr_writing, "_BATCH_BYTES", 3200)
    monkeypatch.setattr(zarr_writing, "compute", counting)
    values = np.arange(900.0).reshape(30, 30)
    base = da.from_array(values, chunks=10).map_blocks(shared, meta=values[:0, :0])
    write_dataset(
        xr.Dataset({"a": (("i", "j"), base), "b": (("i", "j"), base * 0)}), tmp_path / "z"
    )
    assert (len(computed), max(batches)) == (9, 3200)
    np.testing.assert_array_equal(read_dataset(tmp_path / "z")["a"], values)
    assert len(list((tmp_path / "z/b/c").glob("*/*"))) == 9


@pytest.mark.parametrize("lost", ["nothing/c/0", "p/c", "label/zarr.json", "rain", "zarr.json"])
def test_a_store_that_lost_a_part_is_refused(dataset, tmp_path, lost):
    write_dataset(dataset, tmp_path / "z")
    assert is_whole(Folder.at(tmp_path / "z"))
    part = tmp_path / "z" / lost
    shutil.rmtree(part) if part.is_dir() else part.unlink()
    assert not is_whole(Folder.at(tmp_path / "z"))
    with pytest.raises(DamagedError, match="missing"):
        read_dataset(tmp_path / "z")


def test_a_cut_chunk_is_refused_on_opening_and_a_garbled_one_on_reading(dataset, tmp_path):
    write_dataset(dataset, tmp_path / "z")
    chunk = tmp_path / "z/rain/c/0/0"
    content = chunk.read_bytes()
    chunk.write_bytes(content[:-1])
    with pytest.raises(DamagedError, match="damaged in rain/c/0/0"):
        read_dataset(tmp_path / "z")
    chunk.write_bytes(content[:-9] + bytes([content[-9] ^ 1]) + content[-8:])
    assert not is_whole(Folder.at(tmp_path / "z"))
    with pytest.raises(DamagedError, match="damaged in rain/c/0/0"):
        read_dataset(tmp_path / "z")["rain"].load()


@given(
    st.lists(st.tuples(st.sampled_from(["", "a", "aa", "\1", "ü"]), st.integers(1, 70)), min_size=1)
)
def test_runs_of_text_are_coded_as_zarr_codes_them(pairs):
    texts, lengths = zip(*pairs, strict=True)
    values = np.array(texts, object).repeat(lengths)
    theirs = bytes(VLenUTF8().encode(np.r_[values, ["", ""]]))
    assert Zstd().decode(text_runs.encoded_chunk(values, len(values) + 2)) == theirs
    assert np.repeat(*text_runs._decoded_runs(Zstd().encode(theirs))).tolist() == [*values, "", ""]


def test_large_arrays_go_in_chunks_and_repeated_text_comes_back_shared(tmp_path, monkeypatch):
    monkeypatch.setattr(zarr_writing, "_CHUNK_BYTES", 100)
    monkeypatch.setattr(text_runs, "_LONG", 10)
    ids = np.array(["NO", "010", "Zürich", ""], object).repeat([30, 1, 40, 4])
    large = xr.Dataset(
        {"id": ("event", ids), "x": (("event", "k"), np.arange(225.0).reshape(75, 3))}
    )
    days = np.r_[np.datetime64("NaT"), np.datetime64("1850-01-01") + 900 * np.arange(74)]
    large = large.assign({unit: ("event", days.astype(f"M8[{unit}]")) for unit in ("s", "ns")})
    write_dataset(large, tmp_path / "z")
    stored = pickle.loads(pickle.dumps(read_dataset(tmp_path / "z")))
    assert stored["id"][[74, 30, 2]].values.tolist() == ["", "010", "NO"]
    xr.testing.assert_identical(stored, large)
    assert len(set(map(id, stored["id"].values))) < 15
    plain = xr.open_zarr(tmp_path / "z", consolidated=False, chunks=None)
    assert plain["id"].values.tolist() == ids.tolist()
    np.testing.assert_array_equal(plain["s"], days)


def test_a_chunk_lost_after_opening_is_an_error_and_not_nan(dataset, tmp_path):
    write_dataset(dataset, tmp_path / "z")
    stored = read_dataset(tmp_path / "z")
    (tmp_path / "z/rain/c/0/0").unlink()
    with pytest.raises(DamagedError, match="has lost rain/c/0/0"):
        stored["rain"].load()
