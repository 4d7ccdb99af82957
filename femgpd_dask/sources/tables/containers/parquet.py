"""Tables in Parquet files."""

import io
import re
from urllib.parse import unquote

from femgpd_dask.sources import limits
from femgpd_dask.sources.failures import reading
from femgpd_dask.sources.files import Location
from femgpd_dask.sources.options import ReaderOptions
from femgpd_dask.sources.tables.containers.sheets import frame_table
from femgpd_dask.sources.tables.table import RawTable

PARQUET_MAGIC = b"PAR1"


def parquet_table(data: bytes, location: Location, options: ReaderOptions) -> RawTable:
    """The file's table, with a column for each folder such as `station=A` above it."""
    from pyarrow.parquet import ParquetFile

    name = location.name
    file = reading(name, False, lambda: ParquetFile(io.BytesIO(data)))
    size = file.metadata.num_rows * file.metadata.num_columns
    limits.check_limit(name, "cells", size, limits.TABLE_VALUES // 10, "Split it, or use Zarr.")
    frame = reading(name, False, lambda: file.read().to_pandas(integer_object_nulls=True))
    for folder in reversed(location.url.partition("?")[0].split("/")[:-1]):
        if not (partition := re.fullmatch(r"(\w+)=(.*)", folder)):
            break
        if partition[1] not in frame:
            frame[partition[1]] = unquote(partition[2])
    return frame_table(frame, name, options)
