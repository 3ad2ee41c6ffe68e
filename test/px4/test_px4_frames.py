"""Known values only: the same mistake in both directions would pass a round trip."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from fg_control.px4 import frames
from fg_control.px4.frames import Px4Odometry, VelocityFrame
from fg_control.records import VehicleState

HALF = 0.5**0.5
NAN3 = [np.nan] * 3
FACING_NORTH_WXYZ = [1.0, 0.0, 0.0, 0.0]


def px4_attitude(yaw_deg, pitch_deg, roll_deg):
    x, y, z, w = Rotation.from_euler("ZYX", [yaw_deg, pitch_deg, roll_deg], degrees=True).as_quat()
    return np.array([w, x, y, z])


def test_vectors():
    assert_allclose(frames.enu_from_ned([1, 2, -3]), [2, 1, 3])
    assert_allclose(frames.ned_from_enu([2, 1, 3]), [1, 2, -3])
    assert_allclose(frames.frd_from_flu([1, 2, 3]), [1, -2, -3])
    assert_allclose(frames.flu_from_frd([0, 0, -9.8]), [0, 0, 9.8])


@pytest.mark.parametrize(
    ("px4_deg", "ros_deg"),
    [
        ((0, 0, 0), (90, 0, 0)),
        ((90, 0, 0), (0, 0, 0)),
        ((0, 20, 0), (90, -20, 0)),
        ((0, 0, 30), (90, 0, 30)),
        ((130, -15, 40), (-40, 15, 40)),
    ],
)
def test_attitudes_as_yaw_pitch_roll(px4_deg, ros_deg):
    ros = Rotation.from_euler("ZYX", ros_deg, degrees=True)
    converted = frames.ros_orientation_from_px4(px4_attitude(*px4_deg))
    assert abs(converted @ ros.as_quat()) == pytest.approx(1)
    sent = frames.px4_attitude_from_ros(ros.as_quat())
    assert abs(sent @ px4_attitude(*px4_deg)) == pytest.approx(1)


def test_stacked_arrays():
    assert_allclose(frames.enu_from_ned([[1, 2, -3], [4, 5, 6]]), [[2, 1, 3], [5, 4, -6]])
    assert_allclose(frames.swap_world_variances([[1, 2, 3], [4, 5, 6]]), [[2, 1, 3], [5, 4, 6]])
    orientations = frames.ros_orientation_from_px4([FACING_NORTH_WXYZ, [HALF, 0, 0, HALF]])
    assert_allclose(orientations, [[0, 0, HALF, HALF], [0, 0, 0, 1]], atol=1e-12)
    covariances = frames.rotated_covariance(frames.rotation_matrix(orientations), [[1, 2, 3]] * 2)
    assert_allclose(covariances, [np.diag([2, 1, 3]), np.diag([1, 2, 3])], atol=1e-12)
    rotations = Rotation.random(5, 0)
    assert_allclose(frames.rotation_matrix(rotations.as_quat()), rotations.as_matrix(), atol=1e-12)


@pytest.mark.parametrize(
    ("frame", "velocity", "variances"),
    [(VelocityFrame.WORLD, [5, 4, 1], [8, 7, 9]), (VelocityFrame.BODY, [4, -5, 1], [7, 8, 9])],
)
def test_odometry_of_a_vehicle_facing_east(frame, velocity, variances):
    east = [HALF, 0, 0, HALF]
    odometry = Px4Odometry(
        [1, 2, -3], east, [4, 5, -1], frame, [1, 2, 3], [1, 2, 3], [4, 5, 6], [7, 8, 9]
    )
    sample = frames.odometry_from_px4(7, odometry)
    assert_allclose(sample.position_world_m, [2, 1, 3])
    assert_allclose(sample.velocity_body_m_s, velocity, atol=1e-12)
    assert_allclose(sample.angular_velocity_body_rad_s, [1, -2, -3])
    assert_allclose(np.diag(sample.pose_covariance), [2, 1, 3, 4, 5, 6])
    assert_allclose(np.diag(sample.twist_covariance)[:3], variances)


def test_facing_north_roll_variance_lies_about_world_y():
    odometry = Px4Odometry(
        NAN3, FACING_NORTH_WXYZ, [3, 1, 0], VelocityFrame.WORLD, NAN3, NAN3, [4, 5, 6], NAN3
    )
    sample = frames.odometry_from_px4(0, odometry)
    assert_allclose(np.diag(sample.pose_covariance), [0, 0, 0, 5, 4, 6])
    assert_allclose(sample.velocity_body_m_s, [3, -1, 0], atol=1e-12)
    assert sample.position_world_m is None
    assert sample.angular_velocity_body_rad_s is None


@pytest.mark.parametrize("attitude", [[np.nan] * 4, [0] * 4])
def test_a_world_velocity_without_an_attitude_is_absent(attitude):
    odometry = Px4Odometry(
        [1, 2, 3], attitude, [1, 0, 0], VelocityFrame.WORLD, NAN3, NAN3, NAN3, NAN3
    )
    sample = frames.odometry_from_px4(0, odometry)
    assert sample.orientation_xyzw is None
    assert sample.velocity_body_m_s is None
    assert np.isfinite(sample.pose_covariance).all()


def test_external_vision_of_a_vehicle_facing_north():
    state = VehicleState(
        0,
        np.array([2.0, 1, 3]),
        np.array([0, 0, HALF, HALF]),
        np.array([1.0, 3, 0.5]),
        np.array([1.0, 2, 3]),
        np.diag([1.0, 2, 3, 4, 5, 6]),
        np.diag([7.0, 8, 9, 0, 0, 0]),
    )
    vision = frames.px4_odometry_from_state(state)
    assert_allclose(vision.position_ned_m, [1, 2, -3])
    assert_allclose(vision.attitude_wxyz, FACING_NORTH_WXYZ, atol=1e-12)
    assert_allclose(vision.velocity_m_s, [3, 1, -0.5])
    assert_allclose(vision.angular_velocity_frd_rad_s, [1, -2, -3])
    assert_allclose(vision.position_variance_m2, [2, 1, 3])
    assert_allclose(vision.attitude_variance_body_rad2, [5, 4, 6])
    assert_allclose(vision.velocity_variance_m2_s2, [7, 8, 9])
