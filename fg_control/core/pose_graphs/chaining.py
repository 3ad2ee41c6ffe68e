"""Dead reckoning: places the vertices that a file gives no values."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence

import numpy as np

from fg_control.core.geometry.manifold import Manifold
from fg_control.core.graph.store import POSE_NAMES
from fg_control.core.pose_graphs.g2o_tags import seen_point
from fg_control.core.problem.elements import Factor, Variable
from fg_control.records import Array


def chain_missing_values(variables: Mapping[int, Variable], factors: Sequence[Factor]) -> None:
    """Fill in empty coordinates, along odometry wherever that reaches."""
    if all(variable.coordinates.size for variable in variables.values()):
        return
    edges_at: dict[int, list[Factor]] = defaultdict(list)
    for factor in factors:
        first = variables[factor.variables[0]]
        if factor.kind.group == "prior" and not first.coordinates.size:
            first.coordinates = factor.data[0]
        for key in factor.variables[: 1 if factor.kind.group == "landmark" else 2]:
            edges_at[key].append(factor)
    _spread([key for key, v in variables.items() if v.coordinates.size], variables, edges_at)
    for key, variable in variables.items():
        if not variable.coordinates.size and variable.manifold.name in POSE_NAMES:
            variable.coordinates = _identity(variable.manifold)
            _spread([key], variables, edges_at)


def _identity(manifold: Manifold) -> Array:
    return np.array([0.0, 0.0, 1.0, 0.0] if manifold.name == "SE2" else [0.0] * 6 + [1.0])


def _spread(
    known: list[int], variables: Mapping[int, Variable], edges_at: Mapping[int, list[Factor]]
) -> None:
    pending: deque[tuple[int, Factor]] = deque()

    def reach_out(key: int) -> None:
        for edge in edges_at[key]:
            (pending.appendleft if edge.kind.group == "odometry" else pending.append)((key, edge))

    for key in known:
        reach_out(key)
    while pending:
        source, edge = pending.popleft()
        is_forward = edge.variables[0] == source
        target = edge.variables[-1 if is_forward else 0]
        origin, reached = variables[source], variables[target]
        if not reached.coordinates.size:
            point = seen_point(edge)
            step = reached.manifold.unflatten(edge.data[0] if point is None else point)
            pose = origin.manifold.unflatten(origin.coordinates)
            value = pose @ (step if is_forward else step.inverse())
            reached.coordinates = reached.manifold.flatten(value)
            reach_out(target)
