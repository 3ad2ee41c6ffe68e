"""Checks a residual function's compiled value and Jacobian against plain Python."""

import numpy as np

from fg_control.core.geometry.manifold import manifold_of, retract
from fg_control.core.graph.graph import Graph, problem_of


def compiled_linearization(function, values, *data, noise=None):
    """The whitened residual and the dense tangent Jacobian that a solver sees."""
    graph = Graph()
    variables = [graph.add_variable(value) for value in values]
    graph.add_factor(function, variables, *data, noise=noise)
    problem = problem_of(graph)
    problem.linearize()
    return problem.residuals, problem.system.matrix.toarray()[:, problem.unknowns(variables)]


def assert_jacobian_matches(function, values, *data, step=1e-6, tolerance=1e-6):
    """Compare `function(*values, *data)`, traced and compiled, with central differences of it.

    `tolerance` is relative to the largest entry. Near π, `step` must not reach across the cut.
    """

    def plain(arguments):
        result = function(*arguments, *data)
        return manifold_of(result).flatten(result)

    columns = []
    for index, value in enumerate(values):
        for direction in np.eye(manifold_of(value).dimension) * step:
            ahead, behind = (
                plain([*values[:index], retract(value, move), *values[index + 1 :]])
                for move in (direction, -direction)
            )
            columns.append((ahead - behind) / (2 * step))
    residual, jacobian = compiled_linearization(function, values, *data)
    for actual, expected, share in (
        (residual, plain(values), 1e-10),
        (jacobian, np.column_stack(columns), tolerance),
    ):
        assert np.isfinite(actual).all()
        bound = share * max(1.0, np.abs(expected).max())
        np.testing.assert_allclose(actual, expected, rtol=0, atol=bound)
