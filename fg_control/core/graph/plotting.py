"""Draws a graph's poses and landmarks."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from fg_control.core.graph.store import POSE_NAMES
from fg_control.core.optional import require
from fg_control.core.problem.elements import Factor, Variable
from fg_control.errors import InputError
from fg_control.records import Array

_POSITION_LENGTHS = {"SE2": 2, "SE3": 3, "array[2]": 2, "array[3]": 3}
_MOST_HEADINGS = 100


def plot_graph(
    variables: Mapping[int, Variable],
    factors: Mapping[int, Factor],
    chosen: Mapping[int, Variable] | None,
    axes: Any,
) -> Any:
    """Draw `chosen`, or whatever looks like a place. 3-D graphs on 2-D axes are seen from above."""
    shown = _places(variables, factors) if chosen is None else chosen
    if not shown or any(v.manifold.name not in _POSITION_LENGTHS for v in shown.values()):
        raise InputError("only SE2 and SE3 poses, and points of 2 or 3 numbers, can be plotted")
    if axes is None:
        is_spatial = any(_POSITION_LENGTHS[v.manifold.name] == 3 for v in shown.values())
        figure = require("matplotlib.pyplot").figure()
        axes = figure.add_subplot(projection="3d" if is_spatial else None)
    width = 3 if axes.name == "3d" else 2
    position = {key: _position(variable)[:width] for key, variable in shown.items()}
    poses = [key for key in sorted(shown) if shown[key].manifold.name in POSE_NAMES]
    points = sorted(shown.keys() - poses)
    fixed = [key for key in shown if shown[key].fixed]

    gap, neighbours = np.full(width, np.nan), set(pairwise(poses))
    lines: dict[str, list[Array]] = {"observation": [], "loop closure": [], "odometry": []}
    for factor in factors.values():
        for first, second in pairwise(sorted(key for key in factor.variables if key in shown)):
            label = "odometry" if (first, second) in neighbours else "loop closure"
            if not all(shown[key].manifold.name in POSE_NAMES for key in (first, second)):
                label = "observation"
            lines[label] += [position[first], position[second], gap]
    for (label, rows), color in zip(lines.items(), ("0.75", "C1", "C0"), strict=True):
        if rows:
            axes.plot(*np.array(rows).T, color=color, linewidth=0.7, label=label)
    for label, keys, style in (
        ("pose", poses, {"marker": ".", "color": "C0", "markersize": 2}),
        ("point", points, {"marker": "*", "color": "C2"}),
        ("fixed", fixed, {"marker": "s", "color": "C3", "fillstyle": "none"}),
    ):
        if keys:
            axes.plot(*np.array([position[key] for key in keys]).T, " ", label=label, **style)
    if 0 < len(poses) <= _MOST_HEADINGS:
        length = np.ptp(np.array(list(position.values())), axis=0).max() / 20 or 1.0
        ticks = [
            (position[k], position[k] + length * _heading(shown[k])[:width], gap) for k in poses
        ]
        axes.plot(*np.concatenate(ticks).T, color="k", linewidth=1, label="heading")
    axes.set(**{f"{name}label": name for name in "xyz"[:width]})
    if width == 3:
        axes.set_box_aspect(np.ptp(np.reshape(axes.get_w_lims(), (3, 2)), axis=1))
    else:
        axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="upper right", fontsize="small")
    return axes


def _places(
    variables: Mapping[int, Variable], factors: Mapping[int, Factor]
) -> dict[int, Variable]:
    """A vector counts as a landmark, not a velocity, if a factor ties it to one pose alone."""
    candidates = {key: v for key, v in variables.items() if v.manifold.name in _POSITION_LENGTHS}
    poses = {key for key, variable in candidates.items() if variable.manifold.name in POSE_NAMES}
    if not poses:
        return candidates
    pairs = (factor.variables for factor in factors.values() if len(factor.variables) == 2)
    seen = poses.union(*(pair for pair in pairs if not poses.isdisjoint(pair)))
    return {key: variable for key, variable in candidates.items() if key in seen}


def _position(variable: Variable) -> Array:
    length = _POSITION_LENGTHS[variable.manifold.name]
    return np.append(variable.coordinates[:length], [0.0] * (3 - length))


def _heading(pose: Variable) -> Array:
    """The x axis. The last row of a planar pose's matrix gives it a height of zero."""
    return np.asarray(pose.manifold.unflatten(pose.coordinates).matrix()[:3, 0])
