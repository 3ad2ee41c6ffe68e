"""Factor graphs for state estimation and model-predictive control.

The names in `__all__` are the Python interface that later releases keep. Everything in the
submodules is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fg_control.errors import InputError, SolveError
    from fg_control.geometry.manifold import local, retract
    from fg_control.geometry.pose import SE2, SE3
    from fg_control.geometry.rotation import SO3
    from fg_control.geometry.traced import maximum, minimum, where
    from fg_control.graph.graph import Graph
    from fg_control.graph.losses import Cauchy, GemanMcClure, Huber
    from fg_control.graph.noise import Noise

_HOMES = {
    "errors": ("InputError", "SolveError"),
    "geometry.manifold": ("local", "retract"),
    "geometry.pose": ("SE2", "SE3"),
    "geometry.rotation": ("SO3",),
    "geometry.traced": ("maximum", "minimum", "where"),
    "graph.graph": ("Graph",),
    "graph.losses": ("Cauchy", "GemanMcClure", "Huber"),
    "graph.noise": ("Noise",),
}

__all__ = [
    "SE2",
    "SE3",
    "SO3",
    "Cauchy",
    "GemanMcClure",
    "Graph",
    "Huber",
    "InputError",
    "Noise",
    "SolveError",
    "local",
    "maximum",
    "minimum",
    "retract",
    "where",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that a node can limit BLAS threads before NumPy loads.
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
