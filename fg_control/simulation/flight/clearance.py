"""How near a flight came to the true obstacles and to the geofence."""

import csv
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fg_control.records import NS_PER_S, Array
from fg_control.simulation.flight.record import FlightRecord, Series, StateSeries
from fg_control.simulation.plants.obstacles import TrueObstacle, true_obstacles
from fg_control.simulation.scenarios.scenario import Scenario

_MOST_CSV_ROWS = 1_000_000
_LANDED_M = 0.3
# A vehicle this far above the fence's underside has entered, whatever its estimate says.
_INSIDE_M = 0.1


def status_details(status_values: Mapping[str, Any]) -> dict[str, Any]:
    """What the controller owns up to in its status, as numbers or as text, for the summary."""
    details = {
        "no_safe_plan_s": float(status_values.get("no_safe_plan_s", 0)),
        "most_obstacles_ignored": int(status_values.get("most_obstacles_ignored", 0)),
    }
    alarms = int(status_values.get("alarms", 0))
    return {"alarms": alarms} | {name: value for name, value in details.items() if value}


@dataclass(frozen=True)
class Surroundings:
    """The simulator's obstacles and then the controller's own, beside the path that was flown."""

    obstacles: list[TrueObstacle]
    flown: StateSeries
    # For each row of `flown`, on the obstacles' clock.
    times_s: Array

    @classmethod
    def of(cls, scenario: Scenario, record: FlightRecord) -> "Surroundings":
        flown = record.truth if len(record.truth) else record.estimate
        start_ns = record.obstacles_start_ns
        if start_ns is None:
            start_ns = int(record.commands.stamps_ns[0]) if len(record.commands) else 0
        times_s = (flown.stamps_ns - start_ns) / NS_PER_S
        obstacles = true_obstacles(scenario.simulator)
        for obstacle in obstacles:
            row = times_s.searchsorted(obstacle.parameters.throw_time_s)
            if obstacle.awaits_throw and row < len(flown):
                obstacle.throw_at(flown.positions_m[row])
        known = sorted(scenario.mpc.obstacles.items())
        return cls([*obstacles, *(TrueObstacle.known(*each) for each in known)], flown, times_s)

    def write_csv(self, path: Path) -> None:
        """Whatever the shape, the distance to it is that to x, y, z less the radius."""
        rows = slice(None, None, 1 + len(self.flown) * len(self.obstacles) // _MOST_CSV_ROWS)
        points_m, times_s = self.flown.positions_m[rows], self.times_s[rows]
        cores_m = np.stack([o.nearest_core_points_m(times_s, points_m) for o in self.obstacles], 1)
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(("time", "id", "x", "y", "z", "radius"))
            for stamp_ns, cores in zip(self.flown.stamps_ns[rows], cores_m.round(6), strict=True):
                time = "{}.{:09d}".format(*divmod(int(stamp_ns), NS_PER_S))
                writer.writerows(
                    (time, index, *core, self.obstacles[index].radius_m)
                    for index, core in enumerate(cores.tolist())
                    if not math.isnan(core[0])
                )


@dataclass(frozen=True)
class Clearances:
    """Room between body and obstacles, and between centre and fence. Infinite where none holds."""

    surroundings: Surroundings
    obstacles: Series
    fence: Series
    # The index of the obstacle that came closest.
    closest: int | None

    @classmethod
    def of(cls, scenario: Scenario, record: FlightRecord) -> "Clearances":
        around = Surroundings.of(scenario, record)
        flown, closest = around.flown, None
        least_m = np.full(len(flown), math.inf)
        for index, obstacle in enumerate(around.obstacles):
            distances_m = obstacle.distances_m(around.times_s, flown.positions_m)
            if (distances_m < least_m.min(initial=math.inf)).any():
                closest = index
            least_m = np.fmin(least_m, distances_m)
        least_m -= scenario.mpc.barrier.body_radius_m
        fence_m = _fence_clearances_m(scenario, record, flown)
        return cls(
            around, Series(flown.stamps_ns, least_m), Series(flown.stamps_ns, fence_m), closest
        )

    def figures(self) -> dict[str, Any]:
        """For the summary, which has them only where there is something to keep clear of."""
        least_m = {
            "min_clearance_m": self.obstacles.values.min(initial=math.inf),
            "min_fence_clearance_m": self.fence.values.min(initial=math.inf),
        }
        return {name: float(value) for name, value in least_m.items() if math.isfinite(value)}

    def fault(self) -> str | None:
        """A contact or a breach, in words."""
        times_s = self.surroundings.times_s
        if self.closest is not None and self.obstacles.values.min() < 0:
            name = self.surroundings.obstacles[self.closest].name
            when_s = times_s[self.obstacles.values.argmin()]
            return f"the vehicle hit the obstacle {name}, {when_s:.1f} s into the flight"
        if (least_m := self.fence.values.min(initial=math.inf)) < 0:
            when_s = times_s[self.fence.values.argmin()]
            breach = f"the vehicle was {-least_m:.2f} m outside the geofence"
            return f"{breach}, {when_s:.1f} s into the flight"
        return None


def _fence_clearances_m(scenario: Scenario, record: FlightRecord, flown: StateSeries) -> Array:
    fence, heights_m = scenario.mpc.geofence, flown.positions_m[:, 2]
    if fence.shape == "none" or not len(flown):
        return np.full(len(flown), math.inf)
    offsets_m, underside_m = flown.positions_m - fence.centre_m, heights_m - fence.floor_m
    if fence.shape == "box":
        sides_m = (np.array(fence.size_m) / 2 - np.abs(offsets_m[:, :2])).min(axis=1)
    else:
        underside_m = np.minimum(underside_m, fence.radius_m - np.linalg.norm(offsets_m, axis=1))
        offsets_m[:, 2] = np.maximum(offsets_m[:, 2], 0.0)
        sides_m = fence.radius_m - np.linalg.norm(offsets_m, axis=1)
    # The underside is crossed by the take-off, and by a landing after the pattern.
    holds = np.logical_or.accumulate(underside_m > _INSIDE_M)
    ends_ns = record.pattern_interval_ns or record.reference.stamps_ns
    if len(ends_ns) and heights_m[-1] < record.ground_height_m + _LANDED_M:
        holds &= flown.stamps_ns <= ends_ns[-1]
    room_m = [sides_m, fence.ceiling_m - heights_m, np.where(holds, underside_m, math.inf)]
    return np.array(np.min(room_m, axis=0))
