"""PX4's estimate made fit to be an input: withheld until it has settled, and without jumps."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from fg_control.px4.frames import rotation_matrix
from fg_control.records import NS_PER_S, Array, OdometrySample

_SETTLING_NS = NS_PER_S


class OdometryConditioner:
    """PX4 resets its position or heading at start-up, and often again just after take-off.

    On the ground the jump is passed on, once things are quiet. While armed it goes into a shift and
    a turn about the vertical, so that the frame in which the vehicle flies stays where it was.
    """

    def __init__(self) -> None:
        self.withheld_because: str | None = None
        self.absorbed_count = 0
        self._reset_count: int | None = None
        self._reset_ns = 0
        self._previous: OdometrySample | None = None
        self._correction: tuple[Rotation, Array] | None = None

    def condition(
        self, sample: OdometrySample, reset_count: int, armed: bool, max_position_std_m: float
    ) -> OdometrySample | None:
        """The sample to publish, if any."""
        if reset_count != self._reset_count:
            self._reset_count = reset_count
            if armed and self._previous is not None:
                self._absorb(self._previous, sample)
            else:
                self._reset_ns, self._correction, self._previous = sample.stamp_ns, None, None

        self.withheld_because = self._objection(sample, max_position_std_m)
        if self.withheld_because is not None:
            return None
        self._previous = self._corrected(sample)
        return self._previous

    def _objection(self, sample: OdometrySample, max_position_std_m: float) -> str | None:
        if sample.position_world_m is None or sample.orientation_xyzw is None:
            return "PX4 has no position estimate"
        assert sample.pose_covariance is not None
        std_m = max(sample.pose_covariance.diagonal()[:3].max(), 0.0) ** 0.5
        if std_m > max_position_std_m:
            return "PX4's position is less certain than odometry.max_position_std_m (no GNSS fix?)"
        if 0 <= sample.stamp_ns - self._reset_ns < _SETTLING_NS:
            return "PX4's estimate has just been reset"
        return None

    def _absorb(self, before: OdometrySample, after: OdometrySample) -> None:
        if after.position_world_m is None or after.orientation_xyzw is None:
            self._reset_count = None  # Try again with the next sample.
            return
        assert before.position_world_m is not None
        elapsed_s = (after.stamp_ns - before.stamp_ns) / NS_PER_S
        orientation = Rotation.from_quat(before.orientation_xyzw)
        position_m = before.position_world_m
        if before.velocity_body_m_s is not None:
            position_m = position_m + orientation.apply(before.velocity_body_m_s) * elapsed_s
        if before.angular_velocity_body_rad_s is not None:
            orientation *= Rotation.from_rotvec(before.angular_velocity_body_rad_s * elapsed_s)
        jump = orientation * Rotation.from_quat(after.orientation_xyzw).inv()
        turn = Rotation.from_rotvec([0.0, 0.0, jump.as_rotvec()[2]])
        self._correction = (turn, position_m - turn.apply(after.position_world_m))
        self.absorbed_count += 1

    def _corrected(self, sample: OdometrySample) -> OdometrySample:
        if self._correction is None:
            return sample
        turn, shift_m = self._correction
        both_blocks = np.kron(np.eye(2), rotation_matrix(turn.as_quat()))
        assert sample.pose_covariance is not None
        return replace(
            sample,
            position_world_m=turn.apply(sample.position_world_m) + shift_m,
            orientation_xyzw=(turn * Rotation.from_quat(sample.orientation_xyzw)).as_quat(),
            pose_covariance=both_blocks @ sample.pose_covariance @ both_blocks.T,
        )
