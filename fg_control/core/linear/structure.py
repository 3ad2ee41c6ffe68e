"""Symbolic analysis: which unknowns are eliminated together, and what they fill in."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fg_control.core.linear.ordering import coupled_pairs, elimination_order
from fg_control.records import Array

# The widest vector and the column block of frontal.h.
_ROW_PADDING = 8
_COLUMN_PADDING = 4
# Operations for about a second of factorization.
_WORTH_DISSECTING = 2e10
# A front with more becomes a chain of fronts, since half of its pivots' square would be unused.
_MOST_PIVOTS = 288


class Structure:
    """The fronts of a graph whose nodes are variables and then multipliers.

    Unknowns are numbered in elimination order: node n owns `dimensions[n]` of them, from
    `first_unknown[n]`. The arguments are those of `elimination_order`, but `cliques` leaves out
    the equalities: they tie their variables to their multiplier, not to each other. With `curved`
    they do both, which leaves room for their second derivatives.
    """

    def __init__(
        self,
        dimensions: Array,
        cliques: Sequence[Array],
        constraints: Sequence[Array],
        dissect: bool = False,
        curved: bool = False,
    ) -> None:
        members = [row for batch in constraints for row in batch.tolist()]
        order = elimination_order(dimensions, [*cliques, *constraints], members, dissect, curved)
        cliques = [*cliques, *constraints] if curved else cliques
        variable_count = len(dimensions) - len(members)
        ties = [
            (variable_count + index, variable)
            for index, row in enumerate(members)
            for variable in row
        ]
        pairs = coupled_pairs([*cliques, np.array(ties, dtype=np.intp).reshape(-1, 2)])
        rank = np.argsort(order)
        tops, parents, borders = _group(dimensions[order].tolist(), rank[pairs])
        front_of, self._parents, self._depths = _postorder(tops, parents)
        count = len(self._parents)

        sequence = order[np.argsort(front_of, kind="stable")]
        self.size = int(dimensions.sum())
        self.first_unknown = np.zeros(len(dimensions), dtype=np.intp)
        self.first_unknown[sequence] = _starts(dimensions[sequence])
        self.signs = np.repeat(np.where(sequence < variable_count, 1.0, -1.0), dimensions[sequence])

        # Ancestors keep their order in a postorder, so sorted ranks are sorted unknowns.
        keys = np.sort(front_of[borders[0]] * len(order) + borders[1])
        owners, border_ranks = np.divmod(keys, max(len(order), 1))
        border_nodes = order[border_ranks]
        self.border = ranges(self.first_unknown[border_nodes], dimensions[border_nodes])
        self._pivots = np.bincount(front_of, dimensions[order], count).astype(np.intp)
        self._borders = np.bincount(owners, dimensions[border_nodes], count).astype(np.intp)
        self.children = np.argsort(self._parents, kind="stable")

    def operations(self) -> float:
        """About how many floating-point operations a factorization takes."""
        borders = self._borders.astype(float)
        return float(((self._pivots + borders) ** 3 - borders**3).sum() / 3)

    def layout(self) -> "Layout":
        """Give each front its memory."""
        pivots, borders = self._pivots, self._borders
        children = np.bincount(self._parents, minlength=len(pivots) + 1)[:-1]
        strides = _round_up(pivots + borders, _ROW_PADDING)
        areas = strides * _round_up(pivots + borders, _COLUMN_PADDING)
        workspaces, workspace_size = self._stack(areas)
        columns = [
            *(_starts(pivots), pivots, _starts(borders), borders, strides),
            *(_starts(children), children, _starts(pivots * strides), workspaces),
        ]
        return Layout(
            fronts=np.ascontiguousarray(np.column_stack(columns), dtype=np.intp),
            panel_size=int(pivots @ strides),
            workspace_size=workspace_size,
            widest=int(strides.max(initial=0)),
        )

    def _stack(self, areas: Array) -> tuple[Array, int]:
        """Fronts at odd and even depth use two stacks, so a parent never covers its children."""
        pushed = areas * (self._borders > 0)
        popped = np.bincount(self._parents, areas, len(areas) + 1)[:-1].astype(np.intp)
        offsets, size = np.zeros_like(areas), 0
        for side in range(2):
            is_here = self._depths % 2 == side
            offsets[is_here] = size + _starts(np.where(is_here, pushed, -popped))[is_here]
            size = int((offsets + areas)[is_here].max(initial=size))
        return offsets, size


def analyse(
    dimensions: Array, cliques: Sequence[Array], constraints: Sequence[Array], curved: bool = False
) -> Structure:
    """The structure in the order that is cheapest to factorize."""
    plain = Structure(dimensions, cliques, constraints, curved=curved)
    if plain.operations() < _WORTH_DISSECTING:
        return plain
    dissected = Structure(dimensions, cliques, constraints, dissect=True, curved=curved)
    return min(plain, dissected, key=Structure.operations)


@dataclass(frozen=True)
class Layout:
    """What frontal.h needs beside the structure. A row of `fronts` is its `Front`."""

    fronts: Array
    panel_size: int
    workspace_size: int
    widest: int


def _group(dimensions: list[int], pairs: Array) -> tuple[Array, Array, Array]:
    """Eliminate the nodes in their order, merging fronts where that is cheaper.

    A front is known by its last node. Returns the front of each node, the node that takes over
    from each node (or their count), and the borders as two rows: a front, and a node on it.
    """
    count, first = len(dimensions), np.minimum(*pairs.T)
    is_linked = np.bincount(first, minlength=count)[:-1] > 0
    if len(pairs) and is_linked.all() and (np.maximum(*pairs.T) == first + 1).all():
        return _group_chain(count, max(dimensions))
    later = np.maximum(*pairs.T)[np.argsort(first, kind="stable")].tolist()
    stops = np.cumsum(np.bincount(first, minlength=count)).tolist()
    waiting: dict[int, list[tuple[int, set[int], int, float]]] = {}
    parents, merged, closed, lengths = [count] * count, [], [], []
    members: list[int] = []
    start, dimension_of = 0, dimensions.__getitem__
    for node, stop in enumerate(stops):
        border, children, start = set(later[start:stop]), waiting.pop(node, ()), stop
        for child in children:
            border |= child[1]
        border.discard(node)
        pivots, borders = dimensions[node], sum(map(dimension_of, border))
        work = _work(pivots, borders)
        for child_node, child_border, child_pivots, child_work in children:
            together = _work(child_pivots + pivots, borders)
            if together <= child_work + work and child_pivots + pivots <= _MOST_PIVOTS:
                pivots, work = child_pivots + pivots, together
                merged.append(child_node)
            else:
                closed.append(child_node)
                lengths.append(len(child_border))
                members.extend(child_border)
        if border:
            parent = parents[node] = min(border)
            waiting.setdefault(parent, []).append((node, border, pivots, work))
    tops, takers = np.arange(count), np.array(parents, dtype=np.intp)
    tops[merged] = takers[merged]
    while (tops != (higher := tops[tops])).any():
        tops = higher
    return (
        tops,
        takers,
        np.array([np.repeat(closed, np.array(lengths, int)), members], dtype=np.intp),
    )


def _group_chain(count: int, dimension: int) -> tuple[Array, Array, Array]:
    """`_group` where each node is tied to the next alone, which needs no loop."""
    length = min(range(1, 9), key=lambda nodes: _work(nodes * dimension, dimension) / nodes)
    nodes, closed = np.arange(count), np.arange(length - 1, count - 1, length)
    tops = np.minimum(nodes - nodes % length + length - 1, count - 1)
    return tops, nodes + 1, np.array([closed, closed + 1])


@lru_cache(maxsize=4096)
def _work(pivots: int, borders: int) -> float:
    """Rough cycles for one front: arithmetic, clearing it, handing its update on, overhead."""
    height = pivots + borders
    return (height**3 - borders**3) / 40 + height * (height + 8 * pivots) / 8 + borders**2 + 150


def _postorder(tops: Array, takers: Array) -> tuple[Array, Array, Array]:
    """Number the fronts so that each follows its subtree.

    Returns the front of each node, and each front's parent (or their count) and depth.
    """
    is_top = tops == np.arange(len(tops))
    count = int(is_top.sum())
    front_of = (np.cumsum(is_top) - 1)[tops]
    parents = np.append(front_of, count)[takers[is_top]]
    above, sizes = parents.tolist(), [1] * (count + 1)
    for front, parent in enumerate(above):
        sizes[parent] += sizes[front]
    places, free_below, depths = [count] * (count + 1), [count] * (count + 1), [-1] * (count + 1)
    for front in reversed(range(count)):
        parent = above[front]
        places[front] = free_below[front] = free_below[parent] - 1
        free_below[parent] -= sizes[front]
        depths[front] = depths[parent] + 1
    numbers = np.array(places)
    sequence = np.argsort(numbers[:-1])
    return numbers[front_of], numbers[parents[sequence]], np.array(depths)[sequence]


def _starts(lengths: Array) -> Array:
    return np.array(np.cumsum(lengths) - lengths)


def _round_up(values: Array, multiple: int) -> Array:
    return np.array(-(-values // multiple) * multiple)


def ranges(starts: Array, lengths: Array) -> Array:
    """The integer ranges with these starts and lengths, one after the other."""
    return np.array(np.repeat(starts - _starts(lengths), lengths) + np.arange(lengths.sum()))
