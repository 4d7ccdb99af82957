"""Each file's size and CRC-32, by which a stored file is known to be the one that was written."""

import zlib
from collections.abc import Iterable, Iterator, Mapping

from femgpd_dask.store.folder import Folder

Checksums = dict[str, list[int]]
"""[size, CRC-32] by a file's path inside its folder."""

_BATCH_BYTES = 2**26
_BATCH_FILES = 256


def checksum(content: bytes | memoryview) -> list[int]:
    return [len(content), zlib.crc32(content)]


def read_checksums(folder: Folder, sizes: Mapping[str, int]) -> Checksums:
    """The checksums of these files as they now are, read with bounded memory."""
    found: Checksums = {}
    for batch in _batches((name, size) for name, size in sizes.items() if size <= _BATCH_BYTES):
        found |= {name: checksum(content) for name, content in folder.read_files(batch).items()}
    for name in (name for name, size in sizes.items() if size > _BATCH_BYTES):
        size = crc = 0
        for part in folder.read_parts(name):
            size, crc = size + len(part), zlib.crc32(part, crc)
        found[name] = [size, crc]
    return found


def altered_files(folder: Folder, expected: Checksums) -> list[str]:
    """The files that are gone, or whose content is not what was written."""
    found = read_checksums(folder, {name: size for name, (size, _) in expected.items()})
    return [name for name in expected if found.get(name) != expected[name]]


def _batches(files: Iterable[tuple[str, int]]) -> Iterator[list[str]]:
    batch: list[str] = []
    held = 0
    for name, size in files:
        if batch and (held + size > _BATCH_BYTES or len(batch) == _BATCH_FILES):
            yield batch
            batch, held = [], 0
        batch.append(name)
        held += size
    if batch:
        yield batch
