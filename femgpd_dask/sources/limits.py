"""Sizes far above real use, beyond which a source is refused before it is loaded."""

from femgpd_dask.errors import InputError

GIB = 2**30

UNPACKED_ARCHIVE_BYTES = 64 * GIB
UNPACKED_FILE_BYTES = 4 * GIB
# Deflate reaches about 1,000 on constant bytes. Real tables and fields stay below 100.
PACKING_RATIO = 500
PACKING_RATIO_APPLIES_FROM = GIB // 4
AXIS_LENGTH = 50_000_000
FIELD_STEP_VALUES = 2_000_000_000
TABLE_VALUES = 1_000_000_000


def check_limit(name: str, what: str, size: float, limit: int, advice: str) -> None:
    """Refuse the source `name` if `size`, a count of `what`, is above the limit."""
    if size > limit:
        raise InputError(f"{name} has {size:,.0f} {what}, above the limit of {limit:,}. {advice}")
