"""Tables as CSV, a part at a time. Arrow writes the numbers, ten times as fast as pandas."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from femgpd_dask.engine.tasks import current_client, in_order, run_tasks, thread_count
from femgpd_dask.report.frames import result_frames

_ROWS_AT_ONCE = 2**16
_PROBE = 2**12
_FORMULA = r"^(?=[\t\r\n]|\s*[=+\-@])"


def csv_files(result: xr.DataTree) -> Iterator[tuple[str, Iterator[bytes]]]:
    """Each file's name, and its content in parts."""
    for name, frames in result_frames(result).items():
        yield f"{name}.csv", _csv_parts(frames())


def csv_text(frame: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula gets an apostrophe."""
    return b"".join(_csv_parts([frame])).decode()


def _csv_parts(frames: Iterable[pd.DataFrame]) -> Iterator[bytes]:
    """A long table's rows are put into words on the workers."""
    for number, frame in enumerate(frames):
        if number == 0:
            yield (",".join(_guarded(frame.columns).to_pylist()) + "\r\n").encode()
        if len(frame) <= _ROWS_AT_ONCE:
            yield _rows(frame)
            continue
        parts = [frame[at : at + _ROWS_AT_ONCE] for at in range(0, len(frame), _ROWS_AT_ONCE)]
        with current_client() as client:
            window = 4 * thread_count(client)
            tasks = run_tasks(client, _rows, parts, name="tables", total=len(parts), window=window)
            yield from in_order(tasks)


def _rows(frame: pd.DataFrame) -> bytes:
    if not len(frame):
        return b""
    cells = [_cells(column) for _, column in frame.items()]
    rows = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
    every = pa.ListArray.from_arrays([0, len(rows)], rows)
    return pc.binary_join(every, "\r\n")[0].as_buffer().to_pybytes() + b"\r\n"


def _cells(column: pd.Series) -> pa.Array:
    """A column as text, null where it is missing."""
    if column.dtype.kind in "Mfi" and 2 * column[:_PROBE].nunique() < min(len(column), _PROBE):
        # Readings, thresholds and a station's shape repeat, and each is then written once.
        codes, distinct = pd.factorize(column)
        return _each_cell(pd.Series(distinct)).take(pa.array(codes, mask=codes < 0))
    return _each_cell(column)


def _each_cell(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "b":
        return pc.if_else(pa.array(column), "True", "False")
    if column.dtype.kind == "M":
        times, days = column.to_numpy(), column.to_numpy().astype("datetime64[D]")
        whole = ((times == days) | np.isnat(times)).all()
        return pa.array(days if whole else times.astype("datetime64[s]")).cast(pa.string())
    if column.dtype.kind in "iu":
        return pa.array(column).cast(pa.string())
    if column.dtype.kind == "f":
        text = pa.array(column).cast(pa.string())
        values = column.to_numpy()
        if (whole := (values == np.rint(values)) & (np.abs(values) < 1e9)).any():
            return pc.if_else(whole, pc.binary_join_element_wise(text, ".0", ""), text)
        return text
    codes, distinct = pd.factorize(column)
    return _guarded(distinct).take(pa.array(codes, mask=codes < 0))


def _guarded(texts: Iterable[object]) -> pa.Array:
    safe = pd.Series(list(map(str, texts)), dtype=object).str.replace(_FORMULA, "'", regex=True)
    quoted = '"' + safe.str.replace('"', '""') + '"'
    return pa.array(safe.mask(safe.str.contains('[",\r\n]'), quoted), pa.string())
