"""Quantiles of a station's excesses over its whole record."""

import numpy as np

from femgpd_dask.compiled import kernel, vector_kernel
from femgpd_dask.model.regression.elementary import exp, log
from femgpd_dask.model.regression.gpd import log_ratio

_Events = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Each one's xi, sigma and weight."""


@vector_kernel
def _survival(events: _Events, level: float) -> tuple[float, float]:
    """The events' mean probability of passing `level`, and their mean density there."""
    xi, sigma, weight = events
    above = density = total = 0.0
    for i in range(len(xi)):
        z = level / sigma[i]
        w = xi[i] * z
        u = max(1.0 + w, 1e-300)
        exponent = z * log_ratio(w, log(u))
        tail = weight[i] * exp(-exponent) if (w > -1.0) & (exponent < 700.0) else 0.0
        total += weight[i]
        above += tail
        density += tail / (sigma[i] * u)
    return above / total, density / total


@kernel
def _quantile(events: _Events, one_in: float, guess: float, last_step: float) -> float:
    """Newton's method on the log of the survival function, kept inside a bracket."""
    low, high, level = 0.0, np.inf, guess
    for _ in range(200):
        above, density = _survival(events, level)
        if above * one_in > 1.0:
            low = level
        else:
            high = level
        following = level + np.log(above * one_in) * above / density if above > 0.0 else -1.0
        if abs(following - level) <= last_step * level:
            return following
        level = following if low < following < high else 0.5 * (low + min(high, 4 * level))
    return level


@kernel
def _own(events: _Events, offsets: np.ndarray, station: int) -> _Events:
    start, stop = offsets[station], offsets[station + 1]
    return events[0][start:stop], events[1][start:stop], events[2][start:stop]


@kernel
def _quantiles(
    events: _Events, offsets: np.ndarray, one_in: np.ndarray, near: np.ndarray, last_step: float
) -> np.ndarray:
    out = np.empty_like(one_in)
    for s in range(len(offsets) - 1):
        own = _own(events, offsets, s)
        per_log = own[1][0]
        known = np.isfinite(own[0].sum() + own[1].sum())
        for j in range(one_in.shape[1]):
            rarity = one_in[s, j]
            if known and rarity > 1.0 and len(near) and near[s, j] > 0.0:
                out[s, j] = _quantile(own, rarity, near[s, j], last_step)
            elif known and rarity > 1.0:
                out[s, j] = _quantile(own, rarity, per_log * np.log(rarity), 1e-6)
                per_log = out[s, j] / np.log(rarity)
            else:
                out[s, j] = 0.0 if rarity <= 1.0 else np.nan
    return out


@kernel
def _survivals(
    events: _Events, offsets: np.ndarray, station: np.ndarray, excess: np.ndarray
) -> np.ndarray:
    out = np.full(len(excess), np.nan)
    for i in range(len(out)):
        if excess[i] >= 0.0:
            out[i] = _survival(_own(events, offsets, station[i]), excess[i])[0]
    return out


def _events(xi: np.ndarray, sigma: np.ndarray, weight: np.ndarray | None) -> _Events:
    weight = np.ones(len(xi)) if weight is None else weight
    xi, sigma, weight = (np.require(each, float, ["C", "W"]) for each in (xi, sigma, weight))
    return xi, sigma, weight


def mixture_quantiles(
    xi: np.ndarray,
    sigma: np.ndarray,
    offsets: np.ndarray,
    one_in: np.ndarray,
    weight: np.ndarray | None = None,
    near: np.ndarray | None = None,
    last_step: float = 1e-6,
) -> np.ndarray:
    """The excess that 1 in `one_in[s, j]` of station s's events passes; 0 where `one_in` <= 1.

    It solves mean(P(Y_i > y)) = 1 / one_in over the station's events, each with its own xi, sigma
    and `weight`. `one_in` is (stations, m), or (m,) for all alike. The search starts from any
    quantiles that are `near`, and then ends at a relative step under `last_step`.
    """
    rarities = np.broadcast_to(one_in, (len(offsets) - 1, np.shape(one_in)[-1]))
    return _quantiles(
        _events(xi, sigma, weight),
        np.array(offsets, dtype=np.int64),
        np.array(rarities, dtype=float, order="C"),
        np.empty((0, 0)) if near is None else np.array(near, dtype=float, order="C"),
        last_step,
    )


def mixture_survival(
    xi: np.ndarray,
    sigma: np.ndarray,
    offsets: np.ndarray,
    station: np.ndarray,
    excess: np.ndarray,
    weight: np.ndarray | None = None,
) -> np.ndarray:
    """mean(P(Y_i > excess[j])) over the events of `station[j]`; NaN for a negative excess."""
    station, excess = np.array(station, dtype=np.int64), np.array(excess, dtype=float)
    return _survivals(_events(xi, sigma, weight), np.array(offsets), station, excess)


@kernel
def stand_ins(
    xi: np.ndarray, sigma: np.ndarray, labels: np.ndarray, offsets: np.ndarray, regimes: int
) -> _Events:
    """Four events for each station and regime, with the means and covariance of its own.

    A mixture of them follows any small change of the parameters almost as the whole mixture does.
    They come by station, then regime, and weigh as much as the events that they stand for.
    """
    out = np.empty((3, len(offsets) - 1, regimes, 4))
    for s in range(len(offsets) - 1):
        own = slice(offsets[s], offsets[s + 1])
        for k in range(regimes):
            n, x, g, xx, xg, gg = _moments(xi[own], sigma[own], labels[own], k)
            spread = np.sqrt(max(gg - g * g, 1e-24))
            along = (xg - x * g) / spread if spread > 1e-6 else 0.0
            across = np.sqrt(max(xx - x * x - along * along, 0.0))
            for j in range(4):
                first, second = 2 * (j // 2) - 1, 2 * (j % 2) - 1
                out[0, s, k, j] = x + first * along + second * across
                out[1, s, k, j] = np.exp(g + first * spread)
                out[2, s, k, j] = n
    return out[0].ravel(), out[1].ravel(), out[2].ravel()


@vector_kernel
def _moments(
    xi: np.ndarray, sigma: np.ndarray, labels: np.ndarray, regime: int
) -> tuple[float, float, float, float, float, float]:
    """A regime's count, then its means of xi, of g = ln sigma, and of their three products."""
    n = x = g = xx = xg = gg = 0.0
    for i in range(len(xi)):
        member = 1.0 if labels[i] == regime else 0.0
        a, b = member * xi[i], member * log(sigma[i])
        n, x, g = n + member, x + a, g + b
        xx, xg, gg = xx + a * a, xg + a * b, gg + b * b
    share = 1 / max(n, 1.0)
    return n, x * share, g * share, xx * share, xg * share, gg * share
