"""Inverse kinematics of a 7-axis arm within its joint limits: hand in a box, pointing one way."""

import numpy as np
from arms import PANDA_LOWER, PANDA_REST, PANDA_UPPER, panda_frames, panda_hand, panda_pointing
from pictures import BLUE, GREY, arm_space, draw_arm, draw_box, report

import fg_control as fg

CENTRE, HALF_SIZE_M = np.array([0.12, 0.1, 0.2]), 0.04
POINTING, POINTING_CHORD = np.array([0.6, 0.0, -0.8]), 0.1


def build(start, centre, pointing):
    graph = fg.Graph()
    angles = graph.add_variable(start)
    graph.add_factor(fg.factors.prior, angles, start)
    graph.add_membership(None, angles, region=fg.sets.Box(PANDA_LOWER, PANDA_UPPER))
    box = fg.sets.Box(centre - HALF_SIZE_M, centre + HALF_SIZE_M)
    graph.add_membership(panda_hand, angles, region=box)
    graph.add_membership(panda_pointing, angles, region=fg.sets.Ball(pointing, POINTING_CHORD))
    return graph, angles


def main(arguments=None):
    graph, variable = build(PANDA_REST, CENTRE, POINTING)
    result = graph.optimize(method="alspg")
    angles = graph[variable]
    figures = {
        "hand beyond the box in m": np.abs(panda_hand(angles) - CENTRE).max() - HALF_SIZE_M,
        "pointing error": np.linalg.norm(panda_pointing(angles) - POINTING),
        "least room to a joint limit in rad": np.min([angles - PANDA_LOWER, PANDA_UPPER - angles]),
        "evaluations": result.evaluations,
    }
    return report(__doc__, arguments, figures, lambda figure: draw(figure, angles))


def draw(figure, angles):
    space = arm_space(figure, "From rest (grey) into the box", 1, 2, 1)
    draw_arm(space, panda_frames(PANDA_REST)[0], GREY)
    draw_arm(space, panda_frames(angles)[0])
    draw_box(space, CENTRE - HALF_SIZE_M, CENTRE + HALF_SIZE_M)
    joints = np.arange(1, 8)
    axes = figure.add_subplot(1, 2, 2, title="Joints in their limits", xlabel="joint", ylabel="rad")
    axes.bar(joints, PANDA_UPPER - PANDA_LOWER, 0.4, bottom=PANDA_LOWER, color=GREY)
    axes.plot(joints, angles, "o", color=BLUE)
    axes.set_ylim(-3.4, 4.0)


if __name__ == "__main__":
    main()
