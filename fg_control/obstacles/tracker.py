"""The obstacles known now: those from parameters, and those reported one sighting at a time."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from fg_control.errors import InputError
from fg_control.geometry.manifold import product_of
from fg_control.geometry.rotation import SO3
from fg_control.obstacles.parameters import ShapeParameters
from fg_control.obstacles.shapes import Obstacle, box, cylinder, sphere
from fg_control.records import Array

MOST_TRACKED = 1000
OBSTACLE = product_of(sphere(np.zeros(3), 0.0))

# Sightings further apart, or faster than this, are a new placement and not a motion.
_LONGEST_GAP_S = 1.0
_FASTEST_M_S = 40.0
# A constant-velocity Kalman filter: what a sighting is worth, and how obstacles manoeuvre.
_SIGHTING_VARIANCE_M2 = 0.02**2
_MANOEUVRE_M2_S3 = 1.0
_FIRST_VELOCITY_VARIANCE_M2_S2 = 5.0**2


def obstacle_from(parameters: ShapeParameters) -> Obstacle:
    """The obstacle as it is when the flight starts."""
    if parameters.shape == "box":
        turn = SO3.exp([0.0, 0.0, parameters.yaw_rad])
        still = box(parameters.position_m, parameters.size_m, turn)
    else:
        make = sphere if parameters.shape == "sphere" else cylinder
        still = make(parameters.position_m, parameters.radius_m)
    return still._replace(velocity_world_m_s=np.array(parameters.velocity_m_s))


@dataclass(slots=True)
class _Track:
    row: Array  # the obstacle's coordinates at `seen_s`
    seen_s: float
    expiry_s: float
    # Position, cross and velocity terms, which all three axes share.
    covariance: tuple[float, float, float] = (
        _SIGHTING_VARIANCE_M2,
        0.0,
        _FIRST_VELOCITY_VARIANCE_M2_S2,
    )

    def follow(self, earlier: "_Track") -> None:
        """Blend this sighting with the earlier ones, which gives a velocity."""
        step_s = self.seen_s - earlier.seen_s
        moved_m = self.row[:3] - earlier.row[:3]
        if step_s > _LONGEST_GAP_S or math.hypot(*moved_m) > _FASTEST_M_S * step_s + 0.1:
            return
        position, cross, velocity = earlier.covariance
        position += step_s * (2 * cross + step_s * velocity) + _MANOEUVRE_M2_S3 * step_s**3 / 3
        cross += step_s * velocity + _MANOEUVRE_M2_S3 * step_s**2 / 2
        velocity += _MANOEUVRE_M2_S3 * step_s
        spread = position + _SIGHTING_VARIANCE_M2
        surprise_m = moved_m - step_s * earlier.row[3:6]
        self.row[:3] -= (1 - position / spread) * surprise_m
        self.row[3:6] = earlier.row[3:6] + cross / spread * surprise_m
        kept = _SIGHTING_VARIANCE_M2 / spread
        self.covariance = (position * kept, cross * kept, velocity - cross**2 / spread)


class ObstacleTracker:
    """Times are seconds on any one clock."""

    def __init__(self) -> None:
        self._configured: dict[str, Obstacle] = {}
        self._configured_at_s = 0.0
        self._tracks: dict[Hashable, _Track] = {}
        self._table: Array | None = None
        self._next_change_s = math.inf

    def configure(self, shapes: Mapping[str, ShapeParameters], start_s: float) -> None:
        """Set the obstacles from parameters, which are at their positions at `start_s`."""
        self._configured = {name: obstacle_from(shape) for name, shape in shapes.items()}
        self._configured_at_s, self._table = start_s, None

    def sight(self, key: Hashable, obstacle: Obstacle, seen_s: float, expiry_s: float) -> None:
        """Add an obstacle, or move the one with this key. Its own velocity is ignored."""
        row = OBSTACLE.flatten(obstacle._replace(velocity_world_m_s=np.zeros(3)))
        if not np.isfinite(row).all() or np.abs(row).max() > 1e7:
            raise InputError(f"obstacle {key} has a position or size that is not a usable number")
        if obstacle.radius_m < 0 or obstacle.half_extents_m.min() < 0:
            raise InputError(f"obstacle {key} has a negative size")
        earlier = self._tracks.get(key)
        if earlier is None and len(self._tracks) >= MOST_TRACKED:
            raise InputError(f"obstacle {key} is one more than the {MOST_TRACKED} that are tracked")
        track = _Track(row, seen_s, expiry_s)
        if earlier is not None:
            if 0 < earlier.seen_s - seen_s < _LONGEST_GAP_S:
                return
            if seen_s >= earlier.seen_s:
                track.follow(earlier)
        self._tracks[key], self._table = track, None

    def remove(self, key: Hashable) -> None:
        self._tracks.pop(key, None)
        self._table = None

    def keys(self) -> list[Hashable]:
        """The keys of the reported obstacles."""
        return list(self._tracks)

    def table(self, now_s: float) -> Array:
        """A row of `OBSTACLE` coordinates for each, as of time zero: use `Obstacle.after`.

        The same array is returned until something changes.
        """
        if self._table is None or now_s >= self._next_change_s:
            self._age(now_s)
            rows = [OBSTACLE.flatten(obstacle) for obstacle in self._configured.values()]
            times_s = [self._configured_at_s] * len(rows)
            rows += [track.row for track in self._tracks.values()]
            times_s += [track.seen_s for track in self._tracks.values()]
            self._table = np.array(rows).reshape(-1, OBSTACLE.size)
            self._table[:, :3] -= np.array(times_s)[:, None] * self._table[:, 3:6]
        return self._table

    def _age(self, now_s: float) -> None:
        self._tracks = {key: t for key, t in self._tracks.items() if t.expiry_s > now_s}
        self._next_change_s = min((t.expiry_s for t in self._tracks.values()), default=math.inf)
        for track in self._tracks.values():
            if now_s >= track.seen_s + _LONGEST_GAP_S:
                # No longer reported: it stands where it was last seen, as RViz shows it.
                track.row[3:6] = 0.0
            else:
                self._next_change_s = min(self._next_change_s, track.seen_s + _LONGEST_GAP_S)
