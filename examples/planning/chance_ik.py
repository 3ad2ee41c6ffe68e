"""Inverse kinematics that keeps the hand below an uncertain line with a probability of 80 %.

The line is a · hand = 0, with a Gaussian a. With z the normal quantile of the probability, the
constraint is z |Σ^½ hand| ≤ −μ · hand: a second-order cone.
"""

from statistics import NormalDist

import numpy as np
from arms import PLANAR_REST, planar_hand, planar_joints
from pictures import GREEN, GREY, draw_arm, plane, report

import fg_control as fg

PROBABILITY = 0.8
MEAN, COVARIANCE = np.array([-0.6, 1.0]), np.array([[0.04, 0.005], [0.005, 0.01]])


def spread_and_margin(angles, root, mean):
    hand = planar_hand(angles)
    return np.append(root @ hand, -mean @ hand)


def main(arguments=None):
    root = NormalDist().inv_cdf(PROBABILITY) * np.linalg.cholesky(COVARIANCE).T
    graph = fg.Graph()
    angles = graph.add_variable(PLANAR_REST)
    graph.add_factor(fg.factors.prior, angles, PLANAR_REST)
    graph.add_membership(spread_and_margin, angles, root, MEAN, region=fg.sets.Cone())
    graph.optimize(method="alspg")

    normals = np.random.default_rng(0).multivariate_normal(MEAN, COVARIANCE, 10_000)
    figures = {"share of draws satisfied": np.mean(normals @ planar_hand(graph[angles]) <= 0)}
    return report(__doc__, arguments, figures, lambda f: draw(f, graph[angles], normals), (5, 4.5))


def draw(figure, angles, normals):
    axes = plane(figure, "Below 80 % of the lines")
    for a, b in normals[:150]:
        axes.plot([0, 3], [0, -3 * a / b], color=GREEN, alpha=0.15, linewidth=1)
    draw_arm(axes, planar_joints(PLANAR_REST), GREY)
    draw_arm(axes, planar_joints(angles))
    axes.set(xlim=(-0.3, 2.6), ylim=(-0.2, 2.4))


if __name__ == "__main__":
    main()
