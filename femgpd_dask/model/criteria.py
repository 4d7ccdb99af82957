"""Information criteria, exactly as the paper counts parameters."""

import numpy as np

from femgpd_dask.model.switching.labels import count_switches


def count_parameters(coefficients: np.ndarray, labels: np.ndarray, offsets: np.ndarray) -> int:
    """Non-zero coefficients, plus segments for two regimes, or 2 segments - stations for more."""
    regimes, stations = len(coefficients), len(offsets) - 1
    segments = stations + count_switches(labels, offsets)
    for_labels = {1: 0, 2: segments}.get(regimes, 2 * segments - stations)
    return int(np.count_nonzero(coefficients)) + for_labels


def information_criteria(nll: float, parameters: int, events: int) -> dict[str, float]:
    """AIC, AICc and BIC. AICc is NaN where the events do not outnumber the parameters by 2."""
    aic = 2 * nll + 2 * parameters
    spare = events - parameters - 1
    return {
        "aic": aic,
        "aicc": aic + 2 * parameters * (parameters + 1) / spare if spare > 0 else np.nan,
        "bic": 2 * nll + parameters * float(np.log(events)),
    }
