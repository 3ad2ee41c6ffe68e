"""A field of obstacles, placed by a seed."""

import math

import numpy as np

from fg_control.errors import InputError
from fg_control.simulation.plants.obstacle_parameters import (
    ClutterParameters,
    TrueObstacleParameters,
)

_ACROSS_THE_LINE_EVERY = 5
_MOST_TRIES, _MOST_FIELDS = 1000, 5


def scatter(
    clutter: ClutterParameters, generator: np.random.Generator
) -> list[TrueObstacleParameters]:
    """Raises `InputError` if they do not fit."""
    for _ in range(_MOST_FIELDS):
        placed: list[TrueObstacleParameters] = []
        # Those across the line come first, while there is still room on it.
        blocking = math.ceil(clutter.count / _ACROSS_THE_LINE_EVERY)
        misses = 0
        while len(placed) < clutter.count and misses < _MOST_TRIES:
            candidate = _draw(clutter, generator, len(placed) < blocking)
            misses += 1
            if all(_gap_m(candidate, other) >= clutter.gap_m for other in placed):
                placed.append(candidate)
                misses = 0
        if len(placed) == clutter.count:
            return placed
    raise InputError(
        f"clutter.count: only {len(placed)} of {clutter.count} obstacles fit; "
        "make the field longer or wider, or gap_m or radius_m smaller"
    )


def _draw(
    clutter: ClutterParameters, generator: np.random.Generator, blocks_line: bool
) -> TrueObstacleParameters:
    along_m = np.subtract(clutter.end_m, clutter.start_m)
    left = np.array([-along_m[1], along_m[0], 0.0]) / math.hypot(*along_m[:2])
    radius_m = generator.uniform(*clutter.radius_m)
    reach_m = radius_m if blocks_line else clutter.width_m
    aside_m, above_m = generator.uniform(-0.5, 0.5, 2) * (reach_m, radius_m)
    x, y, z = (clutter.start_m + generator.uniform() * along_m + aside_m * left).tolist()
    shape = "sphere" if generator.uniform() < 0.5 else "cylinder"
    return TrueObstacleParameters(shape, (x, y, z + float(above_m)), radius_m)


def _gap_m(first: TrueObstacleParameters, second: TrueObstacleParameters) -> float:
    return math.dist(first.position_m[:2], second.position_m[:2]) - first.radius_m - second.radius_m
