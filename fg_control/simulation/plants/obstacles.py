"""Where the obstacles truly are. None of this geometry is shared with the controller."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from fg_control.parameters.shapes import ShapeParameters
from fg_control.records import STANDARD_GRAVITY_M_S2, Array
from fg_control.simulation.plants.clutter import scatter
from fg_control.simulation.plants.obstacle_parameters import TrueObstacleParameters
from fg_control.simulation.plants.parameters import SimulatorParameters

_ELLIPSE_POINTS = 2001
# Keeps these draws apart from the sensors', which come from the seed alone.
_STREAM = 1


class TrueObstacle:
    """Times count from the vehicle's first command. `draw`, from 0 to 1, varies the motion."""

    def __init__(self, name: str, parameters: TrueObstacleParameters, draw: float = 0.0) -> None:
        self.name, self.parameters = name, parameters
        self._draw = draw if parameters.varied else 0.0
        self._origin_m = np.array(parameters.position_m)
        self._velocity_m_s = np.array(parameters.velocity_m_s)
        self._fall_m_s2 = np.zeros(3)
        self.awaits_throw = parameters.motion == "thrown"
        if parameters.motion == "ellipse":
            angles = np.linspace(0.0, math.tau, _ELLIPSE_POINTS)
            (a, b), level = parameters.ellipse_size_m, np.zeros_like(angles)
            outline_m = np.column_stack([a * np.cos(angles), b * np.sin(angles), level])
            self._outline_m = self._origin_m + _turned(outline_m, parameters.yaw_rad)
            steps_m = np.linalg.norm(np.diff(outline_m, axis=0), axis=1)
            self._arcs_m = np.append(0.0, np.cumsum(steps_m))

    @classmethod
    def known(cls, name: str, shape: ShapeParameters) -> "TrueObstacle":
        """One from the controller's own parameters, taken at its word."""
        return cls(name, TrueObstacleParameters(**asdict(shape)))

    @property
    def is_still(self) -> bool:
        return self.parameters.motion == "steady" and not any(self.parameters.velocity_m_s)

    def throw_at(self, target_m: Array) -> None:
        away_m = _turned(self._origin_m - target_m, math.tau * self._draw)
        self._origin_m = target_m + away_m
        flight_s = (np.linalg.norm(away_m) + 1e-12) / self.parameters.speed_m_s
        self._fall_m_s2[2] = -STANDARD_GRAVITY_M_S2 * self.parameters.falls
        self._velocity_m_s = -away_m / flight_s - self._fall_m_s2 * flight_s / 2
        self.awaits_throw = False

    def centres_m(self, times_s: Array) -> Array:
        """A row for each time; NaN before a throw."""
        parameters, times_s = self.parameters, np.maximum(times_s, 0.0)
        if parameters.motion == "ellipse":
            lap_m = self._arcs_m[-1]
            arcs_m = (self._draw * lap_m + parameters.speed_m_s * times_s) % lap_m
            return np.column_stack([np.interp(arcs_m, self._arcs_m, x) for x in self._outline_m.T])
        if parameters.motion == "thrown":
            times_s = times_s - parameters.throw_time_s
            times_s = np.where((times_s < 0) | self.awaits_throw, np.nan, times_s)
        mean_m_s = self._velocity_m_s + times_s[:, None] / 2 * self._fall_m_s2
        return np.array(self._origin_m + times_s[:, None] * mean_m_s)

    @property
    def radius_m(self) -> float:
        """How far it reaches beyond `nearest_core_points_m`."""
        return 0.0 if self.parameters.shape == "box" else self.parameters.radius_m

    def nearest_core_points_m(self, times_s: Array, points_m: Array) -> Array:
        """A sphere's centre, or what of a cylinder's axis or of a box is nearest each point."""
        parameters, cores_m = self.parameters, self.centres_m(times_s)
        if parameters.shape == "cylinder":
            cores_m[:, 2] = points_m[:, 2]
        elif parameters.shape == "box":
            half_m = np.array(parameters.size_m) / 2
            inside_m = np.clip(_turned(points_m - cores_m, -parameters.yaw_rad), -half_m, half_m)
            cores_m += _turned(inside_m, parameters.yaw_rad)
        return cores_m

    def distances_m(self, times_s: Array, points_m: Array) -> Array:
        """From each point to the surface. Inside, it is not above zero."""
        cores_m = self.nearest_core_points_m(times_s, points_m)
        return np.array(np.linalg.norm(points_m - cores_m, axis=1) - self.radius_m)


def true_obstacles(parameters: SimulatorParameters) -> list[TrueObstacle]:
    """The same parameters and seed always give the same ones, in the same order."""
    of_field, of_motion = np.random.SeedSequence([parameters.seed, _STREAM]).spawn(2)
    draws = np.random.default_rng(of_motion)
    named = sorted(parameters.obstacles.items())
    field = scatter(parameters.clutter, np.random.default_rng(of_field))
    return [
        *(TrueObstacle(name, each, draws.uniform()) for name, each in named),
        *(TrueObstacle(f"clutter.{index}", each) for index, each in enumerate(field)),
    ]


def _turned(vectors: Any, yaw_rad: float) -> Array:
    cosine, sine = math.cos(yaw_rad), math.sin(yaw_rad)
    return np.array(vectors @ np.array([[cosine, sine, 0.0], [-sine, cosine, 0.0], [0, 0, 1.0]]))
