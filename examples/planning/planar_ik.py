"""Inverse kinematics of a planar arm: the least motion that puts its hand into a set."""

import numpy as np
from arms import PLANAR_LIMIT_RAD, PLANAR_REST, planar_hand, planar_joints
from pictures import GREEN, GREY, draw_arm, plane, rectangle, report

import fg_control as fg

TARGETS = {
    "point": fg.sets.Ball([1.5, 0.3], 0.0),
    "half-plane": fg.sets.HalfSpace([-0.4, 1.0], 0.2),
    "ring": fg.sets.Shell([1.2, 0.2], 0.4, 0.6),
    "rectangle": fg.sets.RotatedBox([-0.9, 1.0], [1.0, 0.5], 0.5),
}


def reach(target):
    graph = fg.Graph()
    angles = graph.add_variable(PLANAR_REST)
    graph.add_factor(fg.factors.prior, angles, PLANAR_REST)
    graph.add_membership(None, angles, region=fg.sets.Box(-PLANAR_LIMIT_RAD, PLANAR_LIMIT_RAD))
    graph.add_membership(planar_hand, angles, region=target)
    graph.optimize(method="alspg")
    return graph[angles]


def main(arguments=None):
    poses = {name: reach(target) for name, target in TARGETS.items()}
    figures = {}
    for name, target in TARGETS.items():
        hand = planar_hand(poses[name])
        figures[f"distance to the {name} in m"] = np.linalg.norm(target.project(hand) - hand)
    return report(__doc__, arguments, figures, lambda figure: draw(figure, poses), (11, 3))


def draw(figure, poses):
    panels = [plane(figure, name, 1, 4, index + 1) for index, name in enumerate(poses)]
    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 80))
    ring = 1.2 + 0.2j + np.append(0.6 * turn, 0.4 * turn[::-1])
    shade = {"color": GREEN, "alpha": 0.4, "linewidth": 0}
    panels[0].plot(1.5, 0.3, "o", color=GREEN, markersize=12)
    panels[1].fill([-2, 3, 3, -2], [-0.6, 1.4, -1, -1], **shade)
    panels[2].fill(ring.real, ring.imag, **shade)
    panels[3].fill(*rectangle([-0.9, 1.0], [1.0, 0.5], 0.5).T, **shade)
    for axes, angles in zip(panels, poses.values(), strict=True):
        draw_arm(axes, planar_joints(PLANAR_REST), GREY)
        draw_arm(axes, planar_joints(angles))
        axes.set(xlim=(-1.6, 2.2), ylim=(-0.6, 2.4))


if __name__ == "__main__":
    main()
