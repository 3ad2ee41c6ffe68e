"""Nested dissection, for large meshes, in which a minimum-degree order fills in too much.

The two ends of a piece are found by graph distance, and a maximum flow between them gives the
fewest nodes that part them. Those are eliminated after everything that they part.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from fg_control.records import Array

_SMALLEST_PIECE = 500
# The share of a piece at each end that a separator must leave whole.
_END_SHARE = 0.35
_SMOOTHING_ROUNDS = 10


def separator_depths(links: Any) -> Array:
    """For each node of a symmetric matrix, how many cuts came before the one that took it.

    Nodes that no cut took get a depth beyond all others.
    """
    count = links.shape[0]
    depths, pending = np.full(count, count), [(np.arange(count), 0)]
    while pending:
        nodes, depth = pending.pop()
        piece = links[nodes][:, nodes]
        _, labels = csgraph.connected_components(piece, directed=False)
        for label in np.flatnonzero(np.bincount(labels) > _SMALLEST_PIECE):
            is_member = labels == label
            members, is_cut = nodes[is_member], _separator(piece[is_member][:, is_member])
            depths[members[is_cut]] = depth
            pending.append((members[~is_cut], depth + 1))
    return depths


def _lengthwise(links: Any) -> Array:
    """The nodes of a connected graph from one end to the other, in the direction best to cut."""

    def hops_from(node: Any) -> Array:
        return np.asarray(csgraph.dijkstra(links, indices=node, unweighted=True))

    first = hops_from(hops_from(0).argmax())
    second = hops_from(first.argmax())
    third = hops_from(np.minimum(first, second).argmax())
    # The farthest nodes are corners, and a cut square to a diagonal need not be the shortest.
    one, other = first - second, third - hops_from(third.argmax())
    places = np.column_stack([one, other, one + other, one - other])
    degrees = np.asarray(links.sum(axis=1))
    for _ in range(_SMOOTHING_ROUNDS):
        places = (places + links @ places) / (1 + degrees)
    orders = np.argsort(places, axis=0, kind="stable")
    halves = np.zeros(orders.shape)
    np.put_along_axis(halves, orders[: len(orders) // 2], 1.0, axis=0)
    borders = ((links @ halves > 0) & (halves == 0)).sum(axis=0)
    return np.asarray(orders[:, borders.argmin()])


def _separator(links: Any) -> Array:
    """Marks a smallest set of nodes that parts the two ends of a connected graph."""
    along, ends = _lengthwise(links), round(_END_SHARE * links.shape[0])
    # The flow needs only the middle, and those nodes of each end that touch anything else.
    side = np.zeros(len(along), dtype=int)
    side[along[:ends]], side[along[-ends:]] = -1, 1
    edges = links.tocoo()
    is_near = side == 0
    is_near[edges.row[side[edges.row] != side[edges.col]]] = True
    edges, side, count = links[is_near][:, is_near].tocoo(), side[is_near], int(is_near.sum())
    # Node n is entered at n and left at n + count, and passes one unit. Links pass any amount.
    source, sink, nodes = 2 * count, 2 * count + 1, np.arange(count)
    starts, stops = nodes[side < 0], nodes[side > 0]
    tails = np.concatenate([nodes, edges.row + count, np.full(len(starts), source), stops + count])
    heads = np.concatenate([nodes + count, edges.col, starts, np.full(len(stops), sink)])
    capacities = np.where(np.arange(len(tails)) < count, 1, 2).astype(np.int32)
    network = scipy.sparse.csr_matrix((capacities, (tails, heads)), shape=(sink + 1, sink + 1))
    spare = network - csgraph.maximum_flow(network, source, sink).flow
    spare.eliminate_zeros()
    is_reached = np.zeros(sink + 1, dtype=bool)
    is_reached[csgraph.breadth_first_order(spare, source, return_predecessors=False)] = True
    is_cut = np.zeros(len(along), dtype=bool)
    is_cut[is_near] = is_reached[:count] & ~is_reached[count : 2 * count]
    return is_cut
