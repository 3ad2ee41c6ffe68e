"""Reports the true obstacles as a detector would: late, noisy and without velocities."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from fg_control.parameters.shapes import ShapeParameters
from fg_control.records import NS_PER_S, Array
from fg_control.simulation.plants.obstacles import true_obstacles
from fg_control.simulation.plants.parameters import SimulatorParameters

_STREAM = 2
# An obstacle that this many reports in a row leave out is gone.
_REPORTS_TO_EXPIRY = 10


@dataclass(frozen=True, slots=True)
class Sighting:
    """Of `shape`, only the form and the size count."""

    stamp_ns: int
    name: str
    shape: ShapeParameters
    centre_world_m: Array
    lifetime_ns: int


class Detector:
    """Owns the true obstacles, which stand still until `start_ns` is set."""

    def __init__(self, parameters: SimulatorParameters) -> None:
        self._parameters = parameters
        self._noise = np.random.default_rng([parameters.seed, _STREAM])
        self._obstacles = true_obstacles(parameters)
        self._under_way: deque[tuple[int, list[Sighting]]] = deque()
        self._due_ns = 0
        self.start_ns: int | None = None

    def set_parameters(self, parameters: SimulatorParameters) -> None:
        """Obstacles that have not changed go on as they were."""
        earlier = {(each.name, each.parameters): each for each in self._obstacles}
        fresh = true_obstacles(parameters)
        self._obstacles = [earlier.get((each.name, each.parameters), each) for each in fresh]
        self._parameters = parameters

    def arrivals(self, now_ns: int, vehicle_world_m: Array) -> list[Sighting]:
        """The sightings that arrive now. Call it at each step of the vehicle."""
        if not self._obstacles:
            return []
        time_s = -1.0 if self.start_ns is None else (now_ns - self.start_ns) / NS_PER_S
        for obstacle in self._obstacles:
            if obstacle.awaits_throw and time_s >= obstacle.parameters.throw_time_s:
                obstacle.throw_at(vehicle_world_m)
        if now_ns >= self._due_ns and self._parameters.sightings.rate_hz > 0.0:
            self._measure(now_ns, time_s)
        arrived = []
        while self._under_way and self._under_way[0][0] <= now_ns:
            arrived += self._under_way.popleft()[1]
        return arrived

    def _measure(self, now_ns: int, time_s: float) -> None:
        settings, times_s = self._parameters.sightings, np.array([time_s])
        period_ns = round(NS_PER_S / max(settings.rate_hz, 1e-3))
        self._due_ns = max(self._due_ns + period_ns, now_ns)
        errors_m = self._noise.normal(0.0, settings.position_noise_m, (len(self._obstacles), 3))
        sightings = [
            Sighting(
                now_ns,
                each.name,
                each.parameters,
                (each.parameters.position_m if each.is_still else each.centres_m(times_s)[0])
                + error_m,
                _REPORTS_TO_EXPIRY * period_ns,
            )
            for each, error_m in zip(self._obstacles, errors_m, strict=True)
            if not each.awaits_throw
        ]
        self._under_way.append((now_ns + round(settings.latency_s * NS_PER_S), sightings))
