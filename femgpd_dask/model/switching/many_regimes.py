"""The switching step for three or more regimes: a dynamic program pruned by prices.

A state is a regime with every regime's count of jumps so far. There are far too many to visit,
but the prices give each state a lower bound on its best completion, and a state whose bound
exceeds the cost of the labels in hand is dropped. Few survive. If no others had to go, to stay
within `width` states a regime or `reach` above the bound, the result is proven optimal.
"""

from typing import NamedTuple

import numpy as np

from femgpd_dask.compiled import kernel
from femgpd_dask.model.switching.prices import tune_prices

_CODE_MODULUS = 2**44 - 17
_PARENT, _START, _REGIME, _JUMPS = 0, 1, 2, 3


class Effort(NamedTuple):
    """Rounds of price tuning, and the limits of the dynamic program."""

    rounds: int
    width: int
    reach: float


QUICK = Effort(4, 12, 1.0)
THOROUGH = Effort(60, 3000, 1e6)


class _States(NamedTuple):
    """Each regime's live states, sorted by `code`, which packs the jump counts into one number.

    `value` is the priced cost so far, less the regime's running sum of costs, so that staying
    needs no update. `node` is the row of `segments` (parent, start, regime, jumps...) that
    holds the state's last segment. The extra row of each array is scratch space for a merge.
    """

    code: np.ndarray
    value: np.ndarray
    node: np.ndarray
    alive: np.ndarray
    least: np.ndarray
    segments: np.ndarray


@kernel
def _switch(
    states: _States,
    source: int,
    target: int,
    position: int,
    code_step: int,
    toll: float,
    limit: float,
    budget: int,
    used: int,
) -> tuple[int, bool]:
    """Merge the states of `source`, switched at `position`, into those of `target`.

    States whose value would pass `limit` go. Return (rows of segments used, whether none other).
    """
    code, value, node, alive, least, segments = states
    spare, width = len(alive), code.shape[1] // 2
    a = b = merged = 0
    while a < alive[source] or b < alive[target]:
        arriving = code[source, a] + code_step if a < alive[source] else 2**62
        staying = code[target, b] if b < alive[target] else 2**62
        best, origin = np.inf, 0
        if staying <= arriving:
            best, origin = value[target, b], node[target, b]
            b += 1
        if arriving <= staying:
            parent, offered = node[source, a], value[source, a] + toll
            a += 1
            if (
                offered < best
                and offered <= limit
                and segments[parent, _START] < position
                and segments[parent, _JUMPS + source] < budget
                and segments[parent, _JUMPS + target] < budget
            ):
                best, origin = offered, -1 - parent
        if best <= limit:
            code[spare, merged] = min(arriving, staying)
            value[spare, merged], node[spare, merged] = best, origin
            merged += 1

    lowest = np.inf
    for j in range(merged):
        lowest = min(lowest, value[spare, j])
    kept, whole = merged, True
    # Forbidden labels make values so large that the limit could not come nearer than rounding.
    while kept > width and limit - lowest > max(1e-9, 1e-14 * abs(lowest)):
        limit, kept, whole = lowest + 0.75 * (limit - lowest), 0, False
        for j in range(merged):
            kept += value[spare, j] <= limit

    kept = 0
    for j in range(merged):
        if value[spare, j] > limit:
            continue
        origin = node[spare, j]
        if kept == width or (origin < 0 and used == len(segments)):
            whole = False
            continue
        if origin < 0:
            parent, origin, used = -1 - origin, used, used + 1
            for k in range(spare):
                segments[origin, _JUMPS + k] = segments[parent, _JUMPS + k]
            segments[origin, _JUMPS + source] += 1
            segments[origin, _JUMPS + target] += 1
            segments[origin, _PARENT], segments[origin, _START] = parent, position
            segments[origin, _REGIME] = target
        code[target, kept], value[target, kept] = code[spare, j], value[spare, j]
        node[target, kept] = origin
        kept += 1
    alive[target], least[target] = kept, lowest
    return used, whole


@kernel
def _search(
    costs: np.ndarray,
    budget: int,
    prices: np.ndarray,
    ahead: np.ndarray,
    ceiling: float,
    states: _States,
    labels: np.ndarray,
    best: float,
) -> tuple[float, bool]:
    """Improve `labels` among paths of priced cost up to `ceiling`; say if all were seen."""
    size, regimes = costs.shape
    code, value, node, alive, least, segments = states
    running, weight = np.zeros(regimes), np.ones(regimes, np.int64)
    for k in range(regimes):
        if k:
            weight[k] = weight[k - 1] * (budget + 1) % _CODE_MODULUS
        code[k, 0], value[k, 0], node[k, 0], alive[k], least[k] = 0, 0.0, k, 1, 0.0
        segments[k].fill(0)
        segments[k, _PARENT], segments[k, _REGIME] = -1, k
    used, whole = regimes, weight[-1] * (budget + 1.0) < _CODE_MODULUS
    for i in range(1, size):
        for k in range(regimes):
            running[k] += costs[i - 1, k]
        for target in range(regimes):
            limit = ceiling - ahead[i, target] - running[target]
            for source in range(regimes):
                toll = running[source] - running[target] + prices[source] + prices[target]
                if source != target and least[source] + toll <= limit:
                    step = weight[source] + weight[target]
                    used, all_kept = _switch(
                        states, source, target, i, step, toll, limit, budget, used
                    )
                    whole &= all_kept
    winner = -1
    for k in range(regimes):
        for j in range(alive[k]):
            plain = value[k, j] + running[k] + costs[size - 1, k]
            for other in range(regimes):
                plain -= prices[other] * segments[node[k, j], _JUMPS + other]
            if plain < best - 1e-9:
                best, winner = plain, node[k, j]
    stop = size
    while winner >= 0:
        for i in range(segments[winner, _START], stop):
            labels[i] = segments[winner, _REGIME]
        stop, winner = segments[winner, _START], segments[winner, _PARENT]
    return best, whole


@kernel
def _incumbent(costs: np.ndarray, budget: int, labels: np.ndarray) -> float:
    """The cost of `labels`, after replacing them by one regime if that is cheaper or needed."""
    size, regimes = costs.shape
    jumps = np.zeros(regimes, np.int64)
    value = costs[0, labels[0]]
    for i in range(1, size):
        value += costs[i, labels[i]]
        if labels[i] != labels[i - 1]:
            jumps[labels[i]] += 1
            jumps[labels[i - 1]] += 1
    for k in range(regimes):
        if jumps[k] > budget:
            value = np.inf
    for k in range(regimes):
        constant = 0.0
        for i in range(size):
            constant += costs[i, k]
        if constant < value:
            value = constant
            labels.fill(k)
    return value


@kernel
def label_many(
    costs: np.ndarray,
    offsets: np.ndarray,
    budget: int,
    effort: Effort,
    prices: np.ndarray,
    labels: np.ndarray,
    proven: np.ndarray,
) -> float:
    """Improve `labels` in place under `costs` (regimes, elements); return their cost.

    `prices` (stations, regimes) carry over from one call to the next. `proven` marks the stations
    whose labels are optimal.
    """
    regimes, longest = len(costs), 0
    for s in range(len(offsets) - 1):
        longest = max(longest, offsets[s + 1] - offsets[s])
    own, ahead = np.empty((longest, regimes)), np.empty((longest, regimes))
    shape = (regimes + 1, 2 * effort.width)
    rows = regimes + min(longest * regimes * effort.width, 2_000_000)
    states = _States(
        np.empty(shape, np.int64),
        np.empty(shape),
        np.empty(shape, np.int64),
        np.empty(regimes, np.int64),
        np.empty(regimes),
        np.empty((rows, _JUMPS + regimes), np.int32),
    )
    total = 0.0
    for s in range(len(offsets) - 1):
        start, size = offsets[s], offsets[s + 1] - offsets[s]
        for i in range(size):
            for k in range(regimes):
                # Running sums are subtracted below, so a forbidden label must not swamp them.
                own[i, k] = min(costs[k, start + i], 1e6)
        here, path, price = own[:size], labels[start : start + size], prices[s]
        value = bound = _incumbent(here, budget, path)
        if budget > 0:
            value, bound = tune_prices(here, budget, effort.rounds, price, path, value, ahead)
        proven[s] = value - bound <= 1e-9
        if not proven[s]:
            ceiling = min(value, bound + effort.reach) + 1e-7
            for k in range(regimes):
                ceiling += budget * price[k]
            value, whole = _search(here, budget, price, ahead, ceiling, states, path, value)
            proven[s] = whole and value <= bound + effort.reach
        for i in range(size):
            total += costs[path[i], start + i]
    return total
