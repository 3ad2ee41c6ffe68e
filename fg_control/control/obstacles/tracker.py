"""The obstacles known now: those from parameters, and those reported one sighting at a time."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from fg_control.control.obstacles.forecast import TRACK, Track
from fg_control.control.obstacles.motion import first_seen, seen_again
from fg_control.control.obstacles.shapes import RoundedBox, box, cylinder, sphere
from fg_control.core.codegen.tracing import CompiledFunction
from fg_control.core.geometry.manifold import product_of
from fg_control.core.geometry.rotation import SO3
from fg_control.errors import InputError
from fg_control.parameters.shapes import ShapeParameters
from fg_control.records import Array

MOST_TRACKED = 1000
OBSTACLE = product_of(sphere(np.zeros(3), 0.0))

_EXAMPLE_MOTION = first_seen(np.zeros(3), 1.0)
# An obstacle is taken to move on for this long after a sighting, and its motion is remembered.
_LONGEST_GAP_S = 1.5
_LARGEST_M = 1e7


def placed(shape: ShapeParameters, centre_world_m: Any) -> RoundedBox:
    """An obstacle of this form and size, at rest."""
    if shape.shape == "box":
        half_yaw_rad = shape.yaw_rad / 2
        turn = SO3((0.0, 0.0, math.sin(half_yaw_rad), math.cos(half_yaw_rad)))
        return box(centre_world_m, shape.size_m, turn)
    return (sphere if shape.shape == "sphere" else cylinder)(centre_world_m, shape.radius_m)


def obstacle_from(parameters: ShapeParameters) -> RoundedBox:
    """The obstacle as it is when the flight starts."""
    still = placed(parameters, parameters.position_m)
    return still._replace(velocity_world_m_s=np.array(parameters.velocity_m_s))


class ObstacleTracker:
    """Times are seconds on any one clock. Compiles in the constructor."""

    def __init__(self, sighting_noise_m: float = 0.03) -> None:
        self._configured = np.zeros((0, TRACK.size))
        # A slot outlives its obstacle, since many detectors delete all and then add them again.
        self._slots: dict[Hashable, int] = {}
        self._free = list(reversed(range(MOST_TRACKED)))
        self._slots_used = 0
        self._sightings = np.zeros((MOST_TRACKED, TRACK.size))
        self._seen_s, self._expiry_s = np.full((2, MOST_TRACKED), -math.inf)
        self._motions = np.tile(
            product_of(_EXAMPLE_MOTION).flatten(_EXAMPLE_MOTION), (MOST_TRACKED, 1)
        )
        self._step_s, self._noise_m = np.zeros(1), np.array([sighting_noise_m])
        self._follow = CompiledFunction(seen_again, _EXAMPLE_MOTION, np.zeros(3), 0.0, 0.0).bind(
            self._motions, self._sightings[:, :3], self._step_s, self._noise_m, out=self._motions
        )
        self._tracks: Array | None = None
        self._table = self._configured
        self._next_change_s = math.inf

    def configure(self, shapes: Mapping[str, ShapeParameters], start_s: float) -> None:
        """Set the obstacles from parameters, which are at their positions at `start_s`."""
        known = (obstacle_from(each).after(-start_s) for each in shapes.values())
        rows = [TRACK.flatten(Track(each, np.zeros(3), 0.0, start_s)) for each in known]
        self._configured, self._tracks = np.reshape(rows, (-1, TRACK.size)), None

    def set_noise(self, sighting_noise_m: float) -> None:
        self._noise_m[0] = sighting_noise_m

    def sight(
        self,
        key: Hashable,
        obstacle: RoundedBox,
        seen_s: float,
        expiry_s: float,
        still: bool = False,
    ) -> None:
        """Add an obstacle, or move the one with this key. Its own velocity is ignored.

        With `still`, no velocity is inferred: the key may have meant something else before.
        """
        row = OBSTACLE.flatten(obstacle)
        numbers = row.tolist()
        if not math.hypot(*numbers) < _LARGEST_M:
            raise InputError("its position or size is not a usable number")
        if min(*numbers[6:9], numbers[-1]) < 0:
            raise InputError("its size is negative")
        slot = self._slots.get(key)
        if slot is None:
            slot = self._take_slot(key)
        step_s = seen_s - self._seen_s[slot]
        self._expiry_s[slot], self._tracks = expiry_s, None
        if -_LONGEST_GAP_S < step_s < 0 and not still:
            return  # Overtaken by a newer one.
        if step_s == 0 and numbers == self._sightings[slot, : OBSTACLE.size].tolist():
            return  # Heard twice.
        # One stamp used again and again says nothing about the time in between.
        self._step_s[0] = step_s if 0 < step_s <= _LONGEST_GAP_S and not still else -1.0
        self._sightings[slot, : OBSTACLE.size], self._seen_s[slot] = row, seen_s
        self._follow(slot, slot + 1)

    def remove(self, key: Hashable) -> None:
        if key in self._slots:
            self._expiry_s[self._slots[key]], self._tracks = -math.inf, None

    def keys(self) -> list[Hashable]:
        """The keys of the reported obstacles that are still there."""
        is_present = (self._expiry_s > -math.inf).tolist()
        return [key for key, slot in self._slots.items() if is_present[slot]]

    def table(self, now_s: float) -> Array:
        """A row of `OBSTACLE` coordinates for each, as of time zero: use `RoundedBox.after`.

        The same array is returned until something changes.
        """
        self.tracks(now_s)
        return self._table

    def tracks(self, now_s: float) -> Array:
        """Like `table`, but in `TRACK` coordinates, which foresee more than a steady velocity."""
        if self._tracks is None or now_s >= self._next_change_s:
            expiries_s = self._expiry_s[: self._slots_used]
            expiries_s[expiries_s <= now_s] = -math.inf
            slots = np.flatnonzero(expiries_s > now_s)
            rows, seen_s = self._sightings[slots], self._seen_s[slots]
            # No longer reported, it stands where it was last seen, as RViz shows it.
            is_fresh = seen_s + _LONGEST_GAP_S > now_s
            moving = self._motions[slots, 3:10] * is_fresh[:, None]
            rows[:, 3:6], rows[:, OBSTACLE.size : -1], rows[:, -1] = (
                moving[:, :3],
                moving[:, 3:],
                seen_s,
            )
            rows[:, :3] = self._motions[slots, :3] - seen_s[:, None] * rows[:, 3:6]
            self._tracks = np.concatenate([self._configured, rows])
            self._table = self._tracks[:, : OBSTACLE.size].copy()
            self._next_change_s = min(
                expiries_s[slots].min(initial=math.inf),
                seen_s[is_fresh].min(initial=math.inf) + _LONGEST_GAP_S,
            )
        return self._tracks

    def _take_slot(self, key: Hashable) -> int:
        if not self._free and self._expiry_s.min() == -math.inf:
            present = {each: self._slots[each] for each in self.keys()}
            self._free = sorted(set(self._slots.values()) - set(present.values()), reverse=True)
            self._slots = present
        if not self._free:
            raise InputError(f"it is one more than the {MOST_TRACKED} obstacles that are tracked")
        self._slots[key] = slot = self._free.pop()
        self._slots_used, self._seen_s[slot] = max(self._slots_used, slot + 1), -math.inf
        return slot
