"""The smallest sliding window: two nodes, of which each step marginalizes the older."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fg_control.core.geometry.manifold import product_of
from fg_control.core.graph.graph import Graph, problem_of
from fg_control.core.problem.marginal import Marginalizer, linear_prior
from fg_control.core.problem.noise import Noise
from fg_control.core.solvers.realtime import RealTimeSolver
from fg_control.records import Array


class Window:
    """A node is a tuple of plain numbers and arrays. `old` and `new` are its coordinates.

    Each factor is a function of both nodes and then its data, of which examples are given.
    """

    def __init__(self, node: Any, *factors: tuple[Callable[..., Array], Sequence[Any]]) -> None:
        graph, self._node = Graph(), product_of(node)
        nodes = [graph.add_variable(node), graph.add_variable(node)]
        unit = Noise.from_information(np.eye(self._node.dimension + 1))
        ids = [graph.add_factor(linear_prior, nodes[:1], node, noise=unit)]
        ids += [graph.add_factor(function, nodes, *data) for function, data in factors]
        problem = problem_of(graph)
        self._solver = RealTimeSolver(problem)
        self._marginalizer = Marginalizer(problem, ids, nodes[:1], nodes[1:])
        self.old, self.new = problem.coordinates(nodes)
        prior, *self.batches = map(problem.batch, ids)
        self._origin, self._root = prior.data[0][0], prior.root_information[0]
        self._pivots = self._root.diagonal()[:-1]

    def start(self, node: Any, sigmas: Any) -> None:
        self.old[:] = self._origin[:] = self._node.flatten(node)
        self._root[:] = np.diag(np.append(1 / self._node.flatten(sigmas), 0.0))
        self.remember()

    def remember(self) -> None:
        """Keep the estimate and its certainty for `recall`."""
        self._kept = self.old.copy(), self._origin.copy(), self._root.copy()

    def recall(self) -> None:
        self.old[:], self._origin[:], self._root[:] = self._kept

    def move(self, where: int | slice, values: Any) -> None:
        """Change a part of the estimate, and be as sure of it as before."""
        self._origin[where] += values - self.old[where]
        self.old[where] = values

    def advance(self, most_sigmas: float = math.inf) -> float:
        """Solve from `new`, which then becomes `old`. Returns how surprising the data were, in
        standard deviations. Beyond `most_sigmas`, or if that is NaN, they are passed over."""
        before, origin = self.old.copy(), self.new.copy()
        if not math.isfinite(self._solver.iterate()):
            return math.nan
        root = self._marginalizer.root_information()
        # The corner of the triangle is what no values can explain.
        sigmas, root[-1, -1] = abs(root[-1, -1]), 0.0
        if sigmas <= most_sigmas:
            self._root[:], self._origin[:], self.old[:] = root, origin, self.new
        else:
            self.old[:] = before
        return float(sigmas)

    def last_sigmas(self, count: int) -> list[float]:
        """Standard deviations of the last coordinates, if those are independent of each other."""
        return [1 / abs(pivot) for pivot in self._pivots[-count:].tolist()]
