"""Tables in workbooks and data frames."""

import io

import numpy as np
import pandas as pd

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.notes import listed
from femgpd_dask.sources.failures import reading
from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.tables.header import SAMPLE_LINES, table_start
from femgpd_dask.sources.tables.table import RawTable, as_text_cells, cell_text, named_table


def workbook_table(data: bytes, name: str, options: ReaderOptions) -> RawTable:
    """The table on a workbook's sheet: the one named, or the only one that holds a table."""
    import openpyxl

    book = reading(
        name,
        False,
        lambda: openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True),
    )
    if options.sheet is not None and options.sheet not in book.sheetnames:
        raise InputError(
            f"{name} has no sheet {options.sheet!r}. {suggestion(options.sheet, book.sheetnames)}"
        )
    tables, errors = {}, []
    for sheet in [book[options.sheet]] if options.sheet else book.worksheets:
        sheet.reset_dimensions()
        rows = reading(name, False, lambda: list(sheet.values))  # noqa: B023
        width = max(map(len, rows), default=0)
        rows = [[*row, *[None] * (width - len(row))] for row in rows]
        frame = as_text_cells(pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object))
        try:
            start, headed = table_start(frame[:SAMPLE_LINES].to_numpy().tolist(), name, options)
            tables[sheet.title] = named_table(frame.iloc[start:], headed, name, options)
            tables[sheet.title].preamble = [" ".join(row) for row in frame[:start].to_numpy()]
        except InputError as error:
            errors.append(error)
    if len(tables) > 1:
        raise InputError(
            f"{name} has tables on the sheets {listed(tables)}. Choose one with the option `sheet`."
        )
    if not tables:
        raise errors[0]
    return tables.popitem()[1]


def frame_table(frame: pd.DataFrame, name: str, options: ReaderOptions) -> RawTable:
    """The table in a data frame. A named or dated index counts as columns."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    frame = frame.reset_index(drop=not any(frame.index.names))
    if frame.empty:
        raise InputError(f"{name} has a header but no rows.")
    rows = [_texts(frame.iloc[:, place]) for place in range(frame.shape[1])]
    cells = np.vstack([frame.columns.to_numpy(object), np.column_stack(rows)])
    return named_table(pd.DataFrame(cells, dtype=object), True, name, options)


def _texts(column: pd.Series) -> np.ndarray:
    """A column's cells as text. A float32 is written as briefly as it was meant."""
    try:
        codes, cells = pd.factorize(column)
    except TypeError:  # lists and the like
        codes, cells = pd.factorize(column.map(str))
    if column.dtype == np.float32:
        cells = np.asarray(cells).astype(str).astype(float).tolist()
    return np.array([*map(cell_text, cells), ""], object)[codes]
