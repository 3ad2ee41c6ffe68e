"""Seeded randomness, and the wind that is made from it."""

import math
from collections.abc import Iterator

import numpy as np

from fg_control.parameters.declaration import Vector3
from fg_control.simulation.plants.parameters import WindParameters

_BLOCK_ROWS = 512


def normal_rows(seed: np.random.SeedSequence, width: int) -> Iterator[list[float]]:
    """Endless rows of standard normal numbers, drawn in blocks because a draw is slow."""
    generator = np.random.default_rng(seed)
    while True:
        yield from generator.standard_normal((_BLOCK_ROWS, width)).tolist()


class Wind:
    """The air's velocity in world axes, step by step."""

    def __init__(self, seed: np.random.SeedSequence, step_s: float) -> None:
        self._noise = normal_rows(seed, 3)
        self._step_s = step_s
        self._unit_gust = next(self._noise)

    def advance(self, parameters: WindParameters) -> Vector3:
        mean, size = parameters.velocity_m_s, parameters.gust_m_s
        if size == 0.0:
            return mean
        kept = math.exp(-self._step_s / parameters.gust_time_s)
        fresh = math.sqrt(1.0 - kept * kept)
        (x, y, z), (a, b, c) = self._unit_gust, next(self._noise)
        x, y, z = self._unit_gust = [
            kept * x + fresh * a,
            kept * y + fresh * b,
            kept * z + fresh * c,
        ]
        return (mean[0] + size * x, mean[1] + size * y, mean[2] + size * z)
