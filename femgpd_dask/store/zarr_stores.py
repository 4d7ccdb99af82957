"""Zarr's view of a `Folder`."""

from collections import Counter
from collections.abc import AsyncIterator, Mapping

from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from femgpd_dask.store.checksums import checksum
from femgpd_dask.store.folder import DamagedError, Folder

METADATA = "zarr.json"

Files = Mapping[str, list[int] | None]


def zarr_store(folder: Folder) -> Store:
    """A store that reads and writes the folder."""
    if folder.is_local:
        return LocalStore(folder.path)
    fs = folder.fs
    if not fs.async_impl:
        return FsspecStore(AsyncFileSystemWrapper(fs, asynchronous=True), path=folder.path)
    options = {**fs.storage_options, "asynchronous": True, "use_listings_cache": False}
    return FsspecStore(type(fs)(*fs.storage_args, **options), path=folder.path)


def file_counts(files: Mapping[str, int]) -> Counter[str]:
    """How many files, chunks and metadata together, each array or group below the root has."""
    names = [name for name, size in files.items() if size]
    nodes = {name.rpartition("/")[0] for name in names if name.endswith(f"/{METADATA}")}
    counts: Counter[str] = Counter()
    for name in sorted(names):
        node, _, last = name.rpartition("/")
        if last in (METADATA, "c") or last.isdigit():
            while node and node not in nodes:
                node = node.rpartition("/")[0]
            counts[node] += 1
    del counts[""]
    return counts


class ListedStore(WrapperStore):
    """Reads a store whose files are known, each with its checksum or None.

    Opening it costs one batch of requests. A chunk that has changed, or goes missing later as when
    its run is pruned, is an error, where Zarr would give other values.
    """

    def __init__(self, store: Store, name: str, files: Files, metadata: dict[str, bytes]):
        super().__init__(store)
        self._name, self._files, self._metadata = name, files, metadata

    @classmethod
    def of(cls, folder: Folder, files: Files) -> "ListedStore":
        names = [name for name in files if name.rpartition("/")[2] == METADATA]
        store = cls(
            zarr_store(folder).with_read_only(True), str(folder), files, folder.read_files(names)
        )
        for name in names:
            store._check(name, store._metadata.get(name))
        return store

    def _with_store(self, store: Store) -> "ListedStore":
        return ListedStore(store, self._name, self._files, self._metadata)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if key in self._metadata:
            return prototype.buffer.from_bytes(self._metadata[key])
        if key not in self._files:
            return None
        content = await self._store.get(key, prototype)  # No array here is sharded.
        self._check(key, None if content is None else content.as_numpy_array().data)
        return content

    def content(self, key: str) -> bytes:
        """A file that must be there."""
        if (found := sync(self.get(key, default_buffer_prototype()))) is None:
            raise DamagedError(f"{self._name} lacks {key}.")
        return found.to_bytes()

    def _check(self, key: str, content: bytes | memoryview | None) -> None:
        if content is None:
            raise DamagedError(f"{self._name} has lost {key} since it was opened.")
        if self._files[key] not in (None, checksum(content)):
            raise DamagedError(
                f"{self._name} is damaged in {key}. Restore it from a copy, or run the job again."
            )

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        inside = f"{prefix.strip('/')}/".lstrip("/")
        below = (name.removeprefix(inside) for name in self._metadata if name.startswith(inside))
        for name in sorted({name.partition("/")[0] for name in below}):
            yield name
