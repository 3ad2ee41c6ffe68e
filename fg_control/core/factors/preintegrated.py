"""The IMU factor on separate poses, velocities and biases, so that other factors fit them too."""

import math
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from fg_control.core.factors import inertial
from fg_control.core.geometry.group import as_vector
from fg_control.core.geometry.pose import SE3
from fg_control.core.problem.noise import Noise
from fg_control.errors import InputError
from fg_control.records import Array

_BIAS = "a bias (gyroscope, then accelerometer)"


class PreintegratedImu:
    """The IMU readings between two states, summed up once.

    Each of the n x 3 rates and specific forces is the mean over its duration; one duration may
    stand for all. Densities and bias walks are in SI units per root hertz. `bias` is the present
    estimate, around which later changes are linearized. Pass `data` and `noise` with `imu`.
    """

    def __init__(
        self,
        rates_rad_s: Any,
        forces_m_s2: Any,
        durations_s: Any,
        *,
        gyroscope_noise_density: float,
        accelerometer_noise_density: float,
        gyroscope_bias_walk: float,
        accelerometer_bias_walk: float,
        bias: Any = (0.0,) * 6,
        gravity_world_m_s2: Any = (0.0, 0.0, -9.80665),
    ) -> None:
        walks = (gyroscope_bias_walk, accelerometer_bias_walk)
        if not all(0 < walk < math.inf for walk in walks):
            raise InputError(f"the bias walks must be above zero, not {walks}")
        summed = inertial.preintegrate(
            rates_rad_s,
            forces_m_s2,
            durations_s,
            gyroscope_noise_density,
            accelerometer_noise_density,
            *as_vector(bias, 6, _BIAS).reshape(2, 3),
        )
        drift = np.diag(np.repeat(walks, 3) ** 2 * summed.increment.motion.duration_s)
        self.data: Any = (summed.increment, as_vector(gravity_world_m_s2, 3, "gravity"))
        self.noise = Noise.from_covariance(block_diag(summed.covariance, drift))

    def predict(self, pose: SE3, velocity: Array, bias: Array) -> tuple[SE3, Array]:
        """The pose and the velocity after the readings."""
        end = inertial.predict(_state(pose, velocity, bias), *self.data)
        return SE3(end.position, end.orientation), end.velocity


def imu(
    pose: SE3,
    velocity: Array,
    bias: Array,
    next_pose: SE3,
    next_velocity: Array,
    next_bias: Array,
    data: Any,
) -> Array:
    """An IMU measured the motion between two states: `data` of a `PreintegratedImu`.

    Poses are the IMU's, velocities are in world axes, and a bias is the gyroscope's and then the
    accelerometer's. The 15 rows are position, velocity, rotation and the change of bias.
    """
    start, end = _state(pose, velocity, bias), _state(next_pose, next_velocity, next_bias)
    motion = inertial.imu_factor(start, end, *data)
    return np.concatenate([motion, inertial.bias_walk_factor(start, end)])


def _state(pose: SE3, velocity: Any, bias: Any) -> inertial.InertialState:
    if not isinstance(pose, SE3):
        raise InputError("the order is SE3 pose, velocity, bias, and then the same for the next")
    biases = as_vector(bias, 6, _BIAS)
    speed = as_vector(velocity, 3, "a velocity")
    return inertial.InertialState(pose.rotation, pose.translation, speed, biases[:3], biases[3:])
