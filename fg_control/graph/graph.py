"""The factor graph that users build."""

from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import Any

import numpy as np

from fg_control.errors import InputError, SolveError
from fg_control.geometry.manifold import Manifold, manifold_of
from fg_control.graph.elements import Factor, FactorKind, Role, Variable
from fg_control.graph.losses import Loss
from fg_control.graph.marginal import Marginalizer, linear_prior
from fg_control.graph.noise import Noise, root_information
from fg_control.graph.problem import Problem
from fg_control.graph.residual import traced_residual
from fg_control.records import Array
from fg_control.solvers.descent import Options, Result, minimize

ResidualFunction = Callable[..., Any]


class Graph:
    """Variables, and factors that are plain functions of them.

    A factor's function is called as `function(*variable_values, *data)` and returns a vector. It
    is traced once, so whatever differs between factors belongs in `data`, not in a closure.
    """

    def __init__(self) -> None:
        self._variables: dict[int, Variable] = {}
        self._factors: dict[int, Factor] = {}
        self._variable_ids, self._factor_ids = count(), count()

    def add_variable(self, value: Any, *, fixed: bool = False) -> int:
        """Add a variable with its starting value, and return its id."""
        manifold = manifold_of(value)
        coordinates = _finite(manifold, value, "the value of a variable")
        variable = next(self._variable_ids)
        self._variables[variable] = Variable(manifold, coordinates, fixed)
        return variable

    def __getitem__(self, variable: int) -> Any:
        entry = self._variable(variable)
        return entry.manifold.unflatten(entry.coordinates.copy())

    def __setitem__(self, variable: int, value: Any) -> None:
        entry, manifold = self._variable(variable), manifold_of(value)
        if manifold is not entry.manifold:
            raise InputError(f"variable {variable} is {entry.manifold.name}, not {manifold.name}")
        entry.coordinates = _finite(manifold, value, f"the value of variable {variable}")

    def add_factor(
        self,
        function: ResidualFunction,
        variables: Sequence[int],
        *data: Any,
        noise: Any = None,
        loss: Loss | None = None,
        group: str | int | None = None,
    ) -> int:
        """Add a cost and return its id. `noise` is a `Noise` or standard deviations."""
        return self._add(Role.COST, function, variables, data, noise, loss, group)

    def add_equality(
        self,
        function: ResidualFunction,
        variables: Sequence[int],
        *data: Any,
        group: str | int | None = None,
    ) -> int:
        """Demand that the residual is zero."""
        return self._add(Role.EQUALITY, function, variables, data, None, None, group)

    def add_inequality(
        self,
        function: ResidualFunction,
        variables: Sequence[int],
        *data: Any,
        noise: Any = None,
        group: str | int | None = None,
    ) -> int:
        """Demand that the residual is at least zero. With `noise`, a shortfall is only a cost."""
        role = Role.INEQUALITY if noise is None else Role.SOFT_INEQUALITY
        return self._add(role, function, variables, data, noise, None, group)

    def optimize(self, **options: Any) -> Result:
        """Move the free variables to a local optimum. After an error they are as they were."""
        problem = problem_of(self)
        result = minimize(problem, Options(**options))
        for variable, entry in self._variables.items():
            entry.coordinates = problem.coordinates_of(variable).copy()
        return result

    def covariance(self, *variables: int) -> Array:
        """The joint covariance of these variables in their tangent spaces, at present values."""
        for variable in variables:
            if self._variable(variable).fixed:
                raise InputError(f"variable {variable} is fixed, so it has no covariance")
        problem = problem_of(self)
        problem.linearize()
        problem.system.weights[problem.rows[Role.INEQUALITY].start :] = 0.0
        if weak := problem.variables_at(problem.system.factorize()):
            raise SolveError(f"the factors do not determine variables {weak}")
        return problem.system.inverse_block(problem.unknowns(variables))

    def marginalize(self, variables: Iterable[int]) -> int | None:
        """Replace variables and their factors by one linear prior on their neighbours.

        Returns the prior's id, or None if there was no free neighbour.
        """
        removed = {variable: self._variable(variable) for variable in variables}
        factors = {
            factor_id: factor
            for factor_id, factor in self._factors.items()
            if not removed.keys().isdisjoint(factor.variables)
        }
        for factor_id, factor in factors.items():
            if factor.kind.role is not Role.COST:
                raise InputError(f"factor {factor_id} is a constraint, which no prior can carry")
        involved = {v: self._variables[v] for f in factors.values() for v in f.variables}
        free = sorted(variable for variable, entry in involved.items() if not entry.fixed)
        kept = [variable for variable in free if variable not in removed]
        prior = None
        if kept:
            problem = Problem(involved, factors)
            problem.linearize()
            gone = [variable for variable in free if variable in removed]
            root = Marginalizer(problem, list(factors), gone, kept).root_information()
            prior = self.add_factor(linear_prior, kept, *(self[v] for v in kept), noise=Noise(root))
        for factor_id in factors:
            del self._factors[factor_id]
        for variable in removed:
            del self._variables[variable]
        return prior

    def _variable(self, variable: int) -> Variable:
        if variable not in self._variables:
            raise InputError(f"the graph has no variable {variable!r}")
        return self._variables[variable]

    def _add(
        self,
        role: Role,
        function: ResidualFunction,
        variables: Sequence[int],
        data: tuple[Any, ...],
        noise: Any,
        loss: Loss | None,
        group: str | int | None,
    ) -> int:
        ids = tuple(variables)
        if not ids or len(set(ids)) < len(ids):
            raise InputError(f"a factor needs one or more distinct variables, not {list(ids)}")
        manifolds = tuple(self._variable(variable).manifold for variable in ids)
        data_manifolds = tuple(map(manifold_of, data))
        residual = traced_residual(function, manifolds, data_manifolds)
        flat_data = tuple(
            _finite(manifold, value, f"the data of {residual.name}")
            for manifold, value in zip(data_manifolds, data, strict=True)
        )
        root = root_information(noise, residual.rows, residual.name)
        factor = next(self._factor_ids)
        kind = FactorKind(residual, role, root.ndim == 2, loss, group)
        self._factors[factor] = Factor(kind, ids, flat_data, root)
        return factor


def problem_of(graph: Graph) -> Problem:
    """Analyse and compile a graph. Later changes to either do not reach the other."""
    return Problem(graph._variables, graph._factors)


def _finite(manifold: Manifold, value: Any, meaning: str) -> Array:
    coordinates = manifold.flatten(value).astype(float, copy=False)
    if not np.isfinite(coordinates).all():
        raise InputError(f"{meaning} is not finite: {value!r}")
    return coordinates
