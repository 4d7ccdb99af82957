"""Find regimes in extreme rainfall with FEM-BV-GPD.

The names in ``__all__`` are the public interface. They load on first use, so that importing the
package, and ``femgpd --help``, stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from femgpd_dask.errors import InputError
from femgpd_dask.version import __version__

if TYPE_CHECKING:
    from femgpd_dask import plot
    from femgpd_dask.analysis.composites.contrasts import contrast
    from femgpd_dask.analysis.composites.weather import composite
    from femgpd_dask.analysis.diagnostics import diagnostics
    from femgpd_dask.analysis.levels.prediction import predict
    from femgpd_dask.analysis.levels.return_levels import exceedance_probability, return_levels
    from femgpd_dask.analysis.synchronization.matrices import event_synchronization
    from femgpd_dask.analysis.thresholds import thresholds
    from femgpd_dask.events.extract import extract_events
    from femgpd_dask.events.read import read_events
    from femgpd_dask.frames import to_frame
    from femgpd_dask.pipeline import run
    from femgpd_dask.search.fitting import fit
    from femgpd_dask.store.results import open_result, save_result

_HOMES = {
    "composite": "analysis.composites.weather",
    "contrast": "analysis.composites.contrasts",
    "diagnostics": "analysis.diagnostics",
    "event_synchronization": "analysis.synchronization.matrices",
    "exceedance_probability": "analysis.levels.return_levels",
    "extract_events": "events.extract",
    "fit": "search.fitting",
    "open_result": "store.results",
    "predict": "analysis.levels.prediction",
    "read_events": "events.read",
    "return_levels": "analysis.levels.return_levels",
    "run": "pipeline",
    "save_result": "store.results",
    "thresholds": "analysis.thresholds",
    "to_frame": "frames",
}

__all__ = [
    "InputError",
    "__version__",
    "composite",
    "contrast",
    "diagnostics",
    "event_synchronization",
    "exceedance_probability",
    "extract_events",
    "fit",
    "open_result",
    "plot",
    "predict",
    "read_events",
    "return_levels",
    "run",
    "save_result",
    "thresholds",
    "to_frame",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("femgpd_dask.plot")
    if name in _HOMES:
        return getattr(import_module(f"femgpd_dask.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'femgpd_dask' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
