"""Builds a graph from a g2o file."""

import logging
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fg_control.core.factors.generic import between, prior
from fg_control.core.geometry.group import skew
from fg_control.core.geometry.manifold import Manifold
from fg_control.core.geometry.pose import SE3
from fg_control.core.graph.graph import Graph
from fg_control.core.graph.store import POSE_NAMES
from fg_control.core.pose_graphs.chaining import chain_missing_values
from fg_control.core.pose_graphs.g2o_syntax import Lines, line_error, parse
from fg_control.core.pose_graphs.g2o_tags import FIX, OFFSET, SPATIAL, TAGS, Tag
from fg_control.core.problem.connectivity import connected_parts
from fg_control.core.problem.elements import Factor, FactorKind, Role, Variable
from fg_control.core.problem.losses import Loss, checked_loss
from fg_control.core.problem.noise import Noise, root_information
from fg_control.core.problem.residual import traced_residual
from fg_control.core.solvers.diagnosis import listed
from fg_control.core.text import FilePath
from fg_control.errors import InputError
from fg_control.records import Array

_logger = logging.getLogger(__name__)


def read_g2o(path: FilePath, *, loop_loss: Loss | None = None, anchor: bool = True) -> Graph:
    """Read a 2-D or 3-D pose graph. Variables keep the file's ids, and factors its order.

    Factors fall into the groups "odometry" (between successive poses), "loop_closure",
    "landmark" and "prior"; `loop_loss` is for the loop closures. A vertex without a line is
    placed by chaining edges. `anchor` fixes the first pose of every part that has neither a
    `FIX` line nor a prior, and so could be anywhere.
    """
    reader = _Reader(path, checked_loss(loop_loss))
    variables, factors = reader.variables(), reader.factors()
    if not variables:
        raise InputError(f"{path}: holds no vertices and no edges")
    missing = [key for key, variable in variables.items() if not variable.coordinates.size]
    if 0 < len(missing) < len(variables):
        _logger.warning("%s: vertices %s have no line, so edges place them", path, listed(missing))
    chain_missing_values(variables, factors)
    graph = Graph()
    for key, variable in variables.items():
        graph._insert_variable(key, variable)
    for factor in factors:
        graph._insert_factor(factor)
    if anchor:
        _anchor(variables, factors)
    return graph


def _anchor(variables: dict[int, Variable], factors: list[Factor]) -> None:
    for members, links in connected_parts(variables, dict(enumerate(factors))):
        has_prior = any(factor.kind.group == "prior" for factor in links.values())
        if not (has_prior or any(variable.fixed for variable in members.values())):
            first = min(members.values(), key=lambda v: v.manifold.name not in POSE_NAMES)
            first.fixed = True


class _Reader:
    def __init__(self, path: FilePath, loop_loss: Loss | None) -> None:
        self._path, self._loop_loss = path, loop_loss
        self._lines = parse(path)
        self._fixes = self._lines.pop(FIX, Lines())
        self._offsets = {
            key: SPATIAL.unflatten(coordinates)
            for key, coordinates in self._defined([OFFSET], "offset").items()
        }
        self._manifolds = self._vertex_manifolds()

    def _defined(self, names: list[str], meaning: str) -> dict[int, Array]:
        values: dict[int, Array] = {}
        for lines in (self._lines[name] for name in names if name in self._lines):
            for number, (key,), row in zip(
                lines.numbers, lines.ids, lines.coordinates, strict=True
            ):
                if key in values:
                    raise line_error(self._path, number, f"{meaning} {key} is defined twice")
                values[key] = row
        return values

    def _vertex_manifolds(self) -> dict[int, Manifold]:
        manifolds: dict[int, Manifold] = {}
        for name in (name for name in TAGS if name in self._lines):
            lines, vertices = self._lines[name], TAGS[name].vertices
            for number, ids in zip(lines.numbers, lines.ids, strict=True):
                if len(vertices) == 2 and ids[0] == ids[1]:
                    raise line_error(self._path, number, f"joins vertex {ids[0]} to itself")
                for key, manifold in zip(ids, vertices, strict=False):
                    if manifolds.setdefault(key, manifold) is not manifold:
                        cause = f"vertex {key} is {manifolds[key].name}, but {name} needs"
                        raise line_error(self._path, number, f"{cause} {manifold.name}")
        return dict(sorted(manifolds.items()))

    def variables(self) -> dict[int, Variable]:
        """By ascending id. A vertex without a line has no coordinates yet."""
        names = [name for name, tag in TAGS.items() if tag.vertices and not tag.function]
        values = self._defined(names, "vertex")
        variables = {
            key: Variable(manifold, values[key] if key in values else np.empty(0), False)
            for key, manifold in self._manifolds.items()
        }
        for number, ids in zip(self._fixes.numbers, self._fixes.ids, strict=True):
            for key in ids:
                if key not in variables:
                    raise line_error(self._path, number, f"there is no vertex {key} to fix")
                variables[key].fixed = True
        return variables

    def factors(self) -> list[Factor]:
        poses = [key for key, manifold in self._manifolds.items() if manifold.name in POSE_NAMES]
        successive = set(pairwise(poses))
        by_line = {
            number: factor
            for name, lines in self._lines.items()
            for number, factor in self._edges(TAGS[name], lines, successive)
        }
        return [by_line[number] for number in sorted(by_line)]

    def _edges(
        self, tag: Tag, lines: Lines, successive: set[tuple[int, int]]
    ) -> Iterator[tuple[int, Factor]]:
        if tag.function is None:
            return
        residual = traced_residual(tag.function, tag.vertices, (tag.value,))
        kind = FactorKind(residual, Role.COST, True, None, residual.name)
        odometry = kind._replace(group="odometry")
        loop_closure = kind._replace(group="loop_closure", loss=self._loop_loss)
        rows = zip(
            lines.numbers, lines.ids, lines.coordinates, self._roots(tag, lines), strict=True
        )
        for number, ids, measured, root in rows:
            if tag.has_offset:
                if ids[-1] not in self._offsets:
                    raise line_error(self._path, number, f"no {OFFSET} line defines {ids[-1]}")
                measured, root = _in_body_frame(tag, self._offsets[ids[-1]], measured, root)
            if tag.function is between:
                kind = odometry if ids in successive or ids[::-1] in successive else loop_closure
            yield number, Factor(kind, ids[: len(tag.vertices)], (measured,), root)

    def _roots(self, tag: Tag, lines: Lines) -> Array:
        side = tag.value.dimension
        matrices, (rows, columns) = np.zeros((len(lines.ids), side, side)), np.triu_indices(side)
        matrices[:, rows, columns] = matrices[:, columns, rows] = lines.rest
        try:
            return np.linalg.cholesky(matrices).transpose(0, 2, 1).copy()
        except np.linalg.LinAlgError:
            pass
        for number, matrix in zip(lines.numbers, matrices, strict=True):
            try:
                matrix[:] = root_information(Noise.from_information(matrix), side, "an edge")
            except InputError as error:
                raise line_error(self._path, number, str(error)) from None
        return matrices


def _in_body_frame(tag: Tag, sensor: SE3, measured: Array, root: Array) -> tuple[Array, Array]:
    """The same measurement and root information, had the sensor sat at the body's origin."""
    back = sensor.inverse()
    turn = back.rotation.matrix()
    if tag.function is not prior:
        return sensor @ measured, np.asarray(np.linalg.qr(root @ turn, mode="r"))
    adjoint = np.block([[turn, skew(back.translation) @ turn], [np.zeros((3, 3)), turn]])
    pose = SPATIAL.flatten(SPATIAL.unflatten(measured) @ back)
    return pose, np.asarray(np.linalg.qr(root @ adjoint, mode="r"))
