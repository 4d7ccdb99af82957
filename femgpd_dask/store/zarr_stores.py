"""Zarr's view of a `Folder`."""

from collections.abc import AsyncIterator

from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from femgpd_dask.store.folder import DamagedError, Folder

METADATA = "zarr.json"


def zarr_store(folder: Folder) -> Store:
    """A store that reads and writes the folder."""
    if folder.is_local:
        return LocalStore(folder.path)
    fs = folder.fs
    if not fs.async_impl:
        return FsspecStore(AsyncFileSystemWrapper(fs, asynchronous=True), path=folder.path)
    options = {**fs.storage_options, "asynchronous": True, "use_listings_cache": False}
    return FsspecStore(type(fs)(*fs.storage_args, **options), path=folder.path)


class ListedStore(WrapperStore):
    """Reads a store whose files are known.

    Opening it costs one batch of requests. A chunk that goes missing later, as when its run is
    pruned, is an error, where Zarr would give fill values.
    """

    def __init__(self, store: Store, name: str, files: set[str], metadata: dict[str, bytes]):
        super().__init__(store)
        self._name, self._files, self._metadata = name, files, metadata

    @classmethod
    def of(cls, folder: Folder, files: set[str]) -> "ListedStore":
        names = [name for name in files if name.rpartition("/")[2] == METADATA]
        store = zarr_store(folder).with_read_only(True)
        return cls(store, str(folder), files, folder.read_files(names))

    def _with_store(self, store: Store) -> "ListedStore":
        return ListedStore(store, self._name, self._files, self._metadata)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if key in self._metadata:
            return prototype.buffer.from_bytes(self._metadata[key])
        if key not in self._files:
            return None
        if (content := await self._store.get(key, prototype, byte_range)) is None:
            raise DamagedError(f"{self._name} has lost {key} since it was opened.")
        return content

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        inside = f"{prefix.strip('/')}/".lstrip("/")
        below = (name.removeprefix(inside) for name in self._metadata if name.startswith(inside))
        for name in sorted({name.partition("/")[0] for name in below}):
            yield name
