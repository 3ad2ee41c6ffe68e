"""Push a square across a table with one finger, which sticks to its side or slides along it.

The model is quasi-static, with an ellipsoidal limit surface. Lengths are in centimetres.
"""

import numpy as np
from pictures import BLUE, GREEN, ORANGE, rectangle, report

import fg_control as fg

STEP_S, HORIZON = 0.1, 60
HALF_SIDE, FRICTION = 3.0, 0.3
# The ratio of the table's greatest friction torque to its greatest force, for a uniform square.
LEVER = 0.765 * HALF_SIDE
GOAL = np.array([10.0, 10.0, np.pi / 3])


def step(state, finger_velocity):
    """The state is x, y, heading and the finger's place along the side."""
    (x, y, heading, place), (inward, along) = state, finger_velocity
    # The velocity of the contact point for each force on it.
    arm = np.array([-place, -HALF_SIDE]) / LEVER
    mobility = np.eye(2) + np.outer(arm, arm)
    # The finger sticks while it moves between what the edges of the friction cone give.
    low, high = (mobility @ [1.0, side * FRICTION] for side in (-1, 1))
    carried = fg.minimum(fg.maximum(along, inward * low[1] / low[0]), inward * high[1] / high[0])
    contact = np.array([inward, carried])
    forward, sideways = velocity = contact - arm * (arm @ contact) / (1 + arm @ arm)
    cos, sin = np.cos(heading), np.sin(heading)
    rates = [cos * forward - sin * sideways, sin * forward + cos * sideways]
    return np.array([x, y, heading, place]) + STEP_S * np.array(
        [*rates, arm @ velocity / LEVER, along - carried]
    )


def finger_place(state):
    return state[3]


def off_goal(state):
    return (state[:3] - GOAL) * [1.0, 1.0, HALF_SIDE]


def build():
    graph = fg.Graph()
    states = [graph.add_variable(np.zeros(4), fixed=True)]
    for _ in range(HORIZON):
        velocity = graph.add_variable([2.0, 0.0])
        states.append(graph.add_variable(np.zeros(4)))
        graph.add_dynamics(step, [states[-2], velocity, states[-1]])
        graph.add_factor(fg.factors.prior, velocity, np.zeros(2), noise=10.0)
        graph.add_membership(None, velocity, region=fg.sets.Box([0.0, -5.0], [5.0, 5.0]))
        on_side = fg.sets.Box(-0.9 * HALF_SIDE, 0.9 * HALF_SIDE)
        graph.add_membership(finger_place, states[-1], region=on_side)
    graph.add_equality(off_goal, states[-1])
    return graph, states


def main(arguments=None):
    graph, states = build()
    result = graph.optimize(method="alspg", constraint_tolerance=1e-3)
    path = np.array([graph[state] for state in states])
    figures = {
        "distance to the goal in cm": np.linalg.norm(path[-1, :2] - GOAL[:2]),
        "heading error in rad": abs(path[-1, 2] - GOAL[2]),
        "finger's sliding in cm": np.abs(np.diff(path[:, 3])).sum(),
        "evaluations": result.evaluations,
    }
    return report(__doc__, arguments, figures, lambda figure: draw(figure, path), (5, 4.6))


def draw(figure, path):
    axes = figure.add_subplot(title="Pushing", aspect="equal", xlabel="x (cm)", ylabel="y (cm)")
    size = [2 * HALF_SIDE] * 2
    axes.fill(*rectangle(GOAL[:2], size, GOAL[2]).T, color=GREEN, alpha=0.4, label="goal")
    for x, y, heading, _ in path[::6]:
        axes.fill(*rectangle([x, y], size, heading).T, fill=False, edgecolor=BLUE, linewidth=0.8)
    x, y, heading, place = path.T
    finger = x + 1j * y + np.exp(1j * heading) * (1j * place - HALF_SIDE)
    axes.plot(finger.real, finger.imag, ".-", color=ORANGE, label="finger")
    axes.legend(loc="upper left")


if __name__ == "__main__":
    main()
