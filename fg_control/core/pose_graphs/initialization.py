"""Chordal initialization: starting values for poses that need no starting values themselves.

Rotation matrices are fitted as if they were free matrices, and projected back to rotations. With
those known, the translations are a linear problem too (Carlone et al., ICRA 2015).
"""

from collections import defaultdict

import numpy as np
from scipy.spatial.transform import Rotation

from fg_control.core.factors.generic import between, prior
from fg_control.core.geometry.manifold import Manifold
from fg_control.core.graph.graph import Graph
from fg_control.core.linear.structure import analyse
from fg_control.core.linear.system import Rows
from fg_control.core.pose_graphs.g2o_tags import PLANAR, SPATIAL, seen_point
from fg_control.core.problem.connectivity import part_labels
from fg_control.core.problem.elements import Factor
from fg_control.core.problem.problem import linear_system
from fg_control.records import Array


def initialize_poses(graph: Graph) -> bool:
    """Compute the free poses and landmarks from their measurements, if that lowers the cost.

    It uses the `between` and `prior` factors on SE2 and SE3, and the `landmark` factors. Returns
    whether the graph took the new values.
    """
    candidate = graph.copy()
    for manifold in (PLANAR, SPATIAL):
        _place_poses(candidate, manifold)
    _place_landmarks(candidate)
    if not candidate.cost() < graph.cost():
        return False
    for key, variable in candidate._variables.items():
        graph._variables[key].coordinates = variable.coordinates
    graph._note_edits(candidate._variables)
    return True


def _place_poses(graph: Graph, manifold: Manifold) -> None:
    edges = [
        factor
        for factor in graph._factors.values()
        if factor.kind.residual.function in (between, prior)
        and factor.kind.residual.variables[0] is manifold
    ]
    if not edges:
        return
    keys = sorted({key for edge in edges for key in edge.variables})
    poses = [graph._variables[key] for key in keys]
    # Node 0 is the world, from which a prior measures its pose.
    node_of = {key: node for node, key in enumerate(keys, start=1)}
    pairs = np.array([[0, *map(node_of.__getitem__, edge.variables)][-2:] for edge in edges])
    is_held = _held(np.array([True, *(pose.fixed for pose in poses)]), pairs)
    side = 2 if manifold is PLANAR else 3
    rotations, translations = _split(np.array([pose.coordinates for pose in poses]), side)
    rotations = np.concatenate([[np.eye(side)], rotations])
    translations = np.concatenate([[np.zeros(side)], translations])
    turns, moves = _split(np.array([edge.data[0] for edge in edges]), side)
    weights = np.array([_information_diagonal(edge) for edge in edges])

    transposed = rotations.transpose(0, 2, 1), turns.transpose(0, 2, 1)
    fitted = _fit(*transposed, np.zeros_like(turns), pairs, weights[:, side:], is_held)
    left, _, right = np.linalg.svd(fitted.transpose(0, 2, 1))
    left[:, :, -1] *= np.sign(np.linalg.det(left @ right))[:, None]
    rotations = left @ right

    moves = np.einsum("nij,nj->ni", rotations[pairs[:, 0]], moves)[:, None]
    ones = np.ones((len(edges), 1, 1))
    translations = _fit(translations[:, None], ones, moves, pairs, weights[:, :side], is_held)[:, 0]
    if side == 2:
        coordinates = np.column_stack([translations, rotations[:, :, 0]])
    else:
        coordinates = np.column_stack([translations, Rotation.from_matrix(rotations).as_quat()])
    for pose, row, held in zip(poses, coordinates[1:], is_held[1:], strict=True):
        if not held:
            pose.coordinates = row


def _held(is_fixed: Array, pairs: Array) -> Array:
    """The fixed nodes, and the first node of each part that has none."""
    labels = part_labels(len(is_fixed), pairs)
    parts, firsts = np.unique(labels, return_index=True)
    is_held = is_fixed.copy()
    is_held[firsts[~np.isin(parts, labels[is_fixed])]] = True
    return is_held


def _split(coordinates: Array, side: int) -> tuple[Array, Array]:
    if side == 3:
        return Rotation.from_quat(coordinates[:, 3:]).as_matrix(), coordinates[:, :3]
    cosine, sine = coordinates[:, 2:].T
    return np.stack([cosine, -sine, sine, cosine], axis=1).reshape(-1, 2, 2), coordinates[:, :2]


def _information_diagonal(edge: Factor) -> Array:
    squares = edge.root_information**2
    return np.asarray(squares.sum(axis=0) if squares.ndim == 2 else squares)


def _fit(
    blocks: Array, maps: Array, offsets: Array, pairs: Array, weights: Array, is_held: Array
) -> Array:
    """The blocks X, of which some are held, that best meet X[j] = map X[i] + offset."""
    if is_held.all():
        return blocks
    _, height, width = blocks.shape
    structure = analyse(
        np.full((~is_held).sum(), height),
        [np.where(is_held, -1, np.cumsum(~is_held) - 1)[pairs]],
        [],
    )
    unknowns = np.full((len(blocks), height), structure.size)
    unknowns[~is_held] = structure.first_unknown[:, None] + np.arange(height)
    # A row has an entry for each row of X[i], and one for its own row of X[j].
    first, second = pairs.T
    columns = np.dstack([unknowns[first][:, None].repeat(height, axis=1), unknowns[second]])
    starts = np.arange(0, columns.size + 1, height + 1)
    system = linear_system(structure, Rows(starts, columns.ravel(), np.full(len(starts) - 1, -1)))
    system.may_round = True
    system.jacobian[:] = np.dstack([-maps, np.ones((len(pairs), height))]).ravel()
    weight = weights.mean(axis=1)
    # An edge without information must still hold its part together.
    system.weights[:] = np.maximum(weight / (weight.max() or 1.0), 1e-9).repeat(height)
    system.factorize()
    fitted = blocks * is_held[:, None, None]
    errors = fitted[second] - maps @ fitted[first] - offsets
    for column in range(width):
        system.targets[:] = errors[:, :, column].ravel()
        system.solve()
        fitted[:, :, column] += system.solution[unknowns]
    return np.asarray(fitted)


def _place_landmarks(graph: Graph) -> None:
    sightings: dict[int, list[Array]] = defaultdict(list)
    for factor in graph._factors.values():
        if (seen := seen_point(factor)) is not None and not graph.is_fixed(factor.variables[1]):
            sightings[factor.variables[1]].append(graph[factor.variables[0]] @ seen)
    for point, positions in sightings.items():
        graph._variables[point].coordinates = np.median(positions, axis=0)
