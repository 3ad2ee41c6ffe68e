"""MPC of a 7-axis arm that moves as little as it can while its hand stays in a moving box."""

from itertools import pairwise

import numpy as np
from arms import PANDA_LOWER, PANDA_REST, PANDA_TOP_RATES, PANDA_UPPER, panda_frames, panda_hand
from pictures import BLUE, GREEN, arm_space, draw_arm, draw_box, report

import fg_control as fg

STEP_S, HORIZON, CYCLES = 0.05, 20, 200
HALF_SIZE_M = 0.04
HOME = panda_hand(PANDA_REST)


def box_centre(time_s):
    phase = 2 * np.pi * time_s / 5
    return HOME + np.array(
        [0.12 - 0.12 * np.cos(phase), 0.3 * np.sin(phase), -0.15 * np.sin(phase) ** 2]
    )


def step(angles, rates):
    return angles + STEP_S * rates


def hand_in_box(angles, now_s, ahead_s):
    return panda_hand(angles) - box_centre(now_s + ahead_s)


def main(arguments=None):
    graph = fg.Graph()
    # Fixed variables hold what changes between solves.
    clock = graph.add_variable(0.0, fixed=True)
    states, commands = [graph.add_variable(PANDA_REST, fixed=True)], []
    for stage in range(1, HORIZON + 1):
        rates, angles = graph.add_variable(np.zeros(7)), graph.add_variable(PANDA_REST)
        graph.add_dynamics(step, [states[-1], rates, angles])
        graph.add_factor(fg.factors.prior, rates, np.zeros(7))
        graph.add_membership(None, rates, region=fg.sets.Box(-PANDA_TOP_RATES, PANDA_TOP_RATES))
        graph.add_membership(None, angles, region=fg.sets.Box(PANDA_LOWER, PANDA_UPPER))
        box = fg.sets.Box(-HALF_SIZE_M, HALF_SIZE_M)
        graph.add_membership(hand_in_box, [angles, clock], stage * STEP_S, region=box)
        states.append(angles)
        commands.append(rates)

    path, times_s, result = [PANDA_REST], [], None
    for cycle in range(CYCLES):
        graph[clock], graph[states[0]] = cycle * STEP_S, path[-1]
        result = graph.optimize(method="alspg", warm_start=result, constraint_tolerance=5e-4)
        path.append(step(path[-1], graph[commands[0]]))
        times_s.append(result.total_time_s)
        for now, later in pairwise(commands):
            graph[now] = graph[later]

    offsets = np.array([hand_in_box(q, 0.0, k * STEP_S) for k, q in enumerate(path)])
    figures = {
        "hand beyond the box in m": np.abs(offsets).max() - HALF_SIZE_M,
        "least room to a joint limit in rad": np.min([path - PANDA_LOWER, PANDA_UPPER - path]),
        "median solve in ms": 1e3 * np.median(times_s),
    }
    return report(__doc__, arguments, figures, lambda figure: draw(figure, path, offsets))


def draw(figure, path, offsets):
    space, times_s = arm_space(figure, "The hand's path", 1, 2, 1), STEP_S * np.arange(len(path))
    space.plot(*np.transpose([panda_hand(angles) for angles in path]), color=BLUE, linewidth=1)
    for cycle in (30, 70):
        draw_arm(space, panda_frames(path[cycle])[0], alpha=0.6)
        centre = box_centre(times_s[cycle])
        draw_box(space, centre - HALF_SIZE_M, centre + HALF_SIZE_M)
    axes = figure.add_subplot(1, 2, 2, title="Hand from the box's centre", xlabel="time (s)")
    axes.axhspan(-HALF_SIZE_M, HALF_SIZE_M, color=GREEN, alpha=0.15)
    axes.plot(times_s, offsets)
    axes.legend(axes.lines, ["x (m)", "y (m)", "z (m)"], ncol=3, loc="upper center")
    axes.set_ylim(-0.05, 0.06)


if __name__ == "__main__":
    main()
