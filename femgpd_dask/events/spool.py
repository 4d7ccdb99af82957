"""A matrix outside memory, which is filled in one order and read in another."""

import io
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO

import numpy as np
from dask.utils import format_bytes
from numpy.typing import DTypeLike

from femgpd_dask.errors import RunError

IN_MEMORY = 8 * 2**20
"""A larger matrix goes to a temporary file."""


class Spool:
    """A matrix of zeros to begin with. The file is not mapped, so it takes no resident memory."""

    def __init__(self, rows: int, columns: int, dtype: DTypeLike) -> None:
        self.rows, self.columns, self.dtype = rows, columns, np.dtype(dtype)
        self.size = rows * columns * self.dtype.itemsize
        self._file: IO[bytes] = io.BytesIO()
        if self.size > IN_MEMORY:
            with self._disk_errors():
                self._file = tempfile.TemporaryFile()  # noqa: SIM115 (see close)

    def close(self) -> None:
        """Give the memory or the disk space back."""
        self._file.close()

    def put(self, row: int, columns: slice, values: np.ndarray) -> None:
        """Set part of a row."""
        with self._disk_errors():
            self._seek(row, columns)
            self._file.write(np.ascontiguousarray(values, self.dtype).data)
            self._file.flush()

    def add(self, row: int, columns: slice, values: np.ndarray) -> None:
        """Add to part of a row."""
        self.put(row, columns, self.get(columns, range(row, row + 1))[0] + values)

    def get(self, columns: slice, rows: Sequence[int] | None = None) -> np.ndarray:
        """Some columns, by default of every row."""
        rows = range(self.rows) if rows is None else rows
        values = np.zeros((len(rows), columns.stop - columns.start), self.dtype)
        with self._disk_errors():
            for row, target in zip(rows, values, strict=True):
                self._seek(row, columns)
                self._file.readinto(target)  # type: ignore[attr-defined]
        return values

    def _seek(self, row: int, columns: slice) -> None:
        self._file.seek((row * self.columns + columns.start) * self.dtype.itemsize)

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"This job needs {format_bytes(self.size)} of temporary disk space: {error}. "
                "Point TMPDIR at a folder with room, or choose a smaller box."
            ) from None
