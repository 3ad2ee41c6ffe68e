"""Random sparse systems with equality rows, and their dense matrices."""

import numpy as np

from fg_control.core.linear.structure import Structure, ranges
from fg_control.core.linear.system import Rows

SHAPES = {
    "chain": {"variables": 40, "largest": 3, "reach": 2, "factors": 60, "equalities": 0},
    "horizon": {"variables": 90, "largest": 4, "reach": 3, "factors": 20, "equalities": 25},
    "scattered": {"variables": 60, "largest": 6, "reach": 60, "factors": 70, "equalities": 10},
    "large_fronts": {"variables": 30, "largest": 19, "reach": 30, "factors": 90, "equalities": 4},
    "forest": {"variables": 50, "largest": 2, "reach": 50, "factors": 12, "equalities": 3},
    "single": {"variables": 1, "largest": 5, "reach": 1, "factors": 1, "equalities": 0},
}


def random_system(make, seed, variables, largest, reach, factors, equalities):
    """A filled-in `make(structure, rows)` that has one solution. Node -1 is a fixed variable."""
    random = np.random.default_rng(seed)
    dimensions = random.integers(1, largest + 1, variables)
    # Each equality has a variable of its own, so that they are independent.
    owners = random.choice(variables, equalities, replace=False)

    def clique(first):
        near = np.arange(first + 1, min(first + reach + 1, variables))
        return np.array([first, *random.permutation([-1, *near])[: random.integers(0, 3)]])

    costs = [np.array([node]) for node in range(variables)]
    costs += [clique(first) for first in random.integers(0, variables, factors)]
    constraints = [clique(owner) for owner in owners]
    heights = np.array([random.integers(1, dimensions[owner] + 1) for owner in owners], dtype=int)
    structure = Structure(
        np.concatenate([dimensions, heights]),
        [members[None] for members in costs],
        [members[None] for members in constraints],
    )

    def columns_of(members):
        free = members[members >= 0]
        columns = ranges(structure.first_unknown[free], dimensions[free])
        is_kept = (random.random(len(columns)) < 0.8) | (
            np.arange(len(columns)) < dimensions[free[0]]
        )
        return [*columns[is_kept], *[structure.size] * (len(members) - len(free))]

    rows = [columns_of(members) for members in costs for _ in range(dimensions[members[0]] + 1)]
    rows += [[], [structure.size]]
    multipliers = [-1] * len(rows) + list(ranges(structure.first_unknown[variables:], heights))
    rows += [
        columns_of(m) for m, height in zip(constraints, heights, strict=True) for _ in range(height)
    ]
    start = np.cumsum([0, *map(len, rows)])
    system = make(structure, Rows(start, np.concatenate(rows).astype(int), np.array(multipliers)))
    system.jacobian[:] = random.normal(size=len(system.jacobian))
    system.targets[:] = random.normal(size=len(rows))
    system.weights *= random.uniform(0.5, 2.0, len(rows)) * (random.random(len(rows)) < 0.95)
    system.damping[:] = random.uniform(0.01, 0.1, system.size) * (system.signs > 0)
    return system


def dense_equations(system):
    """The KKT matrix and its right side."""
    rows = system.matrix.toarray()[:, :-1]
    matrix = rows.T @ (system.weights[:, None] * rows) + np.diag(system.damping)
    right_side = -rows.T @ (system.weights * system.targets)
    for row in np.flatnonzero(system.rows.multiplier >= 0):
        multiplier = system.rows.multiplier[row]
        matrix[multiplier] += rows[row]
        matrix[:, multiplier] += rows[row]
        right_side[multiplier] = -system.targets[row]
    return matrix, right_side


def assert_solves_like_dense(system):
    matrix, right_side = dense_equations(system)
    inverse = np.linalg.inv(matrix)
    expected = inverse @ right_side
    for _ in range(2):  # Nothing may be left over from the first time.
        weak = system.factorize()
        system.solve()
    if weak:
        # Equalities that share their first variables can leave a multiplier without a pivot.
        assert (system.signs[weak] < 0).all()
        system.refine()
    bound = 1e-7 * np.abs(expected).max()
    np.testing.assert_allclose(system.solution, np.append(expected, 0.0), atol=bound)
    np.testing.assert_allclose(system.change, system.matrix @ system.solution, atol=1e-3 * bound)
    if weak:
        return
    np.testing.assert_allclose(system.substitute(right_side), expected, atol=bound)
    chosen = np.flatnonzero(system.signs > 0)[::-7]
    block = inverse[np.ix_(chosen, chosen)]
    np.testing.assert_allclose(
        system.inverse_block(chosen), block, atol=1e-7 * np.abs(inverse).max()
    )
