"""More mechanisms and geometry, some of them from poor starts."""

# ruff: noqa: ANN001, ANN201

import itertools

import numpy as np
from nonlinear_programs.horizons import GRAVITY_M_S2, INF, horizon, midpoint_rule, weighted
from nonlinear_programs.model import Model


def acrobot(state, torque):
    """Two rods of 1 kg and 1 m, driven at the elbow."""
    shoulder, elbow, first, second = state
    coupling, swing = np.cos(elbow) / 2, np.sin(elbow) / 2
    a, b, c = 5 / 3 + 2 * coupling, 1 / 3 + coupling, 1 / 3
    lower = GRAVITY_M_S2 / 2 * np.sin(shoulder + elbow)
    p = swing * second * (2 * first + second) - 1.5 * GRAVITY_M_S2 * np.sin(shoulder) - lower
    q = torque[0] - swing * first**2 - lower
    return np.array(
        [first, second, (c * p - b * q) / (a * c - b * b), (a * q - b * p) / (a * c - b * b)]
    )


def van_der_pol(state, push):
    return np.array([state[1], (1 - state[0] ** 2) * state[1] - state[0] + push[0]])


def orbit(state, thrust):
    """Radius, and the speeds along and across it."""
    radius, climb, speed = state
    return np.array(
        [climb, speed**2 / radius - radius**-2 + thrust[0], thrust[1] - climb * speed / radius]
    )


def crane(state, control):
    """A trolley and a winch, with a swinging load."""
    _, rope, angle, speed, paying, spin = state
    swing = -(GRAVITY_M_S2 * np.sin(angle) + control[0] * np.cos(angle) + 2 * paying * spin) / rope
    return np.array([speed, paying, spin, *control, swing])


def trailer(state, control):
    speed, turn = control
    return np.array(
        [
            speed * np.cos(state[2]),
            speed * np.sin(state[2]),
            turn,
            speed * np.sin(state[2] - state[3]),
        ]
    )


def clear_of_posts(state):
    return [(state[0] - x) ** 2 + (state[1] - y) ** 2 - 0.5 for x, y in ((2, 0.6), (4, 2.3))]


def link(first, second, length):
    return [(second - first) @ (second - first) - length**2]


def apart(first, second, length):
    return link(first, second, length)


def hanging_chain(links):
    """Links of one length are pulled down, onto a floor."""
    model = Model()
    joints = [
        model.variable([x, -0.4 * x * (1 - x)], [-INF, -0.45], fixed=x in (0, 1))
        for x in np.linspace(0, 1, links + 1)
    ]
    for first, second in itertools.pairwise(joints):
        model.add("equality", link, [first, second], 1.6 / links)
        model.add("cost", weighted, [second], np.array([0.5, -10.0]), np.array([0.01, 1.0]))
    return model


def packing(count):
    """Discs crowd towards their own points near the origin, and may not overlap."""
    model, random = Model(), np.random.default_rng(count)
    discs = [model.variable(random.normal(size=2)) for _ in range(count)]
    for disc in discs:
        model.add("cost", weighted, [disc], random.normal(0, 0.2, 2), np.ones(2))
    for pair in itertools.combinations(discs, 2):
        model.add("inequality", apart, list(pair), 1.0)
    return model


def valley(x, y):
    return [10 * (x[0] ** 2 - y[0]), x[0] - 1]


def trigonometric(x, y, z):
    (x,), (y,), (z,) = x, y, z
    return [3 * y**3 + 2 * z - 5 + np.sin(y - z) * np.sin(y + z) + 4 * y - x * np.exp(x - y) - 3]


def chained_valleys(count):
    """Problem 5.1 of Lukšan and Vlček (1999)."""
    model = Model()
    ids = [model.variable(1.0 if index % 2 else -1.2) for index in range(count)]
    for index in range(count - 1):
        model.add("cost", valley, ids[index : index + 2])
    for index in range(count - 2):
        model.add("equality", trigonometric, ids[index : index + 3])
    return model


def hand(angles, target):
    headings = np.cumsum(angles)
    return [np.cos(headings).sum() - target[0], np.sin(headings).sum() - target[1]]


def arm(target):
    model = Model()
    angles = model.variable(np.full(6, 0.1), -1.2, 1.2)
    model.add("cost", weighted, [angles], np.zeros(6), np.ones(6))
    model.add("equality", hand, [angles], np.array(target, dtype=float))
    return model


def motion(rates, ends, steps, *rest, **options):  # noqa: ANN002, ANN003
    return horizon(midpoint_rule(rates), ends, steps, *rest, **options)


_UP, _TRANSFER = [[0, 0, 0, 0], [np.pi, 0, 0, 0]], [[1, 0, 1], [1.5, 0, 1.5**-0.5]]
_LIFT, _SHUNT = [[0, 5, 0, 0, 0, 0], [8, 2, 0, 0, 0, 0]], [[0, 0, 0, 0], [6, 3, 0, 0]]
PROBLEMS = {
    **{f"acrobot_{n}": motion(acrobot, _UP, n, 4.0, 12.0) for n in (60, 120)},
    **{f"van_der_pol_{n}": motion(van_der_pol, [[2, 0], [0, 0]], n, 8.0, 0.8) for n in (30, 150)},
    **{f"orbit_{n}": motion(orbit, _TRANSFER, n, 8.0, [0.04, 0.04]) for n in (30, 100)},
    **{f"crane_{n}": motion(crane, _LIFT, n, 8.0, [0.8, 0.5]) for n in (30, 80)},
    **{
        f"trailer_{n}": motion(trailer, _SHUNT, n, 12.0, [1, 1], clear=clear_of_posts)
        for n in (30, 80)
    },
    **{f"hanging_chain_{n}": hanging_chain(n) for n in (10, 60)},
    **{f"packing_{n}": packing(n) for n in (6, 20)},
    **{f"chained_valleys_{n}": chained_valleys(n) for n in (10, 200)},
    "arm_ahead": arm([4, 0]),
    "arm_behind": arm([-1, 2.5]),
}
