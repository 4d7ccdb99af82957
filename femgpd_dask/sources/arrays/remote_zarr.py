"""A Zarr store on a server, which tells a key that is absent from a server that fails."""

from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, RangeByteRequest, Store
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import FsspecStore, WrapperStore

from femgpd_dask.remote import is_beyond_the_end, is_denied, without_server_page
from femgpd_dask.sources.files import Location

_METADATA = ("zarr.json", ".zmetadata", ".zgroup", ".zarray", ".zattrs")
_HEAD = RangeByteRequest(0, 64)


class RemoteZarr(WrapperStore):
    """Without the right to list, S3 answers 403 for an absent key, as for a forbidden one.

    Zarr looks for the metadata of both its formats, so such a store shows itself on opening: some
    are forbidden, and `readable` is not. Only then, and while `readable` still is, does 403 mean
    that a chunk is absent.
    """

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.readable: str | None = None
        self.denied: set[str] = set()

    @classmethod
    def at(cls, location: Location) -> "RemoteZarr":
        return cls(FsspecStore.from_url(location.url, location.options, read_only=True))

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        is_metadata = key.endswith(_METADATA)
        try:
            content = await self._store.get(key, prototype, byte_range)
        except Exception as error:
            if is_beyond_the_end(error) and byte_range == _HEAD:
                return await self.get(key, prototype)
            if not is_denied(error):
                raise
            if is_metadata:
                self.denied.add(key)
            elif self.denied and self.readable:
                await self._store.get(self.readable, prototype, RangeByteRequest(0, 1))
            else:
                raise
            return None
        if content is not None:
            without_server_page(content[:8192].to_bytes())
            self.readable = key if is_metadata else self.readable
        return content

    async def exists(self, key: str) -> bool:
        """By reading, because fsspec's own test takes any failure of a web server for a no."""
        return await self.get(key, default_buffer_prototype(), _HEAD) is not None
