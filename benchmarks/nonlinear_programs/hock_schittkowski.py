"""The problems of Hock and Schittkowski (1981) whose cost is a sum of squares, with their starts.

Numbers 57 and 70 need tables of data, and are left out. Where the published cost differs from the
sum of squares by a constant, `optima` adds it. A second optimum is a local one.
"""

# ruff: noqa: ANN001, ANN201

import numpy as np
from nonlinear_programs.model import small

INF, ROOT_2 = np.inf, np.sqrt(2)
_SHARES = 0.01 * np.arange(1, 100)
_KNOTS = 25 + (-50 * np.log(_SHARES)) ** (2 / 3)


def rosenbrock(x):
    return [10 * (x[1] - x[0] ** 2), 1 - x[0]]


def itself(x):
    return x


def from_2_1(x):
    return [x[0] - 2, x[1] - 1]


def cost_46(x):
    return [x[0] - x[1], x[2] - 1, (x[3] - 1) ** 2, (x[4] - 1) ** 3]


def cost_51(x):
    return [x[0] - x[1], x[1] + x[2] - 2, x[3] - 1, x[4] - 1]


def equality_52(x):
    return [x[0] + 3 * x[1], x[2] + x[3] - 2 * x[4], x[1] - x[4]]


def wood(x):
    valleys = [10 * (x[1] - x[0] ** 2), 1 - x[0], 90**0.5 * (x[3] - x[2] ** 2), 1 - x[2]]
    return [*valleys, 10**0.5 * (x[1] + x[3] - 2), 0.1**0.5 * (x[1] - x[3])]


def inequality_43(x):
    a, b, c, d = x
    return [
        8 - x @ x - a + b - c + d,
        10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d,
        5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d,
    ]


def inequality_23(x):
    a, b = x
    return [a + b - 1, a**2 + b**2 - 1, 9 * a**2 + b**2 - 9, a**2 - b, b**2 - a]


def equality_79(x):
    return [
        x[0] + x[1] ** 2 + x[2] ** 3 - 2 - 3 * ROOT_2,
        x[1] - x[2] ** 2 + x[3] + 2 - 2 * ROOT_2,
        x[0] * x[4] - 2,
    ]


# fmt: off
PROBLEMS = {
    "hs1": small([-2, 1], rosenbrock, lower=[-INF, -1.5], optima=0),
    "hs2": small([-2, 1], rosenbrock, lower=[-INF, 1.5], optima=(0.0504261879, 4.9412293)),
    "hs6": small([-1.2, 1], lambda x: [1 - x[0]], lambda x: [10 * (x[1] - x[0] ** 2)], optima=0),
    "hs13": small(
        [-2, -2], lambda x: [x[0] - 2, x[1]], None, lambda x: [(1 - x[0]) ** 3 - x[1]], 0, optima=1
    ),
    "hs14": small(
        [2, 2], from_2_1, lambda x: [x[0] - 2 * x[1] + 1],
        lambda x: [1 - x[0] ** 2 / 4 - x[1] ** 2], optima=9 - 2.875 * 7**0.5,
    ),
    "hs15": small(
        [-2, 1], rosenbrock, None, lambda x: [x[0] * x[1] - 1, x[0] + x[1] ** 2],
        upper=[0.5, INF], optima=(306.5, 360.379767),
    ),
    "hs16": small(
        [-2, 1], rosenbrock, None, lambda x: [x[0] + x[1] ** 2, x[0] ** 2 + x[1]],
        [-0.5, -INF], [0.5, 1], optima=(0.25, 23.1446609),
    ),
    "hs17": small(
        [-2, 1], rosenbrock, None, lambda x: [x[1] ** 2 - x[0], x[0] ** 2 - x[1]],
        [-0.5, -INF], [0.5, 1], optima=1,
    ),
    "hs18": small(
        [2, 2], lambda x: [0.1 * x[0], x[1]], None, lambda x: [x[0] * x[1] - 25, x @ x - 25],
        [2, 0], 50, optima=5,
    ),
    "hs20": small(
        [-2, 1], rosenbrock, None, lambda x: [x[0] + x[1] ** 2, x[0] ** 2 + x[1], x @ x - 1],
        [-0.5, -INF], [0.5, INF], optima=(81.5 - 25 * 3**0.5, 83.5 - 25 * 3**0.5),
    ),
    "hs21": small(
        [-1, -1], lambda x: [0.1 * x[0], x[1]], None, lambda x: [10 * x[0] - x[1] - 10],
        [2, -50], 50, optima=-99.96 + 100,
    ),
    "hs22": small([2, 2], from_2_1, None, lambda x: [2 - x[0] - x[1], x[1] - x[0] ** 2], optima=1),
    "hs23": small([3, 1], itself, None, inequality_23, -50, 50, optima=2),
    "hs25": small(
        [100, 12.5, 3], lambda x: [np.exp(-((u - x[1]) ** x[2]) / x[0]) for u in _KNOTS] - _SHARES,
        lower=[0.1, 0, 0], upper=[100, 25.6, 5], optima=0,
    ),
    "hs26": small(
        [-2.6, 2, 2], lambda x: [x[0] - x[1], (x[1] - x[2]) ** 2],
        lambda x: [(1 + x[1] ** 2) * x[0] + x[2] ** 4 - 3], optima=0,
    ),
    "hs27": small(
        [2, 2, 2], lambda x: [0.1 * (x[0] - 1), x[1] - x[0] ** 2], lambda x: [x[0] + x[2] ** 2 + 1],
        optima=0.04,
    ),
    "hs28": small([-4, 1, 1], lambda x: x[1:] + x[:-1], lambda x: [x @ [1, 2, 3] - 1], optima=0),
    "hs30": small(
        [1, 1, 1], itself, None, lambda x: [x[0] ** 2 + x[1] ** 2 - 1], [1, -10, -10], 10, optima=1
    ),
    "hs31": small(
        [1, 1, 1], lambda x: x * [3, 1, 3], None, lambda x: [x[0] * x[1] - 1],
        [-10, 1, -10], [10, 10, 1], optima=6,
    ),
    "hs32": small(
        [0.1, 0.7, 0.2], lambda x: [x @ [1, 3, 1], 2 * (x[0] - x[1])], lambda x: [1 - x.sum()],
        lambda x: [6 * x[1] + 4 * x[2] - x[0] ** 3 - 3], 0, optima=1,
    ),
    "hs38": small([-3, -1, -3, -1], wood, lower=-10, upper=10, optima=0),
    "hs42": small(
        [1, 1, 1, 1], lambda x: x - [1, 2, 3, 4], lambda x: [x[0] - 2, x[2] ** 2 + x[3] ** 2 - 2],
        optima=28 - 10 * ROOT_2,
    ),
    "hs43": small(
        [0, 0, 0, 0], lambda x: (x - [2.5, 2.5, 5.25, -3.5]) * [1, 1, ROOT_2, 1], None,
        inequality_43, optima=-44 + 79.875,
    ),
    "hs46": small(
        [ROOT_2 / 2, 1.75, 0.5, 2, 2], cost_46,
        lambda x: [x[0] ** 2 * x[3] + np.sin(x[3] - x[4]) - 1, x[1] + x[2] ** 4 * x[3] ** 2 - 2],
        optima=0,
    ),
    "hs48": small(
        [3, 5, -3, 2, -2], lambda x: [x[0] - 1, x[1] - x[2], x[3] - x[4]],
        lambda x: [x.sum() - 5, x[2] - 2 * (x[3] + x[4]) + 3], optima=0,
    ),
    "hs49": small(
        [10, 7, 2, -3, 0.8], cost_46, lambda x: [x @ [1, 1, 1, 4, 0] - 7, x[2] + 5 * x[4] - 6],
        optima=0,
    ),
    "hs50": small(
        [35, -31, 11, 5, -5], lambda x: [x[0] - x[1], x[1] - x[2], (x[2] - x[3]) ** 2, x[3] - x[4]],
        lambda x: x[:3] + 2 * x[1:4] + 3 * x[2:] - 6, optima=0,
    ),
    "hs51": small(
        [2.5, 0.5, 2, -1, 0.5], cost_51, lambda x: np.array(equality_52(x)) - [4, 0, 0], optima=0
    ),
    "hs52": small(
        [2] * 5, lambda x: [4 * x[0] - x[1], *cost_51(x)[1:]], equality_52, optima=1859 / 349
    ),
    "hs53": small([2] * 5, cost_51, equality_52, None, -10, 10, optima=176 / 43),
    "hs60": small(
        [2, 2, 2], lambda x: [x[0] - 1, x[0] - x[1], (x[1] - x[2]) ** 2],
        lambda x: [x[0] * (1 + x[1] ** 2) + x[2] ** 4 - 4 - 3 * ROOT_2], None, -10, 10,
        optima=0.0325682003,
    ),
    "hs61": small(
        [0, 0, 0], lambda x: (x - [4.125, -4, 6]) * [2, ROOT_2, ROOT_2],
        lambda x: [3 * x[0] - 2 * x[1] ** 2 - 7, 4 * x[0] - x[2] ** 2 - 11],
        optima=-143.6461422 + 172.0625,
    ),
    "hs65": small(
        [-5, 5, 0], lambda x: [x[0] - x[1], (x[0] + x[1] - 10) / 3, x[2] - 5], None,
        lambda x: [48 - x @ x], [-4.5, -4.5, -5], [4.5, 4.5, 5], optima=0.9535288567,
    ),
    "hs77": small(
        [2] * 5, lambda x: [x[0] - 1, *cost_46(x)],
        lambda x: [
            x[0] ** 2 * x[3] + np.sin(x[3] - x[4]) - 2 * ROOT_2,
            x[1] + x[2] ** 4 * x[3] ** 2 - 8 - ROOT_2,
        ],
        optima=0.24150513,
    ),
    "hs79": small(
        [2] * 5,
        lambda x: [x[0] - 1, x[0] - x[1], x[1] - x[2], (x[2] - x[3]) ** 2, (x[3] - x[4]) ** 2],
        equality_79, optima=0.0787768209,
    ),
}
# fmt: on
