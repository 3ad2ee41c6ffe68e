"""A signal as a sum of terms, fitted on a factor graph, when its errors are not independent.

The errors of a flight last for a while, and the autopilot answers them with new commands. A plain
fit would be too sure, and would find the autopilot in place of the vehicle. So the factors hold
prediction errors: what is left of each error once the earlier ones are known.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from scipy.signal import lfilter

from fg_control.core.factors.generic import prior
from fg_control.core.graph.graph import Graph
from fg_control.logs.tune.vehicle.series import Mask, smoothed
from fg_control.records import Array

# An error is predicted from the means of the earlier ones between these ages, in cells.
_AGES = (1, 2, 3, 4, 6, 9, 14, 22, 36)
_ROUNDS = 4
_BLOCKS = 8
_DRAWS = 300
_LEAST_NOISE = 1e-4


class Model(Protocol):
    """Says which weights the terms may have. Its unknowns are one vector."""

    start: Array

    def weights(self, unknowns: Array) -> Array: ...

    def add_prior(self, graph: Graph, variable: int) -> None: ...

    def add_row(self, graph: Graph, variable: int, row: Array) -> int:
        """Add the factor `weights(unknowns) @ row[:-1] - row[-1]`."""


def weighted_sum(weights: Array, terms: Array, measured: Any) -> Any:
    return weights @ terms - measured


class Linear:
    """A `Model` whose unknowns are the weights, each near zero within its deviation."""

    def __init__(self, sigmas: Sequence[float]) -> None:
        self._sigmas, self.start = np.array(sigmas), np.zeros(len(sigmas))

    def weights(self, unknowns: Array) -> Array:
        return unknowns

    def add_prior(self, graph: Graph, variable: int) -> None:
        graph.add_factor(prior, variable, self.start, noise=self._sigmas)

    def add_row(self, graph: Graph, variable: int, row: Array) -> int:
        return graph.add_factor(weighted_sum, variable, row[:-1], row[-1], noise=1.0)


@dataclass(frozen=True, eq=False)
class Fit:
    """The weights; draws from their posterior; and the weights with each block of time left out."""

    weights: Array
    draws: Array
    without_blocks: Array

    def read(self, quantities: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Functions of the weights, with deviations: the posterior's, or else the jackknife's.

        The jackknife is the larger where parts of the flight disagree.
        """
        values = quantities(self.weights)
        variances = np.mean([(quantities(draw) - values) ** 2 for draw in self.draws], axis=0)
        others = np.array([quantities(weights) for weights in self.without_blocks])
        return values, np.sqrt(np.maximum(variances, (len(others) - 1) * others.var(axis=0)))


def fit(model: Model, table: Array, used: Mask) -> Fit:
    """`table` has the terms and then the measured signal, by cell, by axis and by term."""
    table = np.where(used[:, None, None], table, 0.0)
    unknowns = model.start
    for blocks in [1] * (_ROUNDS - 1) + [_BLOCKS]:
        rows = _prediction_rows(table, used, model.weights(unknowns))
        graph, variable, factors = _solved(model, unknowns, np.array_split(rows, blocks))
        unknowns = graph[variable]
    spread, axes = np.linalg.eigh(graph.covariance(variable))
    normal = np.random.default_rng(0).standard_normal((_DRAWS, len(unknowns)))
    draws = unknowns + (normal * np.sqrt(np.maximum(spread, 0.0))) @ axes.T
    without_blocks = []
    for block in factors:
        rest = graph.copy()
        rest.remove_factors(block)
        rest.optimize(max_iterations=10, function_tolerance=1e-5)
        without_blocks.append(model.weights(rest[variable]))
    weights = np.array([model.weights(draw) for draw in draws])
    return Fit(model.weights(unknowns), weights, np.array(without_blocks))


def _solved(model: Model, start: Array, blocks: list[Array]) -> tuple[Graph, int, list[list[int]]]:
    graph = Graph()
    variable = graph.add_variable(start)
    model.add_prior(graph, variable)
    # The triangle of a block has the cost of all its rows, so the graph does not grow with the log.
    triangles = (np.linalg.qr(block.reshape(-1, block.shape[-1]), mode="r") for block in blocks)
    factors = [[model.add_row(graph, variable, row) for row in rows] for rows in triangles]
    graph.optimize(max_iterations=40)
    return graph, variable, factors


def _prediction_rows(table: Array, used: Mask, weights: Array) -> Array:
    """The used rows, filtered and scaled so that their errors at these weights are white."""
    errors = table @ np.append(weights, -1.0)
    means = np.zeros((len(_AGES) - 1, _AGES[-1]))
    for mean, (young, old) in zip(means, pairwise(_AGES), strict=True):
        mean[young:old] = 1 / (old - young)
    history = np.stack([*(lfilter(mean, 1.0, errors, axis=0) for mean in means), errors], axis=-1)
    history = (history / _local_noise(errors, used))[used]
    memory = Linear([3.0] * len(means))
    graph, variable, _ = _solved(memory, memory.start, [history])
    whitening = -graph[variable] @ means
    whitening[0] = 1.0
    rows = lfilter(whitening, 1.0, table, axis=0)
    return np.array(rows / _local_noise(rows @ np.append(weights, -1.0), used))[used]


def _local_noise(errors: Array, used: Mask) -> Array:
    """The errors' size about each cell, so that a bump or a rough manoeuvre counts for less."""
    share = np.maximum(smoothed(used.astype(float), 0.6), 1e-3)[:, None]
    variances = smoothed(errors**2 * used[:, None], 0.6) / share
    usual = np.maximum(np.median(variances[used], axis=0), _LEAST_NOISE**2)
    return np.array(np.sqrt(np.maximum(variances, usual))[:, :, None])
