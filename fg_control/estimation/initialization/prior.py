"""The state that a window starts from, and how little is known of it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fg_control.core.factors.inertial import AT_REST, InertialState
from fg_control.core.geometry.group import as_vector, cross
from fg_control.core.geometry.rotation import SO3
from fg_control.errors import InputError
from fg_control.estimation.inputs.observations import (
    ANGULAR,
    HEADING,
    LINEAR,
    TILT,
    Observation,
    Weighting,
)
from fg_control.estimation.parameters import ImuParameters
from fg_control.estimation.window.layout import POSITION, STATE, TURN, VELOCITY
from fg_control.estimation.window.measurement_factors import (
    Rig,
    SourceFrame,
    attitude_error,
    sensor_pose,
)
from fg_control.records import Array

# Where nothing measures position or heading, the start defines them.
GAUGE_SIGMA = 1e-3
UNKNOWN_ANGLE_RAD = 1.0
UNKNOWN_SPEED_M_S = 30.0
_UNKNOWN_POSE = np.repeat([100.0, UNKNOWN_ANGLE_RAD], 3)
_FARTHEST_M = 1e8
ROUGH_TILT_RAD = 0.2


def about_vertical(angle_rad: float) -> SO3:
    return SO3.exp([0.0, 0.0, angle_rad])


def levelling_turn(force: Array) -> SO3:
    """The smallest turn that makes a force point up."""
    axis = cross(force, np.array([0.0, 0.0, 1.0]))
    sine = np.linalg.norm(axis)
    axis = axis / sine if sine > 1e-9 else np.array([1.0, 0.0, 0.0])
    return SO3.exp(axis * np.arctan2(sine, force[2]))


def with_measured_axes(guessed: SO3, measured: SO3, axes: int) -> SO3:
    """The measured tilt or heading or both, and the rest as guessed."""
    heading_error = about_vertical(attitude_error(guessed, measured)[2])
    if axes & TILT == TILT:
        return measured if axes & HEADING else heading_error @ measured
    return heading_error.inverse() @ guessed if axes & HEADING else guessed


def frame_that_explains(
    pose: Observation, state: InertialState, rig: Rig, pivot: Array
) -> SourceFrame:
    """The frame in which a relative source would report this pose for this state."""
    position, orientation = sensor_pose(state, rig)
    seen = with_measured_axes(orientation, SO3(pose.values[3:]), pose.weighting.axes)
    rotation = seen @ orientation.inverse()
    return SourceFrame(rotation, np.array(pose.values[:3]) - rotation @ (position - pivot))


def given_pose(
    position_m: Any, orientation_xyzw: Any, covariance: Any
) -> tuple[Observation, Array]:
    """A pose that a user has set, and its standard deviations."""
    position = as_vector(position_m, 3, "the position")
    if np.abs(position).max() > _FARTHEST_M:
        raise InputError(f"the position is not on Earth: {position.tolist()}")
    matrix = np.zeros(36) if covariance is None else np.ravel(covariance)
    variances = as_vector(matrix, 36, "the covariance")[::7]
    if variances.min() < 0:
        raise InputError(f"a variance is negative: {variances.tolist()}")
    sigmas = np.sqrt(variances).clip(GAUGE_SIGMA, _UNKNOWN_POSE)
    weighting = Weighting(LINEAR | ANGULAR, np.diag(1 / sigmas), sigmas**-2)
    return Observation([*position, *SO3(orientation_xyzw).quaternion_xyzw], weighting), sigmas


@dataclass(frozen=True)
class Prior:
    """`pose_sigmas` are of position and then orientation, in world axes."""

    state: InertialState
    pose_sigmas: Array
    speed_sigma_m_s: float

    @staticmethod
    def from_force(force_body: Array, earlier: InertialState | None) -> "Prior":
        """Take the force for gravity's. Position, heading and biases are as they were earlier."""
        state = (earlier or AT_REST)._replace(velocity=np.zeros(3))
        levelled = levelling_turn(state.orientation @ force_body) @ state.orientation
        sigmas = np.array([*[GAUGE_SIGMA] * 3, ROUGH_TILT_RAD, ROUGH_TILT_RAD, GAUGE_SIGMA])
        return Prior(state._replace(orientation=levelled), sigmas, UNKNOWN_SPEED_M_S)

    @staticmethod
    def from_estimate(
        state: InertialState, covariance: Array, least_speed_sigma_m_s: float
    ) -> "Prior":
        """Keep what an earlier window knew of position and heading, and doubt the rest."""
        up = state.orientation.matrix()[2]
        tilt = ROUGH_TILT_RAD**2
        variances = [*covariance.diagonal()[POSITION], tilt, tilt, up @ covariance[TURN, TURN] @ up]
        speed_sigma = np.sqrt(max(*covariance.diagonal()[VELOCITY], least_speed_sigma_m_s**2))
        return Prior(state, np.sqrt(np.maximum(variances, GAUGE_SIGMA**2)), speed_sigma)

    def at_pose(self, pose: Observation, rig: Rig) -> "Prior":
        """Move to where a pose says, and leave it to that measurement to tell how surely."""
        axes, old = pose.weighting.axes, self.state
        measured = SO3(pose.values[3:]) @ rig.sensor_to_body.inverse()
        orientation = with_measured_axes(old.orientation, measured, axes)
        is_measured = np.array([axes >> axis & 1 for axis in range(6)], dtype=bool)
        position = np.array(pose.values[:3]) - orientation @ rig.lever_m
        state = old._replace(
            orientation=orientation,
            position=np.where(is_measured[:3], position, old.position),
            velocity=about_vertical(attitude_error(orientation, old.orientation)[2]) @ old.velocity,
        )
        # A new heading may or may not come with new axes for the position.
        speed_sigma = self.speed_sigma_m_s + float(np.linalg.norm(state.velocity - old.velocity))
        return Prior(state, np.where(is_measured, _UNKNOWN_POSE, self.pose_sigmas), speed_sigma)

    def at_twist(self, twist: Observation, rig: Rig) -> "Prior":
        """Move as fast as a twist says."""
        to_world = self.state.orientation @ rig.sensor_to_body
        is_measured = [twist.weighting.axes >> axis & 1 for axis in range(3)]
        velocity = np.where(is_measured, twist.values[:3], to_world.inverse() @ self.state.velocity)
        return replace(self, state=self.state._replace(velocity=to_world @ velocity))

    def with_heading_sigma(self, sigma_rad: float) -> "Prior":
        return replace(self, pose_sigmas=np.append(self.pose_sigmas[:5], sigma_rad))

    def root_information(self, imu: ImuParameters) -> Array:
        """The upper triangle of the prior on the state."""
        rest = [self.speed_sigma_m_s, imu.gyroscope_bias_rad_s, imu.accelerometer_bias_m_s2]
        sigmas = np.concatenate([self.pose_sigmas[3:], self.pose_sigmas[:3], np.repeat(rest, 3)])
        to_world_axes = np.eye(STATE.dimension)
        to_world_axes[TURN, TURN] = self.state.orientation.matrix()
        return np.asarray(np.linalg.qr(to_world_axes / sigmas[:, None], mode="r"))
