"""Factor graphs for state estimation and model-predictive control.

The names in `__all__` are the Python interface that later releases keep, with those in
`factors.__all__` and `sets.__all__`. Everything else in the submodules is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fg_control import factors, sets
    from fg_control.cli.flight import fly
    from fg_control.control.controller import Controller
    from fg_control.control.obstacles.obstacle import Obstacle
    from fg_control.core.geometry.geodetic import geodetic_to_enu
    from fg_control.core.geometry.manifold import local, retract
    from fg_control.core.geometry.pose import SE2, SE3
    from fg_control.core.geometry.rotation import SO3
    from fg_control.core.geometry.traced import maximum, minimum, where
    from fg_control.core.graph.graph import Graph
    from fg_control.core.graph.outliers import Hypothesis
    from fg_control.core.pose_graphs.g2o_reader import read_g2o
    from fg_control.core.pose_graphs.g2o_writer import write_g2o
    from fg_control.core.pose_graphs.initialization import initialize_poses
    from fg_control.core.problem.losses import Cauchy, GemanMcClure, Huber
    from fg_control.core.problem.noise import Noise
    from fg_control.core.solvers.result import Result, Step
    from fg_control.errors import InputError, SolveError
    from fg_control.estimation.estimator import Estimator
    from fg_control.logs.replay.api import replay
    from fg_control.records import (
        Command,
        GnssFix,
        ImuSample,
        OdometrySample,
        Status,
        Track,
        VehicleState,
    )

_HOMES = {
    "cli.flight": ("fly",),
    "control.controller": ("Controller",),
    "control.obstacles.obstacle": ("Obstacle",),
    "estimation.estimator": ("Estimator",),
    "logs.replay.api": ("replay",),
    "records": (
        "Command",
        "GnssFix",
        "ImuSample",
        "OdometrySample",
        "Status",
        "Track",
        "VehicleState",
    ),
    "errors": ("InputError", "SolveError"),
    "core.geometry.geodetic": ("geodetic_to_enu",),
    "core.geometry.manifold": ("local", "retract"),
    "core.geometry.pose": ("SE2", "SE3"),
    "core.geometry.rotation": ("SO3",),
    "core.geometry.traced": ("maximum", "minimum", "where"),
    "core.graph.graph": ("Graph",),
    "core.problem.losses": ("Cauchy", "GemanMcClure", "Huber"),
    "core.problem.noise": ("Noise",),
    "core.graph.outliers": ("Hypothesis",),
    "core.pose_graphs.g2o_reader": ("read_g2o",),
    "core.pose_graphs.g2o_writer": ("write_g2o",),
    "core.pose_graphs.initialization": ("initialize_poses",),
    "core.solvers.result": ("Result", "Step"),
}

__all__ = [
    "SE2",
    "SE3",
    "SO3",
    "Cauchy",
    "Command",
    "Controller",
    "Estimator",
    "GemanMcClure",
    "GnssFix",
    "Graph",
    "Huber",
    "Hypothesis",
    "ImuSample",
    "InputError",
    "Noise",
    "Obstacle",
    "OdometrySample",
    "Result",
    "SolveError",
    "Status",
    "Step",
    "Track",
    "VehicleState",
    "factors",
    "fly",
    "geodetic_to_enu",
    "initialize_poses",
    "local",
    "maximum",
    "minimum",
    "read_g2o",
    "replay",
    "retract",
    "sets",
    "where",
    "write_g2o",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that a node can limit BLAS threads before NumPy loads.
    if name in ("factors", "sets"):
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            value = globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
