"""Problems that have no part in choosing the method's rules or constants. Keep it so."""

# ruff: noqa: ANN001, ANN201

import itertools

import numpy as np
from nonlinear_programs.horizons import GRAVITY_M_S2, INF, weighted
from nonlinear_programs.model import Model
from nonlinear_programs.others import motion


def rocket(state, control):
    """In a plane, with a swivelling engine."""
    tilt, (thrust, swivel) = state[2], control
    push = [-thrust * np.sin(tilt + swivel), thrust * np.cos(tilt + swivel) - GRAVITY_M_S2]
    return np.array([*state[3:], *push, -0.3 * thrust * np.sin(swivel)])


def ball_on_beam(state, torque):
    place, tilt, speed, spin = state
    load = 2 * place * speed * spin + GRAVITY_M_S2 * place * np.cos(tilt)
    rolling = (place * spin**2 - GRAVITY_M_S2 * np.sin(tilt)) / 1.4
    return np.array([speed, spin, rolling, (torque[0] - 0.1 * load) / (0.05 + 0.1 * place**2)])


def reactor(state, cooling):
    """A stirred tank with an exothermic reaction."""
    heat, share = state
    reaction = (share + 0.5) * np.exp(25 * heat / (heat + 2))
    return np.array([reaction - (2 + cooling[0]) * (heat + 0.25), 0.5 - share - reaction])


def tumbling(state, torques):
    """A rigid body with no torque about its third axis."""
    a, b, c = state
    return np.array([torques[0] - b * c, torques[1] + a * c, -a * b / 3])


def harvest(state, effort):
    prey, hunters = state
    return np.array(
        [prey * (1 - hunters - 0.4 * effort[0]), hunters * (prey - 1 - 0.2 * effort[0])]
    )


def on_sphere(point):
    return [point @ point - 1]


def repulsion(first, second):
    return [((first - second) @ (first - second)) ** -0.25]


def charges(count):
    """Thomson's problem, with one charge fixed and a slight tether against turning."""
    model, points = Model(), np.random.default_rng(count).normal(size=(count, 3))
    ids = [model.variable([0, 0, 1], fixed=True), *map(model.variable, points)]
    model.add("cost", weighted, [ids[1]], points[0], np.full(3, 0.1))
    for point in ids[1:]:
        model.add("equality", on_sphere, [point])
    for pair in itertools.combinations(ids, 2):
        model.add("cost", repulsion, list(pair))
    return model


def on_ellipse(shape, point):
    (x, y), cosine, sine = point - shape[:2], np.cos(shape[4]), np.sin(shape[4])
    return [
        ((cosine * x + sine * y) / shape[2]) ** 2 + ((cosine * y - sine * x) / shape[3]) ** 2 - 1
    ]


def ellipse_fit(count):
    """Orthogonal regression: each point is moved onto the curve."""
    model, random = Model(), np.random.default_rng(count)
    shape = model.variable([0, 0, 2, 1.5, 0.5], [-INF, -INF, 0.1, 0.1, -INF])
    for angle in random.uniform(0, 5, count):
        seen = np.array([1 + 3 * np.cos(angle), np.sin(angle)]) + random.normal(0, 0.1, 2)
        point = model.variable(seen)
        model.add("cost", weighted, [point], seen, np.full(2, 10.0))
        model.add("equality", on_ellipse, [shape, point])
    return model


_LANDING, _ROLL = [[30, 80, 0.3, -5, -15, 0], np.zeros(6)], [[-0.5, 0, 0, 0], [0.5, 0, 0, 0]]
_BUILDERS = {
    "rocket": lambda n: motion(rocket, _LANDING, n, 10.0, [5, 0.2], [GRAVITY_M_S2, 0]),
    "ball_on_beam": lambda n: motion(ball_on_beam, _ROLL, n, 2.0, 0.9),
    "reactor": lambda n: motion(reactor, [[0.05, 0], [0, 0]], n, 1.5, 2.0),
    "tumbling": lambda n: motion(tumbling, [[0.5, -0.2, 1], [0, 0, 0]], n, 8.0, [0.8, 0.8]),
    "harvest": lambda n: motion(harvest, [[0.5, 0.7], [1, 1]], n, 12.0, 0.5, 0.5),
    "charges": lambda n: charges(n // 5),
    "ellipse_fit": ellipse_fit,
}
PROBLEMS = {f"{name}_{n}": build(n) for name, build in _BUILDERS.items() for n in (30, 100)}
