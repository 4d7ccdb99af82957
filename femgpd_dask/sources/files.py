"""Where a source's bytes are: paths, globs, URLs and members of archives."""

import glob
import gzip
import io
import os
import posixpath
import re
import uuid
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar
from urllib.parse import urlsplit

import fsspec

from femgpd_dask.errors import InputError
from femgpd_dask.redact import redact
from femgpd_dask.remote import (
    is_absent,
    is_beyond_the_end,
    is_denied,
    with_timeouts,
    without_server_page,
)
from femgpd_dask.sources import limits
from femgpd_dask.sources.failures import reading

T = TypeVar("T")

ZIP_MAGIC = b"PK\x03\x04"
_PAGE_HEAD = 2048
_ZARR_MARKERS = ("zarr.json", ".zmetadata", ".zgroup")
_FILE_SUFFIXES = (
    ".csv",
    ".txt",
    ".nc",
    ".dly",
    ".zip",
    ".gz",
    ".data",
    ".ascii",
    ".xlsx",
    ".yaml",
    ".json",
    ".parquet",
)


@dataclass(frozen=True)
class Location:
    """One file or store, or a `member` of a ZIP file.

    `token` tells two openings of one address apart, so that no cache outlives a change of the file.
    """

    url: str
    storage_options: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    member: str | None = None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def remote(self) -> bool:
        return "://" in self.url

    @property
    def shareable(self) -> bool:
        """Whether another process could read it at all."""
        return not self.url.startswith("memory://")

    @property
    def name(self) -> str:
        """The address without credentials, for messages."""
        return redact(self.url) + (f" ({self.member})" if self.member else "")

    @property
    def file_name(self) -> str:
        path = self.url.partition("?")[0] if self.remote else self.url.replace(os.sep, "/")
        return posixpath.basename(self.member or path.rstrip("/"))

    @property
    def options(self) -> dict[str, Any]:
        """What fsspec is given."""
        return with_timeouts(self.url, self.storage_options) if self.remote else {}

    def attempt(self, action: Callable[[], T]) -> T:
        """Run an action that reads this location, with retries and clear errors."""
        return reading(self.name, self.remote, action)

    def filesystem(self) -> tuple[fsspec.AbstractFileSystem, str]:
        try:
            return fsspec.core.url_to_fs(self.url, **self.options)
        except (ValueError, TypeError, ImportError) as error:
            raise InputError(f"{self.name} cannot be opened: {redact(error)}.") from None

    def head(self, size: int = 8) -> bytes:
        """The first bytes."""
        if self.member:
            return self.attempt(lambda: self.archive().open(str(self.member)).read(size))
        return self.fetch(max(size, _PAGE_HEAD))[:size]

    def fetch(self, size: int | None = None) -> bytes:
        """The file as it is stored, or its first bytes. A maintenance page is tried again."""
        fs, path = self.filesystem()

        def get() -> bytes:
            content = fs.cat_file(path) if size is None else _first_bytes(fs, path, size)
            return without_server_page(content) if self.remote else content

        return self.attempt(get)

    def read(self) -> bytes:
        """All the bytes, after gzip if the file is packed so."""
        if self.member:
            data = self.attempt(lambda: self.archive().read(str(self.member)))
        else:
            data = self.fetch()
        return reading(self.name, False, lambda: _gunzipped(data, self.name))

    def archive(self, data: bytes | None = None) -> zipfile.ZipFile:
        """The ZIP file at this address, or in `data`, if it is within the limits."""
        whole = replace(self, member=None)
        if data is None and self.remote:
            data = whole.read()
        source = self.url if data is None else io.BytesIO(data)
        archive = reading(whole.name, False, lambda: zipfile.ZipFile(source))
        sizes = [entry.file_size for entry in archive.infolist()]
        packed = sum(entry.compress_size for entry in archive.infolist())
        _check_unpacked(whole.name, max(sizes, default=0), sum(sizes), packed)
        return archive

    def is_zarr(self) -> bool:
        if self.member or (self.remote and self.file_name.lower().endswith(_FILE_SUFFIXES)):
            return False
        if self.remote and ".zarr" in self.file_name:
            return True
        fs, path = self.filesystem()
        markers = [f"{path}/{name}" for name in _ZARR_MARKERS]
        if not self.remote:
            return any(map(fs.exists, markers))
        return any(self.attempt(partial(_holds_json, fs, marker)) for marker in markers)


def _holds_json(fs: fsspec.AbstractFileSystem, path: str) -> bool:
    """By reading, because fsspec's `exists` takes any failure of a web server for a no."""
    try:
        return _first_bytes(fs, path, _PAGE_HEAD).lstrip().startswith(b"{")
    except Exception as error:
        # S3 forbids an absent key to those who may not list, and a web service may reject the path.
        if is_absent(error) or is_denied(error):
            return False
        raise


def _check_unpacked(name: str, largest: int, total: int, packed: int) -> None:
    advice = "If it is sound, unpack it and name the files inside."
    what = "bytes when unpacked"
    limits.check_limit(name, what, total, limits.UNPACKED_ARCHIVE_BYTES, advice)
    limits.check_limit(name, f"{what} in one file", largest, limits.UNPACKED_FILE_BYTES, advice)
    if total > limits.PACKING_RATIO_APPLIES_FROM:
        ratio = total / max(packed, 1)
        limits.check_limit(name, f"{what} for each packed", ratio, limits.PACKING_RATIO, advice)


def _first_bytes(fs: fsspec.AbstractFileSystem, path: str, size: int) -> bytes:
    try:
        return fs.cat_file(path, 0, size)
    except Exception as error:
        if not is_beyond_the_end(error):
            raise
    return fs.cat_file(path)


def _gunzipped(data: bytes, name: str) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    unpacked = io.BytesIO()
    with gzip.open(io.BytesIO(data)) as stream:
        while piece := stream.read(2**24):
            unpacked.write(piece)
            _check_unpacked(name, unpacked.tell(), unpacked.tell(), len(data))
    return unpacked.getvalue()


def resolve(path: str, base: str) -> str:
    """An absolute path or a URL. A relative `path` starts at the folder or URL `base`."""
    path = os.path.expanduser(os.fspath(path).removeprefix("file://"))
    base = os.fspath(base).removeprefix("file://")
    if "://" in path:
        return path
    if "://" in base and not os.path.isabs(path):
        protocol, _, folder = base.partition("://")
        return f"{protocol}://{posixpath.normpath(posixpath.join(folder, path))}"
    if os.sep == "/" and "\\" in path and not os.path.exists(os.path.join(base, path)):
        path = path.replace("\\", "/")
    return os.path.abspath(os.path.join(base, path))


def same_service(url: str, other: str) -> bool:
    """Whether credentials for one URL are meant for the other: one object store, or one host."""
    first, second = urlsplit(url), urlsplit(other)
    buckets = first.scheme in ("s3", "gs", "gcs", "az", "abfs")
    return first.scheme == second.scheme and (buckets or first.netloc == second.netloc)


def expand(urls: Iterable[str], storage_options: dict[str, Any]) -> list[Location]:
    """The files and stores that paths, folders, globs and URLs name, each once, in order."""
    found = [match for url in urls for match in _matches(Location(url, storage_options))]
    return [Location(url, storage_options) for url in dict.fromkeys(found)]


def _matches(location: Location) -> list[str]:
    url = location.url
    if location.remote:
        if not any(sign in url.partition("?")[0] for sign in "*["):
            return [url]
        fs, pattern = location.filesystem()
        fs.invalidate_cache()
        found = [
            fs.unstrip_protocol(path) for path in location.attempt(lambda: _globbed(fs, pattern))
        ]
    elif os.path.isdir(url) and not location.is_zarr():
        found = _in_folder(url)
    elif os.path.exists(url):
        return [url]
    elif any(sign in url for sign in "*[?"):
        found = glob.glob(_literal_folders(url), recursive=True)
    else:
        raise InputError(f"{location.name} does not exist.")
    if not found:
        raise InputError(f"No file matches {location.name}.")
    return sorted(found)


def _globbed(fs: fsspec.AbstractFileSystem, pattern: str) -> list[str]:
    """fsspec passes over a web folder that it cannot list, as if its files were gone."""
    if "http" not in fs.protocol:
        return fs.glob(pattern)
    found = fs.glob(pattern, on_error="raise")
    if not found:
        without_server_page(fs.cat_file(re.split(r"[^/]*[*\[]", pattern)[0]))
    return found


def _in_folder(folder: str) -> list[str]:
    """A folder's files, and those of its partitions, such as `year=2001`."""
    paths = glob.glob(f"{glob.escape(folder)}/*")
    inner = [path for path in paths if os.path.isdir(path) and "=" in os.path.basename(path)]
    return [*filter(os.path.isfile, paths), *(file for path in inner for file in _in_folder(path))]


def _literal_folders(pattern: str) -> str:
    """Escape the part of a pattern that is an existing folder, which may be named `rain [old]`."""
    folder = os.path.dirname(pattern)
    while not os.path.isdir(folder):
        folder = os.path.dirname(folder)
    return glob.escape(folder) + pattern[len(folder) :]
