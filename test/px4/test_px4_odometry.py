"""PX4's estimate at start-up and across its resets."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from fg_control.px4.odometry import OdometryConditioner
from fg_control.records import OdometrySample


def forward_at_1_m_s(time_s, position, yaw_deg, variance=0.01):
    return OdometrySample(
        round(time_s * 1e9),
        np.array(position, dtype=float),
        Rotation.from_euler("z", yaw_deg, degrees=True).as_quat(),
        np.array([1.0, 0, 0]),
        np.zeros(3),
        np.diag([variance, 4 * variance, variance, 0.1, 0.1, 0.1]),
    )


def test_it_is_withheld_until_it_has_converged_and_settled():
    conditioner = OdometryConditioner()
    passed = [
        conditioner.condition(forward_at_1_m_s(time_s, [0, 0, 0], 0, variance), resets, False, 3.0)
        is not None
        for time_s, variance, resets in [(0, 100, 1), (2, 100, 1), (3, 0.1, 2), (4.1, 0.1, 2)]
    ]
    assert passed == [False, False, False, True]


def test_a_reset_in_flight_does_not_move_the_frame_and_one_on_the_ground_does():
    conditioner = OdometryConditioner()
    conditioner.condition(forward_at_1_m_s(0, [0, 0, 2], 0), 1, False, 3.0)
    conditioner.condition(forward_at_1_m_s(2, [2, 0, 2], 0), 1, True, 3.0)

    # PX4 now believes that it is elsewhere, and heading north.
    first = conditioner.condition(forward_at_1_m_s(2.02, [7, 7, 5], 90), 2, True, 3.0)
    later = conditioner.condition(forward_at_1_m_s(3.02, [7, 8, 5], 90), 2, True, 3.0)
    assert_allclose(first.position_world_m, [2.02, 0, 2], atol=1e-9)
    assert_allclose(later.position_world_m, [3.02, 0, 2], atol=1e-9)
    assert_allclose(later.orientation_xyzw, [0, 0, 0, 1], atol=1e-9)
    assert_allclose(np.diag(later.pose_covariance)[:2], [0.04, 0.01])

    assert conditioner.condition(forward_at_1_m_s(9, [1, 1, 0], 0), 3, False, 3.0) is None
    landed = conditioner.condition(forward_at_1_m_s(11, [1, 1, 0], 0), 3, False, 3.0)
    assert_allclose(landed.position_world_m, [1, 1, 0])
