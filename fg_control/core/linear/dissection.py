"""Nested dissection, for large meshes, in which a minimum-degree order fills in too much.

The two ends of a piece are found by graph distance, and a maximum flow between them gives the
fewest nodes that part them. Those are eliminated after everything that they part.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from fg_control.records import Array

_SMALLEST_PIECE = 1500
# The share of a piece at each end that a separator must leave whole.
_END_SHARE = 0.35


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


def _separator(links: Any) -> Array:
    """Marks a smallest set of nodes that parts the two ends of a connected graph."""
    count = links.shape[0]

    def hops_from(node: Any) -> Array:
        return np.asarray(csgraph.dijkstra(links, indices=node, unweighted=True))

    from_one_end = hops_from(hops_from(0).argmax())
    along = np.argsort(from_one_end - hops_from(from_one_end.argmax()), kind="stable")
    ends = round(_END_SHARE * count)
    # Node n is entered at n and left at n + count, and passes one unit. Links pass any amount.
    source, sink, edges, nodes = 2 * count, 2 * count + 1, links.tocoo(), np.arange(count)
    tails = np.concatenate([nodes, edges.row + count, np.full(ends, source), along[-ends:] + count])
    heads = np.concatenate([nodes + count, edges.col, along[:ends], np.full(ends, sink)])
    capacities = np.where(np.arange(len(tails)) < count, 1, 2).astype(np.int32)
    network = scipy.sparse.csr_matrix((capacities, (tails, heads)), shape=(sink + 1, sink + 1))
    spare = network - csgraph.maximum_flow(network, source, sink).flow
    spare.eliminate_zeros()
    is_reached = np.zeros(sink + 1, dtype=bool)
    is_reached[csgraph.breadth_first_order(spare, source, return_predecessors=False)] = True
    return np.array(is_reached[:count] & ~is_reached[count : 2 * count])
