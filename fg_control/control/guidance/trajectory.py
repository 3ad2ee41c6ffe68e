"""Piecewise polynomials of position and yaw.

A *pose* here is x, y, z and yaw. A *state* is a 4 x 4 array whose rows are a pose and its first
three derivatives.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.interpolate import PPoly

from fg_control.records import Array

TERMS = 8
# The columns of `Trajectory.sample`.
POSITION, VELOCITY, ACCELERATION, JERK = (slice(start, start + 3) for start in (0, 3, 6, 9))
YAW, YAW_RATE = 12, 13
# For each of them, the order of the derivative and the part of the pose.
SAMPLE_COLUMNS = [(order, axis) for order in range(4) for axis in range(3)] + [(0, 3), (1, 3)]

# From five control points of a uniform quartic B-spline to its coefficients of 1 to u ** 4.
BASIS = (
    np.array(
        [
            [1, 11, 11, 1, 0],
            [-4, -12, 12, 4, 0],
            [6, -6, -6, 6, 0],
            [-4, 12, -12, 4, 0],
            [1, -4, 6, -4, 1],
        ]
    )
    / 24
)

_POWERS = np.arange(TERMS)
# Entry (k, m) belongs to the k-th derivative of t ** m.
_BINOMIALS = np.array([[math.comb(m, k) for m in range(TERMS)] for k in range(TERMS)], float)
_POWERS_LEFT = np.maximum(_POWERS - _POWERS[:, None], 0)
_FACTORIALS = np.array([1.0, 1.0, 2.0, 6.0])[:, None]
_FROM_END_STATES = np.linalg.inv(np.vstack([np.eye(4, TERMS), _BINOMIALS[:4]]))


def _sampling_map() -> Array:
    """From a piece's coefficients to those of the 14 sampled columns, highest power first."""
    weights = np.zeros((TERMS, 4, TERMS, len(SAMPLE_COLUMNS)))
    for column, (order, axis) in enumerate(SAMPLE_COLUMNS):
        for power in range(order, TERMS):
            weights[power, axis, TERMS - 1 - power + order, column] = math.perm(power, order)
    return weights.reshape(TERMS * 4, -1)


_SAMPLING_MAP = _sampling_map()


def at_rest(pose: Array) -> Array:
    """The state of standing still at a pose."""
    state = np.zeros((4, 4))
    state[0] = pose
    return state


class Trajectory:
    """An immutable reference that gives its first state before it starts and rests after it ends.

    `pieces[i, k]` multiplies `(t - breaks_s[i]) ** k`. The last piece never ends. With a
    `period_s`, the stretch of that length before the last break repeats for ever instead.
    """

    def __init__(self, breaks_s: Array, pieces: Array, period_s: float | None = None) -> None:
        self._breaks_s = breaks_s
        self._pieces = pieces
        self._period_s = period_s
        self.start_s = float(breaks_s[0])
        self.end_s = float(breaks_s[-1])

    @classmethod
    def still(cls, time_s: float, pose: Array) -> Trajectory:
        pieces = np.zeros((1, TERMS, 4))
        pieces[0, 0] = pose
        return cls(np.array([float(time_s)]), pieces)

    @classmethod
    def through(cls, times_s: Array, states: Array) -> Trajectory:
        """The polynomials of degree seven that meet a state at each time."""
        scales = np.diff(times_s)[:, None, None] ** _POWERS[:, None]
        taylor = states / _FACTORIALS
        ends = np.concatenate([taylor[:-1] * scales[:, :4], taylor[1:] * scales[:, :4]], axis=1)
        # Differences keep short pieces accurate far from the origin.
        ends[:, 4] -= ends[:, 0]
        ends[:, 0] = 0.0
        pieces = np.zeros((len(times_s), TERMS, 4))
        pieces[:-1] = _FROM_END_STATES @ ends / scales
        pieces[:, 0] = states[:, 0]
        return cls(np.asarray(times_s, float), pieces)

    @classmethod
    def of_b_spline(cls, time_s: float, control_poses: Array, knot_spacing_s: float) -> Trajectory:
        """A uniform quartic one. Unless its last four control poses are equal, it stops dead."""
        count = len(control_poses) - 4
        terms = BASIS @ control_poses[np.arange(count)[:, None] + np.arange(5)]
        pieces = np.zeros((count + 1, TERMS, 4))
        pieces[:-1, :5] = terms / knot_spacing_s ** np.arange(5)[:, None]
        pieces[-1, 0] = control_poses[-1] + BASIS[0, :4] @ (control_poses[-4:] - control_poses[-1])
        return cls(time_s + knot_spacing_s * np.arange(count + 1), pieces)

    @property
    def end_state(self) -> Array:
        """The state in which it arrives at its end."""
        return self._state_in(len(self._pieces) - 2, self.end_s)

    @property
    def end_pose(self) -> Array:
        pose: Array = self._pieces[-1, 0]
        return pose

    def has_ended(self, time_s: float) -> bool:
        return self._period_s is None and time_s >= self.end_s

    def sample(self, times_s: Array) -> Array:
        """Rows of position, velocity, acceleration, jerk, yaw and yaw rate. Yaw is not wrapped."""
        samples: Array = self._sampler(self._folded(times_s))
        return samples

    def look_up(self, times_s: Array, pieces: Array, since_s: Array) -> None:
        """Fill in the piece that holds at each time, and how long it has held."""
        folded_s = self._folded(times_s)
        index = self._breaks_s[1:].searchsorted(folded_s, "right")
        self._pieces.take(index, 0, pieces, "clip")
        np.subtract(folded_s, self._breaks_s[index], since_s)

    def state_at(self, time_s: float) -> Array:
        time_s = float(self._folded(time_s))
        return self._state_in(int(self._breaks_s.searchsorted(time_s, "right")) - 1, time_s)

    def _state_in(self, index: int, time_s: float) -> Array:
        shift = _BINOMIALS[:4] * (time_s - self._breaks_s[index]) ** _POWERS_LEFT[:4]
        state: Array = _FACTORIALS * (shift @ self._pieces[index])
        return state

    def delayed(self, delay_s: float) -> Trajectory:
        return Trajectory(self._breaks_s + delay_s, self._pieces, self._period_s)

    def shifted(self, pose: Array) -> Trajectory:
        pieces = self._pieces.copy()
        pieces[:, 0] += pose
        return Trajectory(self._breaks_s, pieces, self._period_s)

    def repeating(self, period_s: float) -> Trajectory:
        return Trajectory(self._breaks_s, self._pieces, period_s)

    def then(self, later: Trajectory, since_s: float | None = None) -> Trajectory:
        """This one until `later` starts, then `later`. What lies before `since_s` is dropped."""
        since_s = self.start_s if since_s is None else since_s
        if later.start_s <= since_s:
            return later
        breaks_s = self._breaks_s
        if self._period_s is not None:
            lap_s = breaks_s[breaks_s >= self.end_s - self._period_s]
            laps = np.arange(
                max(1.0, (since_s - self.end_s) // self._period_s),
                (later.start_s - self.end_s) // self._period_s + 2,
            )
            breaks_s = np.union1d(breaks_s, lap_s + laps[:, None] * self._period_s)
        inner_s = breaks_s[(breaks_s > since_s) & (breaks_s < later.start_s)]
        breaks_s = np.concatenate([[since_s], inner_s, later._breaks_s])
        kept = self._pieces_between(breaks_s[: len(inner_s) + 2])
        return Trajectory(breaks_s, np.concatenate([kept, later._pieces]), later._period_s)

    def plus(self, offset: Trajectory) -> Trajectory:
        """The sum with an offset, from where the offset starts. Neither may repeat."""
        later_s = self._breaks_s[self._breaks_s > offset.start_s]
        breaks_s = np.union1d(later_s, offset._breaks_s)
        bounds_s = np.append(breaks_s, breaks_s[-1] + 1.0)
        return Trajectory(
            breaks_s, self._pieces_between(bounds_s) + offset._pieces_between(bounds_s)
        )

    def _folded(self, times_s: Array | float) -> Array:
        """The times at which the stored pieces give the wanted values."""
        folded: Array = np.maximum(times_s, self.start_s)
        if self._period_s is not None:
            lap_start_s = self.end_s - self._period_s
            folded = np.minimum(folded, lap_start_s + (folded - lap_start_s) % self._period_s)
        return folded

    def _pieces_between(self, bounds_s: Array) -> Array:
        """The same curve as pieces on intervals that each lie within one stored piece."""
        # Looked up by their middles, since rounding could put a bound on either side of a break.
        half_s = np.diff(bounds_s) / 2
        middles_s = self._folded(bounds_s[:-1] + half_s)
        index = self._breaks_s.searchsorted(middles_s, "right") - 1
        offsets_s = middles_s - half_s - self._breaks_s[index]
        shifts = _BINOMIALS * (offsets_s[:, None] ** _POWERS)[:, _POWERS_LEFT]
        pieces: Array = shifts @ self._pieces[index]
        return pieces

    @cached_property
    def _sampler(self) -> PPoly:
        count = len(self._pieces)
        columns = (self._pieces.reshape(count, -1) @ _SAMPLING_MAP).reshape(count, TERMS, -1)
        return PPoly.construct_fast(
            np.ascontiguousarray(columns.transpose(1, 0, 2)),
            np.append(self._breaks_s, self.end_s + 1.0),
        )
