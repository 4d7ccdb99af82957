"""A folder on any fsspec file system, with whole-or-nothing writes and readable failures."""

import errno
import json
import os
import posixpath
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from femgpd_dask.errors import InputError, RefusedError, RunError
from femgpd_dask.redact import redact, remember
from femgpd_dask.remote import cause_text, is_absent, is_denied, with_timeouts
from femgpd_dask.waiting import awaiting

Place = str | os.PathLike[str]
Options = Mapping[str, Any] | None

_PART_BYTES = 2**24


@dataclass(frozen=True)
class Folder:
    """A path on a file system, which need not exist yet. It prints without credentials."""

    fs: fsspec.AbstractFileSystem = field(repr=False)
    path: str
    shown: str

    @classmethod
    def at(cls, url: Place, storage_options: Options = None) -> "Folder":
        """The folder at a local path or a URL."""
        url = os.fspath(url)
        remember([url, storage_options])
        try:
            fs, path = fsspec.url_to_fs(url, **with_timeouts(url, storage_options))
        except ImportError as error:
            raise InputError(
                f"{redact(url)} needs a package that is not installed: {error}. The extras "
                "femgpd-dask[s3] and femgpd-dask[gcs] bring the usual ones."
            ) from None
        except (ValueError, TypeError) as error:
            raise InputError(redact(f"{url} cannot be used: {error}")) from None
        except Exception as error:
            raise RunError(redact(f"Could not reach {url}: {error}")) from None
        shown = path if isinstance(fs, LocalFileSystem) else redact(url).rstrip("/")
        return cls(fs, path.rstrip("/"), shown)

    def __truediv__(self, name: str) -> "Folder":
        return replace(self, path=f"{self.path}/{name}", shown=f"{self.shown}/{name}")

    def __str__(self) -> str:
        return self.shown

    @property
    def parent(self) -> "Folder":
        return replace(self, path=posixpath.dirname(self.path), shown=self.shown.rpartition("/")[0])

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    def is_file(self) -> bool:
        with self.failing_clearly("read"):
            return self.fs.isfile(self.path)

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    @contextmanager
    def failing_clearly(self, action: str) -> Iterator[None]:
        """Turn the store's failure into a `RunError`, or a `RefusedError` if it will not pass."""
        try:
            with awaiting(f"the store to {action} {self}"):
                yield
        except (InputError, RunError, MemoryError):
            raise
        except Exception as error:
            failure = redact(f"Could not {action} {self}: {cause_text(error)}.")
            if is_denied(error) or _is_no_place(error):
                raise RefusedError(
                    f"{failure} Check the address and the credentials. A job needs the rights to "
                    "read, write, list and delete under its output."
                ) from None
            raise RunError(
                f"{failure} Check that the store is reachable and has room. Earlier results are "
                "intact, and the same command continues from the work that was saved."
            ) from None

    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        with (self / name).failing_clearly("read"):
            try:
                return self.fs.cat_file(f"{self.path}/{name}")
            except (FileNotFoundError, NotADirectoryError):
                return None

    def read_files(self, names: list[str]) -> dict[str, bytes]:
        """Many files' content at once, by name. Those that do not exist are left out."""
        paths = [f"{self.path}/{name}" for name in names]
        whole = [None] * len(paths)
        with self.failing_clearly("read"):
            contents = self.fs.cat_ranges(paths, whole, whole, on_error="return") if paths else []
            for failure in contents:
                if isinstance(failure, Exception) and not is_absent(failure):
                    raise failure
        found = zip(names, contents, strict=True)
        return {name: content for name, content in found if not isinstance(content, Exception)}

    def read_parts(self, name: str) -> Iterator[bytes]:
        """A file of any size, piece by piece."""
        with (self / name).failing_clearly("read"), self.fs.open(f"{self.path}/{name}") as file:
            while part := file.read(_PART_BYTES):
                yield part

    def read_json(self, name: str) -> dict[str, Any] | None:
        """The mapping in a JSON file, or None if there is no such file."""
        if (content := self.read(name)) is None:
            return None
        with suppress(ValueError):
            if isinstance(value := json.loads(content), dict):
                return value
        raise DamagedError(f"{self / name} is damaged: it does not hold a JSON mapping.")

    def write(self, name: str, content: bytes | str) -> None:
        """Replace a file, so that a reader sees the old content or the new and never a part."""
        data = content.encode() if isinstance(content, str) else content
        with (self / name).failing_clearly("write"):
            if self.fs.async_impl:  # An object store, where one upload is atomic.
                self.fs.pipe_file(f"{self.path}/{name}", data)
                return
            with self._replacing(name) as partial:
                self.fs.pipe_file(partial, data)

    def write_parts(self, name: str, parts: Iterable[bytes]) -> None:
        """As `write`, for content that is too large to hold. The parts gather in a local file."""
        target = self / name
        with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
            with target.failing_clearly("write"):
                path = (
                    stack.enter_context(self._replacing(name)) if self.is_local else f"{scratch}/0"
                )
                file = stack.enter_context(open(path, "wb"))
            for part in parts:  # A failure to make one is not the store's.
                with target.failing_clearly("write"):
                    file.write(part)
            with target.failing_clearly("write"):
                stack.close()
                if not self.is_local:
                    self._make_parents([target.path])
                    self.fs.put_file(path, target.path)

    @contextmanager
    def _replacing(self, name: str) -> Iterator[str]:
        """A path to write to, which then takes the file's place, also if the power fails."""
        target = f"{self.path}/{name}"
        self._make_parents([target])
        partial = f"{target}.{uuid.uuid4().hex}.partial"
        try:
            yield partial
            if self.is_local:
                _flush(partial)
                os.replace(partial, target)
                _flush(posixpath.dirname(target))
            else:
                self.fs.mv(partial, target)
        except BaseException:
            with suppress(OSError):
                self.fs.rm_file(partial)
            raise

    def flush(self) -> None:
        """Have all that is in a local folder on the disk. An object store's writes already are."""
        if self.is_local:
            paths = [self.parent.path]
            for folder, _, names in os.walk(self.path):
                paths += [folder, *(f"{folder}/{name}" for name in names)]
            with self.failing_clearly("write"), ThreadPoolExecutor(16) as pool:
                list(pool.map(_flush, paths))

    def write_files(self, contents: Mapping[str, bytes]) -> None:
        """Write many new files at once. After a failure, any of them may be missing or cut."""
        files = {f"{self.path}/{name}": content for name, content in contents.items()}
        with self.failing_clearly("write"):
            self._make_parents(files)
            self.fs.pipe(files)

    def write_json(self, name: str, value: Mapping[str, Any]) -> None:
        self.write(name, json.dumps(value, indent=2) + "\n")

    def names(self) -> list[str]:
        """The files and folders directly inside, sorted; none if the folder does not exist."""
        with self.failing_clearly("list"):
            self.fs.invalidate_cache()
            try:
                paths = self.fs.ls(self.path, detail=False)
            except (FileNotFoundError, NotADirectoryError):
                return []
        found = {path.rstrip("/") for path in paths} - {self.path}
        return sorted(posixpath.basename(path) for path in found)

    def files(self) -> dict[str, int]:
        """The size of every file at any depth, by its path inside this folder."""
        with self.failing_clearly("list"):
            self.fs.invalidate_cache()
            found = self.fs.find(self.path, detail=True)
        inside = f"{self.path}/"
        return {
            path.removeprefix(inside): info["size"]
            for path, info in found.items()
            if path.startswith(inside) and not path.endswith("/")
        }

    def copy(self, names: list[str], target: "Folder") -> None:
        """Copy files to the same names under `target`, on the same file system."""
        sources = [f"{self.path}/{name}" for name in names]
        copies = [f"{target.path}/{name}" for name in names]
        with target.failing_clearly("write"):
            if self.fs.async_impl:
                self.fs.copy(sources, copies, on_error="raise")
                return
            self._make_parents(copies)
            for source, copy in zip(sources, copies, strict=True):
                self.fs.cp_file(source, copy)

    def move(self, target: "Folder") -> None:
        """Rename this folder to one that does not exist, or is empty."""
        if self.is_local:
            with target.failing_clearly("write"):
                os.replace(self.path, target.path)
            return
        *others, root = sorted(self.files(), key=lambda name: "/" not in name)
        self.copy(others, target)
        self.copy([root], target)  # Last, since a store's root marks it as finished.
        self.remove()

    def remove_files(self, names: list[str]) -> None:
        """Delete files in this folder. They need not exist."""
        paths = [f"{self.path}/{name}" for name in names]
        with self.failing_clearly("remove from"):
            for batch in [paths] if self.fs.async_impl and paths else paths:
                with suppress(FileNotFoundError):
                    self.fs.rm(batch)

    def remove(self) -> None:
        """Delete this file, or this folder and all in it. It need not exist."""
        with self.failing_clearly("remove"), suppress(FileNotFoundError):
            self.fs.invalidate_cache()
            self.fs.rm(self.path, recursive=True)

    def _make_parents(self, paths: Iterable[str]) -> None:
        if not self.fs.async_impl:  # An object store has no folders, and would make a bucket.
            for parent in set(map(posixpath.dirname, paths)):
                self.fs.makedirs(parent, exist_ok=True)


def _flush(path: str) -> None:
    is_folder = os.path.isdir(path)
    if is_folder and os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some mounts have nothing to flush.
            raise
    finally:
        os.close(descriptor)


def _is_no_place(error: Exception) -> bool:
    """Whether there is no such bucket, or a file stands where a folder is needed."""
    no_bucket = isinstance(error, FileNotFoundError) and "bucket does not exist" in str(error)
    return no_bucket or isinstance(
        error, NotADirectoryError | FileExistsError | NotImplementedError
    )


class DamagedError(InputError):
    """Something stored is unfinished, or has lost a part."""
