"""How glibc keeps freed memory. With any other C library these do nothing."""

import ctypes
import os
import platform

_FOR_WORKERS = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": str(2**27),
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
}
_M_ARENA_MAX = -8


def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def reuse_freed_pages() -> None:
    """Let this process's threads share one heap, and processes that it starts keep theirs.

    Fresh pages cost a large fit a sixth of its time, and each further heap keeps freed memory.
    """
    os.environ.update(_FOR_WORKERS | dict(os.environ))
    if glibc := _glibc():
        glibc.mallopt(_M_ARENA_MAX, 1)


def return_freed_pages() -> None:
    """Give the system what this process has freed."""
    if glibc := _glibc():
        glibc.malloc_trim(0)
