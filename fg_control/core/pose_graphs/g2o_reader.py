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
from fg_control.core.graph.rows import factors_of
from fg_control.core.graph.store import POSE_NAMES
from fg_control.core.pose_graphs.chaining import chain_missing_values
from fg_control.core.pose_graphs.g2o_noise import edge_roots
from fg_control.core.pose_graphs.g2o_syntax import Lines, line_error, parse
from fg_control.core.pose_graphs.g2o_tags import (
    FIX,
    LANDMARK_BASE,
    OFFSET,
    SPATIAL,
    TAGS,
    Tag,
    is_point,
)
from fg_control.core.problem.connectivity import connected_parts
from fg_control.core.problem.elements import Factor, FactorKind, Role, Variable
from fg_control.core.problem.losses import Loss, checked_loss
from fg_control.core.problem.residual import traced_residual
from fg_control.core.solvers.diagnosis import listed
from fg_control.core.text import FilePath
from fg_control.errors import InputError
from fg_control.records import Array

_logger = logging.getLogger(__name__)


def read_g2o(path: FilePath, *, loop_loss: Loss | None = None, anchor: bool = True) -> Graph:
    """Read a 2-D or 3-D pose graph in g2o's, TORO's or GTSAM's format.

    Variables keep the file's ids, and factors its order. If poses and landmarks share ids, each
    landmark gets GTSAM's key for it, which is `(ord("l") << 56) + id`.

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
    graph._insert_variables(variables)
    graph._insert_factors(factors)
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
        self._part_landmarks()
        self._manifolds = self._vertex_manifolds()

    def _part_landmarks(self) -> None:
        """Give the landmarks ids of their own, if any has that of a pose."""
        poses: set[int] = set()
        points: set[int] = set()
        for name, lines in self._lines.items():
            for place, manifold in enumerate(TAGS[name].vertices):
                (points if is_point(manifold) else poses).update(ids[place] for ids in lines.ids)
        if poses.isdisjoint(points):
            return
        _logger.warning(
            "%s: poses and landmarks share ids, so landmark i is variable %d + i, as in GTSAM",
            self._path,
            LANDMARK_BASE,
        )
        for name, lines in self._lines.items():
            for place, manifold in enumerate(TAGS[name].vertices):
                if is_point(manifold):
                    lines.ids = [_as_landmark(ids, place) for ids in lines.ids]
        # An id that both have fixes the pose.
        moved = {key: key + LANDMARK_BASE for key in points - poses}
        self._fixes.ids = [tuple(moved.get(key, key) for key in ids) for ids in self._fixes.ids]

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
        roots = edge_roots(self._path, tag, lines)
        if tag.has_offset:
            self._remove_offsets(tag, lines, roots)
        residual = traced_residual(tag.function, tag.vertices, (tag.value,))
        group = "odometry" if tag.function is between else residual.name
        group = "landmark" if is_point(tag.value) else group
        ids = [each[: len(tag.vertices)] for each in lines.ids]
        kind = FactorKind(residual, Role.COST, True, None, group)
        factors = factors_of(kind, ids, [lines.coordinates], roots)
        if tag.function is between:
            loop_closure = kind._replace(group="loop_closure", loss=self._loop_loss)
            for factor, pair in zip(factors, ids, strict=True):
                if pair not in successive and pair[::-1] not in successive:
                    factor.kind = loop_closure
        yield from zip(lines.numbers, factors, strict=True)

    def _remove_offsets(self, tag: Tag, lines: Lines, roots: Array) -> None:
        for row, (number, ids) in enumerate(zip(lines.numbers, lines.ids, strict=True)):
            if (sensor := self._offsets.get(ids[-1])) is None:
                raise line_error(self._path, number, f"no {OFFSET} line defines {ids[-1]}")
            if sensor._coordinates[:6].any():
                moved = _in_body_frame(tag, sensor, lines.coordinates[row], roots[row])
                lines.coordinates[row], roots[row] = moved


def _as_landmark(ids: tuple[int, ...], place: int) -> tuple[int, ...]:
    return (*ids[:place], ids[place] + LANDMARK_BASE, *ids[place + 1 :])


def _in_body_frame(tag: Tag, sensor: SE3, measured: Array, root: Array) -> tuple[Array, Array]:
    """The same measurement and root information, had the sensor sat at the body's origin."""
    back = sensor.inverse()
    turn = back.rotation.matrix()
    if tag.function is not prior:
        return sensor @ measured, np.asarray(np.linalg.qr(root @ turn, mode="r"))
    adjoint = np.block([[turn, skew(back.translation) @ turn], [np.zeros((3, 3)), turn]])
    pose = SPATIAL.flatten(SPATIAL.unflatten(measured) @ back)
    return pose, np.asarray(np.linalg.qr(root @ adjoint, mode="r"))
