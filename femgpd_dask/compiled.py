"""The one way in which hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # Neither the install folder nor the user's cache is writable: compile in each process.
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile without the GIL and with strict floating point; cache where a folder is writable."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Like `kernel`, but sums may be reordered so that they vectorise. Inf and NaN still work."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def inline_kernel(function: F) -> F:
    """A scalar helper that is pasted into its callers, so that their loops can vectorise."""
    return _compile(function, forceinline=True, fastmath={"contract"})
