"""Lagrangian prices on each regime's jumps, which bound a station's cost from below.

With a price p_k on every jump of regime k, the cheapest labelling is a shortest path. Its priced
cost, less `budget` sum(p), is a lower bound on any labelling that keeps the budget.
Here `costs` is one station's, as (elements, regimes).
"""

import numpy as np

from femgpd_dask.compiled import kernel


@kernel
def cost_to_go(costs: np.ndarray, prices: np.ndarray, ahead: np.ndarray) -> float:
    """ahead[i, k]: the least priced cost of elements i onwards, with element i in regime k."""
    size, regimes = costs.shape
    enter = np.inf
    for k in range(regimes):
        ahead[size - 1, k] = costs[size - 1, k]
        enter = min(enter, costs[size - 1, k] + prices[k])
    for i in range(size - 2, -1, -1):
        following = np.inf
        for k in range(regimes):
            stay, leave = ahead[i + 1, k], enter + prices[k]
            value = costs[i, k] + (stay if stay <= leave else leave)
            ahead[i, k] = value
            value += prices[k]
            following = value if value < following else following
        enter = following
    least = np.inf
    for k in range(regimes):
        least = min(least, ahead[0, k])
    return least


@kernel
def _shortest_path(
    ahead: np.ndarray, size: int, prices: np.ndarray, path: np.ndarray, jumps: np.ndarray
) -> None:
    """Read the cheapest priced labelling off `ahead`, and count each regime's jumps."""
    jumps.fill(0)
    here = 0
    for i in range(size):
        chosen, least = here, ahead[i, here] - (prices[here] if i else 0.0) - 1e-12
        for k in range(len(prices)):
            value = ahead[i, k] + (prices[k] if i else 0.0)
            if value < least:
                chosen, least = k, value
        if chosen != here:
            if i:
                jumps[here] += 1
                jumps[chosen] += 1
            here = chosen
        path[i] = here


@kernel
def tune_prices(
    costs: np.ndarray,
    budget: int,
    rounds: int,
    prices: np.ndarray,
    labels: np.ndarray,
    value: float,
    ahead: np.ndarray,
) -> tuple[float, float]:
    """Raise the lower bound by subgradient steps; return (cost of `labels`, bound).

    `labels` come feasible, at cost `value`, and take any cheaper feasible path that is met.
    `prices` end as the best found, and `ahead` as their cost to go.
    """
    size, regimes = costs.shape
    path, jumps = np.empty(size, np.int8), np.empty(regimes, np.int64)
    trial, slope, stride = prices.copy(), np.zeros(regimes), np.empty(regimes)
    for k in range(regimes):
        stride[k] = 0.03 + 0.08 * prices[k]
    bound, current = -np.inf, False
    for _ in range(rounds):
        priced = cost_to_go(costs, trial, ahead)
        _shortest_path(ahead, size, trial, path, jumps)
        lower, plain, feasible = priced, priced, True
        for k in range(regimes):
            lower -= budget * trial[k]
            plain -= jumps[k] * trial[k]
            feasible &= jumps[k] <= budget
        if feasible and plain < value - 1e-9:
            value = plain
            for i in range(size):
                labels[i] = path[i]
        current = lower > bound
        if current:
            bound = lower
            for k in range(regimes):
                prices[k] = trial[k]
        if value - bound <= 1e-9:
            break
        # Each price has its own stride, which grows while its direction holds and then shrinks.
        for k in range(regimes):
            over = float(jumps[k] - budget)
            if over * slope[k] > 0.0:
                stride[k] *= 1.5
            elif over * slope[k] < 0.0:
                stride[k] *= 0.5
            slope[k] = over if trial[k] > 0.0 or over > 0.0 else 0.0
            trial[k] = max(0.0, trial[k] + stride[k] * max(-2.0, min(2.0, 0.5 * over)))
    if not current:
        cost_to_go(costs, prices, ahead)
    return value, bound
