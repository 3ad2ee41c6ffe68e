"""The error of a stream of states against truth, at every truth stamp, in constant memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from fg_control.logs.replay.trace import Trace
from fg_control.logs.truth import Truth
from fg_control.records import NS_PER_S, Array, VehicleState

SETTLING_NS = 3 * NS_PER_S
# No state is invented across a longer gap: the estimator was lost there.
_LONGEST_GAP_NS = 600_000_000
_BLOCK = 512
_UNKNOWN_ORIENTATION = np.full(4, np.nan)


@dataclass(frozen=True)
class Alignment:
    """The turn about the vertical and the shift that lay the estimate best on the truth."""

    yaw_rad: float
    shift_m: Array
    rmse_m: float

    def apply(self, positions_m: Array) -> Array:
        moved: Array = Rotation.from_euler("z", self.yaw_rad).apply(positions_m) + self.shift_m
        return moved

    def turned(self, attitude_errors_rad: Array) -> Array:
        """Attitude errors as they are once the estimate is aligned. NaN stays NaN."""
        errors = Rotation.from_rotvec(np.nan_to_num(attitude_errors_rad))
        turned = (Rotation.from_euler("z", self.yaw_rad) * errors).as_rotvec()
        return np.where(np.isnan(attitude_errors_rad), np.nan, turned)


class Score:
    """`pairs` has the estimated and true position, and the attitude error in world axes."""

    def __init__(self, truth: Truth) -> None:
        self.pairs = Trace(9)
        self.compared = 0
        self.missed = 0
        self._truth: Iterator[tuple[int, Array, Array | None]] = truth.poses()
        self._next = next(self._truth, None)
        self._start_ns: int | None = None
        self._previous: VehicleState | None = None
        self._stamps_ns: list[int] = []
        self._block: list[Array] = []
        self._origin_m: Array | None = None
        self._moments = np.zeros((7, 7))
        self._squared_error_m2 = 0.0
        self._squared_angle_rad2 = 0.0
        self._angles = 0
        self.max_error_m = 0.0

    def add(self, state: VehicleState) -> None:
        previous, self._previous = self._previous, state
        if self._start_ns is None and self._next:
            # The estimator's own start counts only where it is long after the truth's.
            late = state.stamp_ns > self._next[0] + SETTLING_NS
            self._start_ns = (state.stamp_ns if late else self._next[0]) + SETTLING_NS
        while self._next and self._next[0] <= state.stamp_ns:
            stamp_ns, position, orientation = self._next
            self._next = next(self._truth, None)
            if previous is None or stamp_ns < (self._start_ns or 0):
                continue
            gap_ns = state.stamp_ns - previous.stamp_ns
            if not (previous.stamp_ns < stamp_ns and gap_ns <= _LONGEST_GAP_NS):
                self.missed += 1
                continue
            self._stamps_ns.append(stamp_ns)
            parts = (
                [(stamp_ns - previous.stamp_ns) / gap_ns, gap_ns / NS_PER_S],
                *(previous.position_world_m, previous.velocity_world_m_s),
                *(state.position_world_m, state.velocity_world_m_s, position),
                *(previous.orientation_xyzw, state.orientation_xyzw),
                _UNKNOWN_ORIENTATION if orientation is None else orientation,
            )
            self._block.append(np.concatenate(parts))
            if len(self._block) == _BLOCK:
                self._take_block()

    def finish(self, end_ns: int) -> None:
        """Truth up to the end of the log that the states never reached counts as missed."""
        self._take_block()
        while self._next and self._next[0] <= end_ns:
            self.missed += self._next[0] >= (self._start_ns or 0)
            self._next = next(self._truth, None)

    def rmse_m(self) -> float | None:
        return math.sqrt(self._squared_error_m2 / self.compared) if self.compared else None

    def attitude_rmse_rad(self) -> float | None:
        return math.sqrt(self._squared_angle_rad2 / self._angles) if self._angles else None

    def alignment(self) -> Alignment | None:
        """Roll and pitch are left alone, because gravity fixes them."""
        if self._origin_m is None:
            return None
        offsets = self._moments[6, :6] / self.compared
        spread = self._moments[:6, :6] / self.compared - np.outer(offsets, offsets)
        along, across = spread[0, 3] + spread[1, 4], spread[0, 4] - spread[1, 3]
        squared_m2 = np.trace(spread) - 2 * (math.hypot(along, across) + spread[2, 5])
        yaw_rad, means = math.atan2(across, along), self._origin_m + offsets
        shift_m = means[3:] - Rotation.from_euler("z", yaw_rad).apply(means[:3])
        return Alignment(yaw_rad, shift_m, math.sqrt(max(squared_m2, 0.0)))

    def _take_block(self) -> None:
        if not self._block:
            return
        columns = np.split(np.array(self._block), [1, 2, 5, 8, 11, 14, 17, 21, 25], axis=1)
        share, gap_s, start, start_velocity, end, end_velocity, true, *quaternions = columns
        # Cubic, since smoothed states are far enough apart for a chord to cut corners.
        bend = (1 - share) * (gap_s * start_velocity - (end - start)) - share * (
            gap_s * end_velocity - (end - start)
        )
        estimated = start + share * (end - start) + share * (1 - share) * bend
        errors_m = np.linalg.norm(estimated - true, axis=1)
        self._squared_error_m2 += float(errors_m @ errors_m)
        self.max_error_m = max(self.max_error_m, float(errors_m.max()))
        self.compared += len(errors_m)

        positions = np.hstack([estimated, true])
        if self._origin_m is None:
            self._origin_m = positions[0]
        centred = np.hstack([positions - self._origin_m, np.ones_like(share)])
        self._moments += centred.T @ centred

        angles = _attitude_errors(share, *quaternions)
        self._squared_angle_rad2 += float(np.nansum(angles**2))
        self._angles += int(np.isfinite(angles[:, 0]).sum())
        for stamp_ns, row in zip(self._stamps_ns, np.hstack([positions, angles]), strict=True):
            self.pairs.add(stamp_ns, row)
        self._stamps_ns, self._block = [], []


def _attitude_errors(share: Array, start: Array, end: Array, true: Array) -> Array:
    sign = np.where(np.sum(start * end, axis=1, keepdims=True) < 0, -1, 1)
    estimated = (1 - share) * start + share * sign * end
    errors, known = np.full((len(true), 3), np.nan), np.isfinite(true[:, 0])
    if known.any():
        turn = Rotation.from_quat(estimated[known]) * Rotation.from_quat(true[known]).inv()
        errors[known] = turn.as_rotvec()
    return errors
