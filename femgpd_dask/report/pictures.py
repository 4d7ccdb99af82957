"""Draw the report's figures on the cluster, as small PNG files."""

import base64
import threading
import warnings
from collections.abc import Callable, Sequence
from io import BytesIO

from matplotlib.figure import Figure
from PIL import Image

from femgpd_dask.engine.tasks import current_client, gather_tasks
from femgpd_dask.report.blocks import Illustration

_DPI = 150
_ONE_AT_A_TIME = threading.Lock()
"""Matplotlib is not safe in threads."""


def draw_all(illustrations: Sequence[Illustration]) -> None:
    """Fill in each one's `png`."""
    with current_client() as client:
        drawn = gather_tasks(client, _png, [each.draw for each in illustrations], name="figures")
    for illustration, png in zip(illustrations, drawn, strict=True):
        illustration.png = base64.b64encode(png).decode()


def _png(draw: Callable[[], Figure]) -> bytes:
    """With a palette of 256 colours, which is a third of the size."""
    raw, packed = BytesIO(), BytesIO()
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw().savefig(raw, format="tiff", dpi=_DPI)
    picture = Image.open(raw).convert("RGB")
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        packed, "png"
    )
    return packed.getvalue()
