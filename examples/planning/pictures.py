"""The command line and the drawing that the planning examples share."""

import argparse
from itertools import combinations, product

import numpy as np

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#e08a00", "#009e73", "#b8bec6"


def report(description, arguments, figures, draw, size=(8.0, 4.0)):
    """Print the figures. With --plot FILE, save what `draw` puts on a Matplotlib figure."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--plot", metavar="FILE", help="save a picture")
    file = parser.parse_args(arguments).plot
    for name, value in figures.items():
        print(f"{name}: {value:.4g}")
    if file:
        from matplotlib.figure import Figure

        figure = Figure(figsize=size, layout="constrained")
        draw(figure)
        figure.savefig(file, dpi=80)
    return figures


def plane(figure, title, *place):
    """Axes with x and y in metres, to the same scale."""
    return figure.add_subplot(*place, title=title, aspect="equal", xlabel="x (m)", ylabel="y (m)")


def rectangle(centre, size, angle=0.0):
    """The corners, anticlockwise."""
    x, y = (np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * size / 2).T
    cos, sin = np.cos(angle), np.sin(angle)
    return np.column_stack([cos * x - sin * y, sin * x + cos * y]) + centre


def draw_arm(axes, joints, colour=BLUE, **style):
    axes.plot(*joints.T, "o-", color=colour, linewidth=3, markersize=4, **style)


def draw_box(axes, lower, upper):
    corners = np.array(list(product(*zip(lower, upper, strict=True))))
    for first, second in combinations(corners, 2):
        if np.count_nonzero(first != second) == 1:
            axes.plot(*np.transpose([first, second]), color=GREEN, linewidth=1)


def arm_space(figure, title, *place):
    axes = figure.add_subplot(*place, projection="3d", title=title)
    axes.set(xlim=(-0.2, 0.7), ylim=(-0.45, 0.45), zlim=(0, 0.9), box_aspect=(1, 1, 1))
    axes.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
    return axes
