"""Which variables hang together through factors."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from fg_control.core.problem.elements import Factor, Variable
from fg_control.core.problem.problem import Problem
from fg_control.records import Array

Part = tuple[dict[int, Variable], dict[int, Factor]]


def part_labels(count: int, pairs: Array) -> Array:
    """Numbers the connected parts of `count` nodes that are linked in pairs."""
    links = scipy.sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return np.asarray(connected_components(links, directed=False)[1])


def is_one_part(problem: Problem) -> bool:
    """Whether `connected_parts` would find no more than one. This is much quicker."""
    pairs = [np.empty((0, 2), dtype=np.intp)]
    for batch in problem.batches:
        members = batch.variable_indices
        pairs += [members[:, [0, other]] for other in range(1, members.shape[1])]
    count, links = len(problem.variable_ids), np.concatenate(pairs)
    # Nearly always each variable is tied to an earlier one, and that settles it.
    if np.bincount(np.maximum(*links.T), minlength=count)[1:].all():
        return True
    return not part_labels(count, links).any()


def connected_parts(variables: Mapping[int, Variable], factors: Mapping[int, Factor]) -> list[Part]:
    """The variables and factors of each part, in their given order. Fixed variables connect too."""
    if not variables:
        return []
    index_of = {variable: index for index, variable in enumerate(variables)}
    pairs = [
        (index_of[factor.variables[0]], index_of[other])
        for factor in factors.values()
        for other in factor.variables[1:]
    ]
    labels = part_labels(len(variables), np.array(pairs, dtype=np.intp).reshape(-1, 2)).tolist()
    parts: list[Part] = [({}, {}) for _ in range(max(labels) + 1)]
    for (key, variable), label in zip(variables.items(), labels, strict=True):
        parts[label][0][key] = variable
    for key, factor in factors.items():
        parts[labels[index_of[factor.variables[0]]]][1][key] = factor
    return parts
