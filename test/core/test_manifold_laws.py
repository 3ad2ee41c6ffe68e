"""The groups and products, against SciPy, the matrix exponential and GTSAM."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

import fg_control as fg

gtsam = pytest.importorskip("gtsam")

quick = settings(max_examples=40)
# Zero, both sides of each switch to a series, and the cut at π.
angles = st.floats(0, np.pi - 1e-9) | st.sampled_from(
    [0.0, 1e-200, 1e-9, 1.99e-3, 2.01e-3, 0.0999, 0.1001, np.pi - 1e-6, np.pi - 1e-9]
)
points = st.tuples(*[st.floats(-10, 10)] * 3).map(np.array)
axes = points.filter(lambda v: v @ v > 1e-4).map(lambda v: v / np.linalg.norm(v))
turns = st.builds(np.multiply, axes, angles)
TANGENTS = {
    fg.SO3: turns,
    fg.SE3: st.builds(np.append, points, turns),
    fg.SE2: st.builds(lambda p, angle: np.append(p[:2], np.copysign(angle, p[2])), points, angles),
}
every_group = pytest.mark.parametrize("group", TANGENTS)


def hat(group, tangent):
    if group is fg.SE2:
        x, y, angle = tangent
        return np.array([[0, -angle, x], [angle, 0, y], [0, 0, 0]])
    spin = np.cross(np.eye(3), tangent[-3:])
    return spin if group is fg.SO3 else np.block([[spin, tangent[:3, None]], [np.zeros((1, 4))]])


@every_group
@quick
@given(data=st.data())
def test_exp_is_the_matrix_exponential_and_log_undoes_it(group, data):
    tangent = data.draw(TANGENTS[group])
    assert_allclose(group.exp(tangent).matrix(), expm(hat(group, tangent)), atol=1e-12)
    assert_allclose(group.exp(tangent).log(), tangent, atol=1e-12)


@every_group
@quick
@given(data=st.data(), point=points)
def test_products_inverses_and_actions_are_those_of_the_matrices(group, data, point):
    a, b = (group.exp(data.draw(TANGENTS[group])) for _ in range(2))
    assert_allclose((a @ b).matrix(), a.matrix() @ b.matrix(), atol=1e-12)
    assert_allclose(a.inverse().matrix(), np.linalg.inv(a.matrix()), atol=1e-12)
    point = point[:2] if group is fg.SE2 else point
    padded = point if group is fg.SO3 else np.append(point, 1)
    assert_allclose(a @ point, (a.matrix() @ padded)[: len(point)], atol=1e-12)
    assert_allclose(fg.retract(a, fg.local(a, b)).matrix(), b.matrix(), atol=1e-11)


@quick
@given(turn=turns)
def test_rotations_match_scipy_for_either_sign_of_the_quaternion(turn):
    reference = Rotation.from_rotvec(turn)
    assert_allclose(fg.SO3.from_matrix(reference.as_matrix()).log(), turn, atol=1e-9)
    for scale in (1.0, -3.0):
        rotation = fg.SO3(scale * reference.as_quat())
        assert_allclose(rotation.matrix(), reference.as_matrix(), atol=1e-14)
        assert_allclose(rotation.log(), turn, atol=1e-14)


@quick
@given(twist=TANGENTS[fg.SE3])
def test_poses_match_gtsam_whose_twist_has_the_rotation_first(twist):
    assert_allclose(
        fg.SE3.exp(twist).matrix(), gtsam.Pose3.Expmap(np.roll(twist, 3)).matrix(), atol=1e-8
    )


class State(NamedTuple):
    pose: fg.SE3
    speed: float
    gains: np.ndarray


@quick
@given(start=TANGENTS[fg.SE3], twist=TANGENTS[fg.SE3], rest=points)
def test_a_product_moves_field_by_field(start, twist, rest):
    state, step = State(fg.SE3.exp(start), 2.0, np.ones((2, 1))), np.append(twist, rest)
    moved = fg.retract(state, step)
    assert_allclose(moved.pose.matrix(), state.pose.matrix() @ expm(hat(fg.SE3, twist)), atol=1e-11)
    assert_allclose([moved.speed, *moved.gains.ravel()], np.add([2, 1, 1], rest))
    assert_allclose(fg.local(state, moved), step, atol=1e-10)


def test_half_a_turn_and_more():
    assert_allclose(abs(fg.SO3([0, 1, 0, 0]).log()), [0, np.pi, 0])
    assert_allclose(fg.SO3.exp([0, 0, 1.5 * np.pi]).log(), [0, 0, -np.pi / 2])
    assert_allclose(fg.SE2(angle_rad=7.0).angle_rad, 7 - 2 * np.pi)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fg.SO3([0, 0, 0, 0]), "length zero"),
        (lambda: fg.SO3([0, 0, 1]), "needs 4 numbers"),
        (lambda: fg.SO3.from_matrix(np.diag([1, 1, -1])), "rotation matrix: it is a reflection"),
        (lambda: fg.SO3.from_matrix(2 * np.eye(3)), "not of unit length"),
        (lambda: fg.SO3.from_matrix([[1, 0, 0], [0, 1]]), "rows of plain numbers"),
        (lambda: fg.SE3.from_matrix(np.eye(3)), "4 x 4 pose matrix: its shape"),
        (lambda: fg.SE3.from_matrix(fg.SE3([1, 2, 3]).matrix().T), "transposed"),
        (lambda: fg.SE2.from_matrix(np.full((3, 3), np.nan)), "not finite"),
        (lambda: fg.SO3.from_rpy(0, "90", 0), "roll, pitch and yaw"),
        (lambda: fg.SE3.from_rpy(0, 0, np.inf), "roll, pitch and yaw is not finite"),
        (lambda: fg.SE3([0, np.nan, 0]), "not finite"),
        (lambda: fg.SE3([0, None, 0]), "needs 3 numbers"),
        (lambda: fg.SE3([0, 0, 0], np.eye(3)), "must be an SO3"),
        (lambda: fg.SE2([0, [1, 2]]), "needs 2 numbers"),
        (lambda: fg.SE2() @ fg.SE3(), "needs 2 numbers"),
        (lambda: fg.local(fg.SE2(), fg.SE3()), "no step from SE2 to SE3"),
        (lambda: fg.retract(fg.SE3(), [0, 0, 0]), "needs 6 numbers"),
    ],
)
def test_bad_values_are_refused(make, message):
    with pytest.raises(fg.InputError, match=message):
        make()


@every_group
@quick
@given(data=st.data())
def test_a_matrix_gives_its_element_back_even_when_rounded(group, data):
    matrix = group.exp(data.draw(TANGENTS[group])).matrix()
    assert_allclose(group.from_matrix(matrix.tolist()).matrix(), matrix, atol=1e-12)
    assert_allclose(group.from_matrix(matrix.round(3)).matrix(), matrix, atol=2e-3)


@quick
@given(points, points)
def test_roll_pitch_and_yaw_turn_about_fixed_axes(rpy, translation):
    pose = fg.SE3.from_rpy(*rpy, translation)
    assert_allclose(pose.rotation.matrix(), Rotation.from_euler("xyz", rpy).as_matrix(), atol=1e-12)
    assert_allclose(pose.translation, translation)


def test_an_angle_of_from_rpy_can_be_a_variable():
    graph = fg.Graph()
    yaw, target = graph.add_variable(0.0), fg.SO3.from_rpy(0.1, 0.2, 0.7)
    graph.add_factor(lambda angle: fg.local(target, fg.SO3.from_rpy(0.1, 0.2, angle)), yaw)
    graph.optimize()
    assert graph[yaw] == pytest.approx(0.7)
