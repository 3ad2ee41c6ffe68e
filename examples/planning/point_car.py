"""A point car, steered by its acceleration, finds its way among four rotated rectangles."""

import numpy as np
from pictures import BLUE, GREY, plane, rectangle, report

import fg_control as fg

STEP_S, HORIZON = 0.2, 50
GOAL, TOP_ACCELERATION_M_S2 = np.array([10.0, 6.0, 0.0, 0.0]), 1.5
# Constraints hold at the steps, between which the car may cut a corner.
MARGIN_M = 0.12
# Centre, size and angle of each.
RECTANGLES = [
    ([2.2, 1.0], [1.8, 1.2], 0.9),
    ([4.2, 3.3], [2.2, 1.2], -0.5),
    ([6.9, 3.2], [1.2, 2.4], 0.3),
    ([8.3, 5.7], [1.4, 1.2], 0.8),
]


def step(state, acceleration):
    position, velocity = state[:2], state[2:]
    reached = position + STEP_S * velocity + STEP_S**2 / 2 * acceleration
    return np.concatenate([reached, velocity + STEP_S * acceleration])


def position(state):
    return state[:2]


def build(rectangles):
    """The first guess is the straight way, through whatever stands in it."""
    free = fg.sets.Outside(*(fg.sets.RotatedBox(*each) for each in rectangles))
    gentle = fg.sets.Ball([0.0, 0.0], TOP_ACCELERATION_M_S2)
    graph = fg.Graph()
    states = [graph.add_variable(np.zeros(4), fixed=True)]
    for share in np.linspace(1, -1, HORIZON):
        command = graph.add_variable(share * 6 * GOAL[:2] / (STEP_S * HORIZON) ** 2)
        states.append(graph.add_variable(step(graph[states[-1]], graph[command])))
        graph.add_dynamics(step, [states[-2], command, states[-1]])
        graph.add_factor(fg.factors.prior, command, np.zeros(2))
        graph.add_membership(None, command, region=gentle)
        graph.add_membership(position, states[-1], region=free)
    graph.add_equality(fg.factors.prior, states[-1], GOAL)
    return graph, states


def main(arguments=None):
    graph, states = build([(at, np.add(size, 2 * MARGIN_M), turn) for at, size, turn in RECTANGLES])
    result = graph.optimize(method="alspg")
    path = np.array([graph[state] for state in states])
    figures = {
        "distance to the goal in m": np.linalg.norm(path[-1, :2] - GOAL[:2]),
        "violation": result.violation,
        "evaluations": result.evaluations,
    }
    return report(__doc__, arguments, figures, lambda figure: draw(figure, path), (6, 4))


def draw(figure, path):
    axes = plane(figure, "A point car among rectangles")
    for each in RECTANGLES:
        axes.fill(*rectangle(*each).T, color=GREY, linewidth=0)
    axes.plot(*path[:, :2].T, ".-", color=BLUE)


if __name__ == "__main__":
    main()
