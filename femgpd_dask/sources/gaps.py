"""Tell a value that a file marks as missing from one that it does not list.

Both are NaN, so that no later stage can take either for a number. A marked one has its sign bit
set, which survives the joining of files at no cost. A variable whose reader keeps the two apart has
the attribute `marks_gaps`.
"""

import numpy as np

MARKED = float(np.copysign(np.nan, -1))


def is_unlisted(values: np.ndarray) -> np.ndarray:
    """Which values are NaN without a mark."""
    return np.isnan(values) & ~np.signbit(values)


def blank_may_be_dry(values: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """Along the first axis: whether blanks are many and zeros all but absent, as in a logbook."""
    blanks = blank.sum(axis=0)
    return (4 * blanks >= len(values)) & (5 * (values == 0).sum(axis=0) < blanks)
