"""Symbolic analysis: which unknowns are eliminated together, and what they fill in."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fg_control.linear.ordering import coupled_pairs, elimination_order
from fg_control.records import Array

# The widest vector and the column block of frontal.c.
_ROW_PADDING = 8
_COLUMN_PADDING = 4


@dataclass(slots=True)
class _Front:
    nodes: list[int]
    border: set[int]
    pivots: int
    borders: int
    children: list["_Front"] = field(default_factory=list)
    index: int = 0


class Structure:
    """The fronts of a graph whose nodes are variables and then multipliers.

    Unknowns are numbered in elimination order: node n owns `dimensions[n]` of them, from
    `first_unknown[n]`. The arguments are those of `elimination_order`, but `cliques` leaves out
    the equalities: they tie their variables to their multiplier, not to each other.
    """

    def __init__(
        self, dimensions: Array, cliques: Sequence[Array], constraints: Sequence[Array]
    ) -> None:
        members = [row for batch in constraints for row in batch.tolist()]
        order = elimination_order(dimensions, [*cliques, *constraints], members)
        variable_count = len(dimensions) - len(members)
        ties = [
            (variable_count + index, variable)
            for index, row in enumerate(members)
            for variable in row
        ]
        pairs = coupled_pairs([*cliques, np.array(ties, dtype=np.intp).reshape(-1, 2)])
        rank = np.argsort(order)
        self._fronts, depths = _postorder(_group(dimensions[order].tolist(), rank[pairs]))

        self._depths = np.array(depths, dtype=np.intp)
        sequence = order[[node for front in self._fronts for node in front.nodes]]
        self.size = int(dimensions.sum())
        self.first_unknown = np.zeros(len(dimensions), dtype=np.intp)
        self.first_unknown[sequence] = _starts(dimensions[sequence])
        self.signs = np.repeat(np.where(sequence < variable_count, 1.0, -1.0), dimensions[sequence])

        # Ancestors keep their order in a postorder, so sorted ranks are sorted unknowns.
        border_nodes = order[[node for front in self._fronts for node in sorted(front.border)]]
        self.border = ranges(self.first_unknown[border_nodes], dimensions[border_nodes])
        self.children = np.array(
            [child.index for front in self._fronts for child in front.children], dtype=np.intp
        )

    def layout(self, row_numbers: Array, unknowns: Array) -> "Layout":
        """Give each listed row to the front that has its unknown, and each front its memory."""
        counts = [(front.pivots, front.borders, len(front.children)) for front in self._fronts]
        pivots, borders, children = np.array(counts, dtype=np.intp).reshape(-1, 3).T
        fronts = np.repeat(np.arange(len(pivots) + 1), np.append(pivots, 1))[unknowns]
        span = row_numbers.max(initial=0) + 1
        visits = np.sort(fronts * span + row_numbers)
        front_of_row, front_rows = np.divmod(visits[np.diff(visits, prepend=-1) > 0], span)
        rows = np.bincount(front_of_row, minlength=len(pivots) + 1)[:-1]
        strides = _round_up(pivots + borders, _ROW_PADDING)
        areas = strides * _round_up(pivots + borders, _COLUMN_PADDING)
        workspaces, workspace_size = self._stack(areas.tolist())
        columns = [
            *(_starts(pivots), pivots, _starts(borders), borders, strides),
            *(_starts(rows), rows, _starts(children), children),
            *(_starts(pivots * strides), workspaces),
        ]
        return Layout(
            fronts=np.ascontiguousarray(np.column_stack(columns), dtype=np.intp),
            front_rows=front_rows,
            panel_size=int(pivots @ strides),
            workspace_size=workspace_size,
            widest=int(strides.max(initial=0)),
        )

    def _stack(self, areas: list[int]) -> tuple[Array, int]:
        """Fronts at odd and even depth use two stacks, so a parent never covers its children."""
        tops, peaks, offsets = [0, 0], [0, 0], []
        for front, area, side in zip(self._fronts, areas, (self._depths % 2).tolist(), strict=True):
            offsets.append(tops[side])
            peaks[side] = max(peaks[side], tops[side] + area)
            tops[side] += area if front.border else 0
            tops[1 - side] -= sum(areas[child.index] for child in front.children)
        return np.array(offsets, dtype=np.intp) + self._depths % 2 * peaks[0], sum(peaks)


@dataclass(frozen=True)
class Layout:
    """What frontal.c needs beside the structure. A row of `fronts` is its `Front`."""

    fronts: Array
    front_rows: Array
    panel_size: int
    workspace_size: int
    widest: int


def _group(dimensions: list[int], pairs: Array) -> list[_Front]:
    """Eliminate the nodes in their order, merging fronts where that is cheaper. Returns roots."""
    later: list[set[int]] = [set() for _ in dimensions]
    for first, second in np.sort(pairs, axis=1).tolist():
        later[first].add(second)
    waiting: list[list[_Front]] = [[] for _ in dimensions]
    roots: list[_Front] = []
    for node, border in enumerate(later):
        for child in waiting[node]:
            border |= child.border
        border.discard(node)
        front = _Front([node], border, dimensions[node], sum(map(dimensions.__getitem__, border)))
        for child in waiting[node]:
            apart = _work(child.pivots, child.borders) + _work(front.pivots, front.borders)
            if _work(child.pivots + front.pivots, front.borders) <= apart:
                front.nodes = child.nodes + front.nodes
                front.pivots += child.pivots
                front.children += child.children
                child.border = set()
            else:
                front.children.append(child)
        (waiting[min(border)] if border else roots).append(front)
    return roots


def _work(pivots: int, borders: int) -> float:
    """Rough cycles for one front: arithmetic, clearing it, handing its update on, overhead."""
    height = pivots + borders
    return (height**3 - borders**3) / 40 + height * (height + 8 * pivots) / 8 + borders**2 + 150


def _postorder(roots: list[_Front]) -> tuple[list[_Front], list[int]]:
    visited, pending = [], [(root, 0) for root in roots]
    while pending:
        front, depth = pending.pop()
        visited.append((front, depth))
        pending += [(child, depth + 1) for child in front.children]
    visited.reverse()
    for index, (front, _) in enumerate(visited):
        front.index = index
    return [front for front, _ in visited], [depth for _, depth in visited]


def _starts(lengths: Array) -> Array:
    return np.array(np.cumsum(lengths) - lengths)


def _round_up(values: Array, multiple: int) -> Array:
    return np.array(-(-values // multiple) * multiple)


def ranges(starts: Array, lengths: Array) -> Array:
    """The integer ranges with these starts and lengths, one after the other."""
    return np.array(np.repeat(starts - _starts(lengths), lengths) + np.arange(lengths.sum()))
