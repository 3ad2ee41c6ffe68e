"""A planning graph's constraints, written without projections for solvers that take none."""

from collections.abc import Callable
from functools import cache, reduce

import numpy as np
import parking

import fg_control as fg
from fg_control.core.problem.membership import itself
from fg_control.records import Array

_AT_LEAST_ZERO = fg.sets.Box(lower=0.0)
# The outward normals of a box's left, bottom, right and top.
_SIDES = np.vstack([-np.eye(2), np.eye(2)])


def _in_box(value: Array, lower: Array, upper: Array) -> Array:
    return np.concatenate([value - lower, upper - value])


def _in_ball(value: Array, centre: Array, radius: float) -> Array:
    return (radius**2 - (value - centre) @ (value - centre)) / (2 * radius)


def _beside_rectangle(value: Array, centre: Array, half: Array, axes: Array) -> Array:
    return fg.maximum(*(np.abs((value - centre) @ axes) - half))


def _apart(gaps: Array) -> Array:
    return reduce(fg.maximum, reduce(fg.minimum, gaps.reshape(8, 4).T)) - parking.GAP_M


@cache
def _composed(outer: Callable, inner: Callable, count: int) -> Callable:
    return lambda *arguments: outer(inner(*arguments[:count]), *arguments[count:])


def _inequality_for(region: fg.sets.Set) -> tuple[Callable, tuple]:
    if isinstance(region, fg.sets.Box):
        return _in_box, (region._lower, region._upper)
    if isinstance(region, fg.sets.Ball):
        return _in_ball, (region._centre, region._radius)
    if isinstance(region, fg.sets.Outside):
        (box,) = region._obstacles
        return _beside_rectangle, (box._centre, box._half, box._axes)
    return _apart, ()


def _point_distance(state: Array, dual: Array, centre: Array, half: Array, axes: Array) -> Array:
    return (_SIDES @ ((state[:2] - centre) @ axes) - np.tile(half, 2)) @ dual


def _unit_normal(dual: Array) -> Array:
    normal = dual[:4] @ _SIDES
    return normal @ normal - 1


def _car_distance(state: Array, dual: Array, block: Array) -> Array:
    offsets, own = (box * [-1, -1, 1, 1] for box in (block, parking.CAR))
    return (_SIDES @ state[:2] - offsets) @ dual[:4] - own @ dual[4:] - parking.GAP_M


def _car_balance(state: Array, dual: Array) -> Array:
    return dual[4:] @ _SIDES + parking.axes_of(state) @ (dual[:4] @ _SIDES)


def _add_dual_form(graph: fg.Graph, state: int, region: fg.sets.Set, data: tuple) -> None:
    """OBCA (Zhang, Liniger and Borrelli). The duals start at the best separating side."""
    value = graph[state]
    if isinstance(region, fg.sets.Outside):
        data = _inequality_for(region)[1]
        guesses, distance = np.eye(4), _point_distance
    else:
        axes = parking.axes_of(value)
        normals = np.vstack([_SIDES, _SIDES @ axes])
        guesses = np.maximum(np.hstack([normals @ _SIDES.T, -normals @ axes.T @ _SIDES.T]), 0.0)
        distance = _car_distance
    dual = graph.add_variable(max(guesses, key=lambda guess: distance(value, guess, *data)))
    graph.add_membership(None, dual, region=_AT_LEAST_ZERO)
    graph.add_inequality(distance, [state, dual], *data)
    graph.add_equality(_unit_normal, dual)
    if distance is _car_distance:
        graph.add_equality(_car_balance, [state, dual])


def without_projections(graph: fg.Graph, keep_bounds: bool = False, dual: bool = False) -> fg.Graph:
    """Each set becomes an inequality. With `keep_bounds`, boxes on variables stay; with `dual`,
    obstacles take the smooth dual form, and otherwise the signed distance along the best side."""
    plain = graph.copy()
    for key, factor in graph._factors.items():
        info = graph.factor(key)
        regions = [piece.region for piece in factor.pieces]
        is_bound = info.function is itself and isinstance(regions[0], fg.sets.Box)
        if not regions or (keep_bounds and is_bound):
            continue
        plain.remove_factors(key)
        for region in regions:
            if dual and isinstance(region, fg.sets.Outside | parking.Apart):
                _add_dual_form(plain, info.variables[0], region, info.data)
                continue
            outer, data = _inequality_for(region)
            function = _composed(outer, info.function, len(info.variables) + len(info.data))
            plain.add_inequality(function, info.variables, *info.data, *data)
    return plain
