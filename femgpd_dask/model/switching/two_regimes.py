"""The exact switching step for two regimes."""

import numpy as np

from femgpd_dask.compiled import inline_kernel, kernel


@kernel
def _merge_runs(first: np.ndarray, second: np.ndarray, ends: np.ndarray, sums: np.ndarray) -> int:
    """Merge neighbours that favour the same regime: no optimum needs a switch between them."""
    run, favoured = 0, second[0] < first[0]
    a = b = 0.0
    for i in range(len(first)):
        now = second[i] < first[i]
        changed = now != favoured
        run += changed
        a = first[i] + (0.0 if changed else a)
        b = second[i] + (0.0 if changed else b)
        sums[0, run], sums[1, run], ends[run] = a, b, i + 1
        favoured = now
    return run + 1


@inline_kernel
def _advance(best: np.ndarray, run: int, regime: int, cost: float) -> None:
    stay, come, out = best[run, regime], best[run, 1 - regime], best[run + 1, regime]
    out[0] = stay[0] + cost
    for used in range(len(out) - 1):
        a, b = stay[used + 1], come[used]
        out[used + 1] = (a if a <= b else b) + cost


@kernel
def label_two(costs: np.ndarray, offsets: np.ndarray, budget: int, labels: np.ndarray) -> float:
    """Write each station's cheapest labels with at most `budget` switches; return their cost.

    `costs` is (2, elements). best[r, k, c] is the least cost of the first r runs that ends in
    regime k after at most c switches.
    """
    longest = 0
    for s in range(len(offsets) - 1):
        longest = max(longest, offsets[s + 1] - offsets[s])
    budget = min(budget, longest)
    ends, sums = np.empty(longest, np.int64), np.empty((2, longest))
    best = np.empty((longest + 1, 2, budget + 1))
    best[0].fill(0.0)
    total = 0.0
    for s in range(len(offsets) - 1):
        start, stop = offsets[s], offsets[s + 1]
        runs = _merge_runs(costs[0, start:stop], costs[1, start:stop], ends, sums)
        for r in range(runs):
            for regime in range(2):
                _advance(best, r, regime, sums[regime, r])
        left = budget
        regime = 0 if best[runs, 0, left] <= best[runs, 1, left] else 1
        total += best[runs, regime, left]
        for r in range(runs - 1, 0, -1):
            if left > 0 and best[r, 1 - regime, left - 1] < best[r, regime, left]:
                labels[start + ends[r - 1] : stop].fill(regime)
                regime, left, stop = 1 - regime, left - 1, start + ends[r - 1]
        labels[start:stop].fill(regime)
    return total
