"""Quantiles of a station's excesses over its whole record."""

import numpy as np

from femgpd_dask.compiled import kernel, vector_kernel
from femgpd_dask.model.regression.elementary import exp, log
from femgpd_dask.model.regression.gpd import log_ratio


@vector_kernel
def _survival(xi: np.ndarray, sigma: np.ndarray, level: float) -> tuple[float, float]:
    """The events' mean probability of passing `level`, and their mean density there."""
    above = density = 0.0
    for i in range(len(xi)):
        z = level / sigma[i]
        w = xi[i] * z
        u = max(1.0 + w, 1e-300)
        exponent = z * log_ratio(w, log(u))
        tail = exp(-exponent) if (w > -1.0) & (exponent < 700.0) else 0.0
        above += tail
        density += tail / (sigma[i] * u)
    return above / len(xi), density / len(xi)


@kernel
def _quantile(xi: np.ndarray, sigma: np.ndarray, one_in: float, guess: float) -> float:
    """Newton's method on the log of the survival function, kept inside a bracket."""
    low, high, level = 0.0, np.inf, guess
    for _ in range(200):
        above, density = _survival(xi, sigma, level)
        if above * one_in > 1.0:
            low = level
        else:
            high = level
        following = level + np.log(above * one_in) * above / density if above > 0.0 else -1.0
        if abs(following - level) <= 1e-6 * level:
            return following
        level = following if low < following < high else 0.5 * (low + min(high, 4 * level))
    return level


@kernel
def _quantiles(
    xi: np.ndarray, sigma: np.ndarray, offsets: np.ndarray, one_in: np.ndarray
) -> np.ndarray:
    out = np.empty_like(one_in)
    for s in range(len(offsets) - 1):
        own_xi, own_sigma = xi[offsets[s] : offsets[s + 1]], sigma[offsets[s] : offsets[s + 1]]
        per_log = own_sigma[0]
        known = np.isfinite(own_xi.sum() + own_sigma.sum())
        for j in range(one_in.shape[1]):
            rarity = one_in[s, j]
            if known and rarity > 1.0:
                out[s, j] = _quantile(own_xi, own_sigma, rarity, per_log * np.log(rarity))
                per_log = out[s, j] / np.log(rarity)
            else:
                out[s, j] = 0.0 if rarity <= 1.0 else np.nan
    return out


def mixture_quantiles(
    xi: np.ndarray, sigma: np.ndarray, offsets: np.ndarray, one_in: np.ndarray
) -> np.ndarray:
    """The excess that 1 in `one_in[s, j]` of station s's events passes; 0 where `one_in` <= 1.

    It solves mean(P(Y_i > y)) = 1 / one_in over the station's events, each with its own xi and
    sigma. `one_in` is (stations, m), or (m,) for all alike.
    """
    rarities = np.broadcast_to(one_in, (len(offsets) - 1, np.shape(one_in)[-1]))
    return _quantiles(
        np.array(xi, dtype=float),
        np.array(sigma, dtype=float),
        np.array(offsets, dtype=np.int64),
        np.array(rarities, dtype=float, order="C"),
    )


@kernel
def _survivals(
    xi: np.ndarray, sigma: np.ndarray, starts: np.ndarray, stops: np.ndarray, excess: np.ndarray
) -> np.ndarray:
    out = np.full(len(excess), np.nan)
    for i in range(len(out)):
        if excess[i] >= 0.0:
            out[i] = _survival(xi[starts[i] : stops[i]], sigma[starts[i] : stops[i]], excess[i])[0]
    return out


def mixture_survival(
    xi: np.ndarray, sigma: np.ndarray, offsets: np.ndarray, station: np.ndarray, excess: np.ndarray
) -> np.ndarray:
    """mean(P(Y_i > excess[j])) over the events of `station[j]`; NaN for a negative excess."""
    xi, sigma, excess = (np.array(values, dtype=float) for values in (xi, sigma, excess))
    return _survivals(xi, sigma, offsets[station], offsets[station + 1], excess)
