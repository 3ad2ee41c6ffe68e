"""Writes a graph as a g2o file."""

import logging
from collections.abc import Iterator
from functools import cache

import numpy as np

from fg_control.core.graph.graph import Graph
from fg_control.core.graph.saving.files import replace_file
from fg_control.core.pose_graphs.g2o_tags import (
    FIX,
    LANDMARK_BASE,
    OFFSET,
    TAGS,
    Spread,
    is_point,
    numbers_from,
)
from fg_control.core.problem.elements import Factor, Role
from fg_control.core.text import FilePath
from fg_control.errors import InputError

_NAMES = {(tag.function, tag.vertices): name for name, tag in reversed(TAGS.items())}

_logger = logging.getLogger(__name__)
_upper_triangle = cache(np.triu_indices)


def write_g2o(graph: Graph, path: FilePath) -> None:
    """Write poses, landmarks and their `between`, `landmark` and pose `prior` factors.

    Anything else is refused, and an existing file is replaced only by a complete one.
    """
    text = "".join(f"{line}\n" for line in _lines(graph))
    if any(factor.kind.loss for factor in graph._factors.values()):
        _logger.warning("%s: the format has no place for losses, so they are left out", path)
    replace_file(path, text.encode("ascii"))


def _lines(graph: Graph) -> Iterator[str]:
    names = {key: _edge_name(key, factor) for key, factor in graph._factors.items()}
    ids = _file_ids(graph)
    if any(TAGS[name].has_offset for name in names.values()):
        yield f"{OFFSET} 0 0 0 0 0 0 0 1"
    for key, variable in sorted(graph._variables.items()):
        if (name := _NAMES.get((None, (variable.manifold,)))) is None:
            raise InputError(f"g2o has no vertex for variable {key} ({variable.manifold.name})")
        yield _line(name, ids[key], *numbers_from(variable.manifold, variable.coordinates))
    yield from (_line(FIX, key) for key in graph.variable_ids() if graph.is_fixed(key))
    for key, factor in graph._factors.items():
        tag, root = TAGS[names[key]], factor.root_information
        information = root.T @ root if root.ndim == 2 else np.diag(root**2)
        noise = 1 / root if tag.spread is Spread.SIGMAS else information[_upper_triangle(len(root))]
        yield _line(
            names[key],
            *map(ids.__getitem__, factor.variables),
            *[0] * tag.has_offset,
            *numbers_from(tag.value, factor.data[0]),
            *noise.tolist(),
        )


def _file_ids(graph: Graph) -> dict[int, int]:
    """Landmarks go back to the ids that they shared with poses."""
    ids = {key: key for key in graph._variables}
    points = {key for key, variable in graph._variables.items() if is_point(variable.manifold)}
    shared = {key: key - LANDMARK_BASE for key in points}
    if min(shared.values(), default=-1) >= 0 and (ids.keys() - points) & set(shared.values()):
        ids.update(shared)
    return ids


def _edge_name(key: int, factor: Factor) -> str:
    residual = factor.kind.residual
    for (function, vertices), name in _NAMES.items():
        is_match = function is residual.function and vertices == residual.variables
        if TAGS[name].spread is Spread.SIGMAS:
            is_match &= not factor.kind.correlated and bool(factor.root_information.all())
        if is_match and factor.kind.role is Role.COST:
            return name
    raise InputError(
        f"g2o has no edge for factor {key} ({residual.name}). It holds the costs between, "
        "landmark and prior, on SE2 and SE3 poses"
    )


def _line(*fields: object) -> str:
    return " ".join(map(str, fields))
