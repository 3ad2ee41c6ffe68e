"""The order in which variables and multipliers are eliminated."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, combinations
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from fg_control.core.linear.dissection import separator_depths
from fg_control.records import Array

# Variables that were added in time order, and meet only this close in it, form a chain.
_CHAIN_REACH = 4
# No multiplier waits for a variable in more equalities than this: they would all fill one front.
_HUB = 12


def coupled_pairs(cliques: Sequence[Array]) -> Array:
    """The pairs of nodes that share a row of any clique array, in which -1 stands for no node."""
    pairs = [np.empty((0, 2), dtype=np.intp)]
    for members in cliques:
        pairs += [members[:, pair] for pair in combinations(range(members.shape[1]), 2)]
    joined = np.concatenate(pairs)
    return np.array(joined[(joined >= 0).all(axis=1)])


def elimination_order(
    dimensions: Array,
    cliques: Sequence[Array],
    constraints: Sequence[Sequence[int]],
    dissect: bool = False,
    curved: bool = False,
) -> Array:
    """Order the nodes: the variables, then one multiplier for each constraint.

    `dimensions` covers both kinds. `cliques` holds the variables of all factors, and
    `constraints` the variables of each equality. `dissect` takes seconds, and pays on large meshes.
    With `curved`, a multiplier waits for all its variables: slower, but its pivot then vanishes
    only if the equalities are redundant.
    """
    count = len(dimensions) - len(constraints)
    pairs = coupled_pairs(cliques)
    if np.abs(pairs[:, 0] - pairs[:, 1]).max(initial=0) > _CHAIN_REACH:
        if dissect:
            rank = _dissected_rank(count, pairs.tobytes())
        else:
            rank = _minimum_degree_rank(_links(count, pairs))
    elif constraints:
        # From the end of a horizon backwards, which is the Riccati recursion.
        rank = np.arange(count)[::-1]
    else:
        # Oldest first, which leaves the newest state's covariance at the root.
        rank = np.arange(count)
    multiplier_ranks = [
        _multiplier_rank(members, dimensions[count + index], rank, dimensions)
        for index, members in enumerate(constraints)
    ]
    if curved and constraints:
        uses = Counter(chain.from_iterable(constraints))
        multiplier_ranks = [
            max([earliest, *(rank[v] + 0.5 for v in members if v >= 0 and uses[v] <= _HUB)])
            for earliest, members in zip(multiplier_ranks, constraints, strict=True)
        ]
    return np.argsort(np.concatenate([rank, multiplier_ranks]), kind="stable")


def _multiplier_rank(members: Sequence[int], rows: int, rank: Array, dimensions: Array) -> float:
    """A multiplier's pivot is zero until enough variables to meet its constraint have gone."""
    place = -1.0
    for variable in sorted((member for member in members if member >= 0), key=rank.__getitem__):
        place, rows = rank[variable], rows - dimensions[variable]
        if rows <= 0:
            break
    return place + 0.5


def _links(count: int, pairs: Array) -> Any:
    links = scipy.sparse.coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return (links + links.T).tocsr()


# Initializing, solving and covariances ask for the same order, one after the other.
@lru_cache(maxsize=1)
def _dissected_rank(count: int, pairs: bytes) -> Array:
    links = _links(count, np.frombuffer(pairs, dtype=np.intp).reshape(-1, 2))
    return np.argsort(np.lexsort((_minimum_degree_rank(links), -separator_depths(links))))


def _minimum_degree_rank(links: Any) -> Array:
    """SciPy offers its ordering only through a factorization, so factorize a dummy matrix.

    An incomplete factorization that drops all fill gives the same order in a fraction of the time.
    """
    dominant = scipy.sparse.diags(np.asarray(links.sum(axis=0)).ravel() + 1.0) - links
    factor = scipy.sparse.linalg.spilu(
        dominant.tocsc(),
        drop_tol=1.0,
        fill_factor=1,
        relax=1,
        panel_size=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return np.array(factor.perm_c, dtype=np.intp)
