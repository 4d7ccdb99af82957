import threading

import pytest

from femgpd_dask.engine.tasks import share
from femgpd_dask.errors import InputError
from femgpd_dask.sources.arrays import blocks
from femgpd_dask.sources.arrays.blocks import map_blocks
from tests.sources.samples import field, to_zarr, variable, write

TRUTH = field()["q"]
SELECTIONS = [{"time": [step, step + 4]} for step in range(4)]
EXPECTED = {i: 2 * TRUTH.values[[i, i + 4]].sum() + i for i in range(4)}


def total(factor, block, position):
    return factor * block.values.sum() + position


def totals(client, data):
    return dict(map_blocks(client, total, data, SELECTIONS, share(client, 2, "two"), name="sum"))


@pytest.fixture
def store(tmp_path):
    return to_zarr(field(), tmp_path / "a.zarr", encoding={"q": {"chunks": (1, 3, 4, 5)}})


@pytest.fixture
def readers(monkeypatch):
    """Whether each block was loaded by the driver, which is the main thread here."""
    seen, load = [], blocks._load

    def spy(*args):
        seen.append(threading.current_thread() is threading.main_thread())
        return load(*args)

    monkeypatch.setattr(blocks, "_load", spy)
    return seen


def test_workers_read_what_they_can_reach(client, store, readers):
    assert totals(client, variable(store)) == EXPECTED
    assert readers == [False] * 4


def test_the_driver_reads_for_workers_without_its_disk(client, store, readers, monkeypatch):
    stamps = blocks._stamps

    def only_on_the_driver(paths):
        on_driver = threading.current_thread() is threading.main_thread()
        return stamps(paths) if on_driver else dict.fromkeys(paths)

    monkeypatch.setattr(blocks, "_stamps", only_on_the_driver)
    assert totals(client, variable(store)) == EXPECTED
    assert readers == [True] * 4


def test_a_users_own_arrays(client):
    assert totals(client, TRUTH) == totals(client, TRUTH.chunk(time=2)) == EXPECTED


def test_no_chunk_outside_the_selections_is_read(client, web):
    encoding = {"q": {"chunks": (1, 3, 4, 5)}}
    to_zarr(field(), web.folder / "a.zarr", zarr_format=2, consolidated=True, encoding=encoding)
    lazy = variable(f"{web.url}/a.zarr")
    web.requests.clear()
    assert dict(map_blocks(client, total, lazy, SELECTIONS[:1], 2, name="sum")) == {0: EXPECTED[0]}
    assert sorted(web.requests) == ["/a.zarr/q/0.0.0.0", "/a.zarr/q/4.0.0.0"]


def test_a_damaged_chunk_is_a_clear_error(client, store):
    write(store / "q" / "c" / "5" / "0" / "0" / "0", b"damaged")
    with pytest.raises(InputError, match=r"a\.zarr could not be read.*damaged or cut short"):
        totals(client, variable(store))
