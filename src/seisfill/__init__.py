"""Fill in the missing traces of a seismic survey, gather or stack.

The names in `__all__` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from seisfill.errors import SeisfillError, SeisfillWarning
    from seisfill.estimators.grid.methods import complete_slice
    from seisfill.estimators.kriging.estimator import MoveoutKriging
    from seisfill.estimators.slopes.estimator import SlopeKriging
    from seisfill.geometry.grids.layout import Spacing
    from seisfill.io.in_memory import read, write
    from seisfill.io.trace_set import TraceSet
    from seisfill.lowrank.result import Completion, Status
    from seisfill.pipeline.arrays import Interpolation, interpolate
    from seisfill.pipeline.model import Model, fit, load_model
    from seisfill.validation.quality import Quality

__version__ = "0.3.0"
__all__ = [
    "Completion",
    "Interpolation",
    "Model",
    "MoveoutKriging",
    "Quality",
    "SeisfillError",
    "SeisfillWarning",
    "SlopeKriging",
    "Spacing",
    "Status",
    "TraceSet",
    "complete_slice",
    "fit",
    "interpolate",
    "load_model",
    "read",
    "write",
]

# Loaded on first use, so that `seisfill --help` does not wait for SciPy.
_HOMES = {
    "Completion": "lowrank.result",
    "Interpolation": "pipeline.arrays",
    "Model": "pipeline.model",
    "MoveoutKriging": "estimators.kriging.estimator",
    "Quality": "validation.quality",
    "SeisfillError": "errors",
    "SeisfillWarning": "errors",
    "SlopeKriging": "estimators.slopes.estimator",
    "Spacing": "geometry.grids.layout",
    "Status": "lowrank.result",
    "TraceSet": "io.trace_set",
    "complete_slice": "estimators.grid.methods",
    "fit": "pipeline.model",
    "interpolate": "pipeline.arrays",
    "load_model": "pipeline.model",
    "read": "io.in_memory",
    "write": "io.in_memory",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'seisfill' has no attribute {name!r}")
    return getattr(import_module(f"seisfill.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
