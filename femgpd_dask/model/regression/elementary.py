"""ln and exp without calls or branches, so that loops around them use SIMD."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from femgpd_dask.compiled import inline_kernel

_LN2 = math.log(2.0)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
_MANTISSA = (1 << 52) - 1
_TWO_52_BITS = 0x4330000000000000


def _reinterpret(source: Any, target: Any) -> Any:
    def typer(_context: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typer)


_to_bits = _reinterpret(types.float64, types.int64)
_from_bits = _reinterpret(types.int64, types.float64)


@inline_kernel
def log(x: float) -> float:
    """ln x to a few units in the last place, for positive, normal, finite x.

    With x = 2^e m and m between sqrt(1/2) and sqrt(2), ln m = 2 atanh(s) for s = (m-1)/(m+1).
    Ten terms of that series reach double precision.
    """
    shifted = _to_bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    exponent = _from_bits(((shifted >> 52) & 0x7FF) | _TWO_52_BITS) - (2.0**52 + 1023.0)
    m = _from_bits((shifted & _MANTISSA) + _ROOT_HALF_BITS)
    s = (m - 1.0) / (m + 1.0)
    q = s * s
    r = q * q
    even = 2.0 + r * (2 / 5 + r * (2 / 9 + r * (2 / 13 + r * (2 / 17))))
    odd = 2 / 3 + r * (2 / 7 + r * (2 / 11 + r * (2 / 15 + r * (2 / 19))))
    return exponent * _LN2 + s * (even + q * odd)


@inline_kernel
def exp(x: float) -> float:
    """e^x to about 1e-13, for |x| below 700: 2^k times a Taylor series in x - k ln 2."""
    k = np.rint(x * (1 / _LN2))
    r = x - k * _LN2
    high = 1 / 720 + r * (
        1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800))))
    )
    series = 1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * high)))))
    return series * _from_bits(_to_bits(k + (2.0**52 + 1023.0)) << 52)
