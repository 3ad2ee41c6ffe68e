"""Where an obstacle will be, from what is known of it."""

from typing import Any, NamedTuple

import numpy as np

from fg_control.control.obstacles.shapes import RoundedBox, sphere
from fg_control.core.geometry.manifold import product_of
from fg_control.core.geometry.traced import maximum, minimum
from fg_control.records import Array

# An acceleration is expected to last this long from the sighting.
_LASTS_S = 0.35
# An obstacle is given room to stray for as long as the vehicle takes to answer, and for some of
# the time until the encounter. It is never given more than the last figure.
_ANSWER_S, _LONGEST_STRAY_S, _MOST_STRAYED_M = 0.5, 0.9, 1.0
# Noise swings a forecast from side to side. A pull to pass above keeps the vehicle decided.
_LOWERED = np.array([0.0, 0.0, -0.4])


class Track(NamedTuple):
    """`obstacle` is carried back to time zero at its velocity. The rest holds from `seen_s`."""

    obstacle: RoundedBox
    acceleration_world_m_s2: Array
    # How fast the obstacle may stray from the forecast.
    doubt_m_s: Any
    seen_s: Any


EXAMPLE_TRACK = Track(sphere(np.zeros(3), 1.0), np.zeros(3), 0.0, 0.0)
TRACK = product_of(EXAMPLE_TRACK)


def expected(track: Track, time_s: Any) -> RoundedBox:
    """The obstacle as it most likely is at that time."""
    steady, elapsed_s = track.obstacle.after(time_s), maximum(time_s - track.seen_s, 0.0)
    turning_s = minimum(elapsed_s, _LASTS_S)
    gained_m_s = turning_s * track.acceleration_world_m_s2
    return steady._replace(
        centre_world_m=steady.centre_world_m + (elapsed_s - turning_s / 2) * gained_m_s,
        velocity_world_m_s=steady.velocity_world_m_s + gained_m_s,
    )


def feared(track: Track, time_s: Any) -> RoundedBox:
    """The expected obstacle, grown by how far it may have strayed."""
    obstacle = expected(track, time_s)
    straying_s = minimum(_ANSWER_S + maximum(time_s - track.seen_s, 0.0), _LONGEST_STRAY_S)
    strayed_m = minimum(track.doubt_m_s * straying_s, _MOST_STRAYED_M)
    return obstacle._replace(
        centre_world_m=obstacle.centre_world_m + strayed_m * _LOWERED,
        radius_m=obstacle.radius_m + strayed_m,
    )
