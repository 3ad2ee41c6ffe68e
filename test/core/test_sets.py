"""Projections land in their sets and are idempotent; the convex ones agree with IPOPT."""

import math

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.spatial.transform import Rotation

import fg_control as fg
from fg_control import sets
from fg_control.core.problem.membership import _piece

RANDOM = np.random.default_rng(3)
POLYGON, POLYHEDRON = RANDOM.normal(size=(9, 2)), RANDOM.normal(size=(10, 3))
CUBE = np.array(np.meshgrid(*[[-1.0, 1.0]] * 3)).reshape(3, -1).T
TRIANGLE = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 0.5]])
TURN = Rotation.from_rotvec([0.3, -0.5, 0.9])
TURN_2D = Rotation.from_euler("z", 0.7).as_matrix()[:2, :2]


def in_hull(points):
    """A point is in a hull if it is a mean of its points, which needs no face or edge."""

    def rows(x, weights):
        weights = weights[: len(points)]
        off = casadi.vertcat(casadi.DM(points.T) @ weights - x, casadi.sum1(weights) - 1)
        return off, weights

    return rows


def above(rows):
    return lambda x, _: (casadi.SX(0, 1), casadi.vertcat(*rows(x)))


def in_turned_box(matrix, centre, half):
    return above(lambda x: [half + s * (casadi.DM(matrix.T) @ (x - centre)) for s in (1, -1)])


DIFFERENCES = (POLYGON[:, None] - TRIANGLE).reshape(-1, 2)
# Each with its dimension, and with equalities and inequalities that describe it independently.
CONVEX = {
    "box": (
        sets.Box([-1, 0, -math.inf], [1, 0.5, 2]),
        3,
        above(lambda x: [1 - x[0], x[0] + 1, x[1], 0.5 - x[1], 2 - x[2]]),
    ),
    "rectangle": (
        sets.RotatedBox([0.5, 0], [3, 1], 0.7),
        2,
        in_turned_box(TURN_2D, casadi.DM([0.5, 0]), casadi.DM([1.5, 0.5])),
    ),
    "cuboid": (
        sets.RotatedBox([0, 1, 0], [2, 3, 4], fg.SO3(TURN.as_quat())),
        3,
        in_turned_box(TURN.as_matrix(), casadi.DM([0, 1, 0]), casadi.DM([1, 1.5, 2])),
    ),
    "slab": (
        sets.Slab([3, 4], -2, 5),
        2,
        above(lambda x: [3 * x[0] + 4 * x[1] + 2, 5 - 3 * x[0] - 4 * x[1]]),
    ),
    "half_space": (sets.HalfSpace([0, 2, 1], 1), 3, above(lambda x: [1 - 2 * x[1] - x[2]])),
    "ball": (sets.Ball([1, 1, 1], 1.5), 3, above(lambda x: [2.25 - casadi.sumsqr(x - 1)])),
    "cone": (sets.Cone(), 3, above(lambda x: [x[2] - casadi.sqrt(casadi.sumsqr(x[:2]) + 1e-12)])),
    "polygon": (sets.Polytope(POLYGON), 2, in_hull(POLYGON)),
    "polyhedron": (sets.Polytope(POLYHEDRON), 3, in_hull(POLYHEDRON)),
    "cube": (sets.Polytope(CUBE), 3, in_hull(CUBE)),
    "minkowski": (sets.MinkowskiObstacle(POLYGON, TRIANGLE), 2, in_hull(DIFFERENCES)),
}


def kidney(points):
    angles = np.arctan2(points[:, 1], points[:, 0])
    return np.linalg.norm(points, axis=1) - 1.2 - 0.35 * np.cos(2 * angles)


SAMPLES, SAMPLES_3D = RANDOM.uniform(-2.5, 2.5, (1500, 2)), RANDOM.uniform(-2, 2, (2000, 3))
KIDNEY = sets.BernsteinShape(SAMPLES, kidney(SAMPLES), degree=14)
GLOBE = sets.BernsteinShape(SAMPLES_3D, np.linalg.norm(SAMPLES_3D, axis=1) - 1.2, degree=5)
OVERLAPPING = [
    sets.Box([-2, -1], [0.2, 1]),
    sets.RotatedBox([1, 0], [2, 3], 0.4),
    sets.Polytope(POLYGON),
]
SOLID = {name: entry[:2] for name, entry in CONVEX.items()} | {
    "shell": (sets.Shell([0, 1], 1, 2), 2),
    "implicit": (KIDNEY, 2),
    "implicit_3d": (GLOBE, 3),
}
ALL = SOLID | {f"outside_{name}": (sets.Outside(s), size) for name, (s, size) in SOLID.items()}
ALL["union"] = sets.Union(*OVERLAPPING, sets.Ball([3, 3], 1)), 2
ALL["outside_union"] = sets.Outside(sets.Union(*OVERLAPPING)), 2
ALL["outside_balls"] = (
    sets.Outside(sets.Ball([-1, 0], 1.5), sets.Ball([1, 0], 1.5), *OVERLAPPING[:1]),
    2,
)

# Round numbers hit centres, corners and ties.
COORDINATES = st.one_of(st.floats(-5, 5), st.sampled_from([-1.0, 0.0, 0.5, 1.0]))


@pytest.mark.parametrize("name", ALL)
@settings(max_examples=30)
@given(numbers=st.tuples(*[COORDINATES] * 6))
def test_a_projection_is_idempotent_and_no_other_point_of_the_set_is_nearer(name, numbers):
    region, size = ALL[name]
    point, other = np.array(numbers[:size]), region.project(numbers[3 : 3 + size])
    nearest = region.project(point)
    assert region.contains(nearest)
    assert region.project(nearest) == pytest.approx(nearest, abs=1e-9)
    leeway = 0.3 if name == "outside_balls" else 0.02 if "implicit" in name else 1e-9
    assert math.dist(point, nearest) <= math.dist(point, other) + leeway


@pytest.mark.parametrize("name", CONVEX)
def test_convex_projections_agree_with_ipopt(name):
    region, size, describe = CONVEX[name]
    x, weights, point = casadi.SX.sym("x", size), casadi.SX.sym("w", 27), casadi.SX.sym("p", size)
    equal, positive = describe(x, weights)
    used = casadi.symvar(casadi.vertcat(x, equal, positive))
    problem = {
        "x": casadi.vertcat(*used),
        "p": point,
        "f": casadi.sumsqr(x - point),
        "g": casadi.vertcat(equal, positive),
    }
    options = {"print_time": 0, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-11}}
    solver = casadi.nlpsol("nearest", "ipopt", problem, options)
    upper = [0.0] * equal.numel() + [math.inf] * positive.numel()
    for target in np.random.default_rng(1).normal(0, 1.8, (10, size)):
        expected = solver(x0=0.1, p=target, lbg=0, ubg=upper)["x"].full().ravel()[:size]
        assert region.project(target) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("name", [name for name in ALL if ALL[name][0]._is_traceable()])
def test_the_traced_projection_is_the_plain_one(name):
    region, size = ALL[name]
    form, numbers, _ = _piece(region, size)
    for point in [
        np.zeros(size),
        np.ones(size),
        *np.random.default_rng(2).normal(0, 1.5, (8, size)),
    ]:
        traced = form.projection(point, numbers).full().ravel()
        assert traced == pytest.approx(region.project(point), abs=1e-12)


@pytest.mark.parametrize("name", CONVEX)
def test_the_way_out_ends_on_the_surface_and_none_is_shorter(name):
    region, size, _ = CONVEX[name]
    random = np.random.default_rng(4)
    inner = np.mean([region.project(point) for point in random.normal(0, 2, (5, size))], axis=0)
    step = sets.Outside(region).project(inner) - inner
    assert not region.contains(inner + 1.001 * step)
    for direction in random.normal(size=(20, size)):
        assert region.contains(inner + direction * np.linalg.norm(step) / np.linalg.norm(direction))


@pytest.mark.parametrize(
    ("region", "point", "expected"),
    [
        (sets.Outside(sets.Ball([1, 2], 2)), [1, 2], [3, 2]),
        (sets.Shell([0, 0, 0], 1, 2), [0, 0, 0], [1, 0, 0]),
        (sets.Outside(sets.Shell([0, 0], 1, 2)), [1.2, 0], [1, 0]),
        (sets.Outside(sets.Shell([0, 0], 0, 2)), [0.1, 0], [2, 0]),
        (sets.Ball([1, 2], 0), [1, 2], [1, 2]),
        (sets.Cone(), [0, 0, 0], [0, 0, 0]),
        (sets.Cone(), [0, 0, -1], [0, 0, 0]),
        (sets.Outside(sets.Cone()), [0, 0, 0], [0, 0, 0]),
        (sets.Outside(sets.Cone()), [0, 0, 2], [1, 0, 1]),
        (sets.Outside(sets.Box(-1, 1)), [0, 0], [1, 0]),
        (sets.Union(sets.Ball([2], 1), sets.Ball([-2], 1)), 0, [1]),
        # The way out of both leads through where their surfaces meet.
        (sets.Outside(sets.Box([-9, -9], [1, 9]), sets.Box([-9, -9], [9, 2])), [0, 0], [1, 2]),
        (sets.Outside(sets.Ball([-3, 0], 5), sets.Ball([3, 0], 5)), [0, 0.5], [0, 4]),
    ],
)
def test_special_points_have_their_stated_answer(region, point, expected):
    assert region.project(point) == pytest.approx(expected, abs=1e-8)


def test_the_minkowski_obstacle_holds_just_the_positions_at_which_the_robot_overlaps():
    blocked = sets.MinkowskiObstacle(sets.Polytope(POLYGON), TRIANGLE)
    sums = np.repeat(np.eye(2), [len(POLYGON), 3], axis=1)
    verdicts = set()
    for position in np.random.default_rng(5).uniform(-3, 3, (40, 2)):
        matrix = np.vstack([np.hstack([POLYGON.T, -TRIANGLE.T]), sums])
        overlaps = linprog(np.zeros(12), A_eq=matrix, b_eq=[*position, 1, 1]).success
        assert blocked.contains(position) == overlaps
        verdicts.add(overlaps)
    assert verdicts == {True, False}


def test_a_fitted_shape_follows_the_true_one():
    points = np.random.default_rng(6).uniform(-4, 4, (60, 2))
    surface = [
        (KIDNEY if d > 0 else sets.Outside(KIDNEY)).project(p)
        for p, d in zip(points, kidney(points), strict=True)
    ]
    assert np.abs(kidney(np.array(surface))).max() < 0.04
    assert GLOBE.project([0, 3, 4]) == pytest.approx([0, 0.72, 0.96], abs=0.1)
    squares = (SAMPLES**2).sum(axis=1)
    disc = sets.BernsteinShape(SAMPLES, squares - 4, degree=2)
    assert disc.project([3, 4]) == pytest.approx([1.2, 1.6], abs=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sets.Box([0, 2], [1, 1]), "is empty"),
        (lambda: sets.Box([0, 0], [1, 1, 1]), "2 lower bounds but 3"),
        (lambda: sets.Ball([0, math.nan], 1), "not finite"),
        (lambda: sets.Ball([0, 0], -1), "must not be negative"),
        (lambda: sets.Ball([0, 0], 1).project([1, 2, 3]), "needs 2 numbers"),
        (lambda: sets.Box(0, 1).project(None), "a point for this Box"),
        (lambda: sets.Shell([0, 0], 2, 1), "is empty"),
        (lambda: sets.HalfSpace([0, 0], 1), "must not be zero"),
        (lambda: sets.RotatedBox([0, 0, 0], [1, 1, 1], 0.3), "orthogonal 3 x 3"),
        (lambda: sets.Polytope([[0, 0], [1, 1], [2, 2]]), "on one line"),
        (lambda: sets.MinkowskiObstacle(CUBE, TRIANGLE), "3 dimensions, but the robot 2"),
        (lambda: sets.Union([sets.Cone()]), "one to each argument"),
        (lambda: sets.Union(sets.Ball([0], 1), sets.Ball([0, 0], 1)), "differ in their dimensions"),
        (lambda: sets.Outside(sets.Box()), "nothing is outside"),
        (lambda: sets.Outside(KIDNEY, OVERLAPPING[0]), "not convex"),
        (lambda: sets.Outside(sets.Box(upper=1), sets.Box(lower=0)).project([0.5]), "no point"),
        (lambda: sets.BernsteinShape(SAMPLES, SAMPLES[:, 0]), "reaches the edge"),
        (lambda: sets.BernsteinShape(SAMPLES, np.ones(len(SAMPLES))), "samples inside"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(fg.InputError, match=message):
        make()
