"""The factor graph that users build."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from fg_control.core.geometry.manifold import manifold_of
from fg_control.core.graph.outliers import Hypothesis, mixture_factor, switchable_factor
from fg_control.core.graph.plotting import plot_graph
from fg_control.core.graph.store import Group, Ids, Store, as_ids, check_group, finite_coordinates
from fg_control.core.problem.elements import Factor, FactorKind, Role, Variable
from fg_control.core.problem.losses import Loss, checked_loss
from fg_control.core.problem.marginal import WIDEST_COMPILED, Marginalizer, marginal, row_blocks
from fg_control.core.problem.membership import itself, pieces_of
from fg_control.core.problem.noise import Noise, root_information
from fg_control.core.problem.problem import Problem
from fg_control.core.problem.residual import Residual, traced_residual
from fg_control.core.problem.transition import traced_transition
from fg_control.core.sets.base import Set
from fg_control.core.solvers.alspg.solve import solve_by_projections
from fg_control.core.solvers.covariance import Covariances
from fg_control.core.solvers.diagnosis import is_finite, not_finite_message
from fg_control.core.solvers.options import ConstraintMethod, Method, Options
from fg_control.core.solvers.result import Result, Step
from fg_control.core.solvers.solve import solve
from fg_control.errors import InputError, SolveError
from fg_control.records import Array

ResidualFunction = Callable[..., Any]


class Graph(Store):
    """Variables, and factors that are plain functions of them.

    A factor's function is called as `function(*variable_values, *data)` and returns a vector. It
    is traced and compiled once, so whatever differs between factors belongs in `data`.
    `graph[id]` gets or sets the value of a variable.
    """

    def add_factor(
        self,
        function: ResidualFunction,
        variables: Ids,
        *data: Any,
        noise: Any = None,
        loss: Loss | None = None,
        group: Group | None = None,
    ) -> int:
        """Add a cost and return its id. `noise` is a `Noise` or standard deviations."""
        loss = checked_loss(loss)
        factor = self._made(Role.COST, function, variables, data, noise, loss, group)
        return self._insert_factor(factor)

    def add_equality(
        self, function: ResidualFunction, variables: Ids, *data: Any, group: Group | None = None
    ) -> int:
        """Demand that the residual is zero."""
        factor = self._made(Role.EQUALITY, function, variables, data, None, None, group)
        return self._insert_factor(factor)

    def add_inequality(
        self,
        function: ResidualFunction,
        variables: Ids,
        *data: Any,
        noise: Any = None,
        group: Group | None = None,
    ) -> int:
        """Demand that the residual is at least zero. With `noise`, a shortfall is only a cost."""
        role = Role.INEQUALITY if noise is None else Role.SOFT_INEQUALITY
        return self._insert_factor(self._made(role, function, variables, data, noise, None, group))

    def add_dynamics(
        self, function: ResidualFunction, variables: Ids, *data: Any, group: Group | None = None
    ) -> int:
        """Demand that the last variable equals `function(*other_variables, *data)`.

        This is an equality to every method, but "alspg" computes that variable instead of
        searching for it, and so ignores its starting value.
        """
        factor = self._made(
            Role.EQUALITY, function, variables, data, None, None, group, traced_transition
        )
        return self._insert_factor(factor)

    def add_membership(
        self,
        function: ResidualFunction | None,
        variables: Ids,
        *data: Any,
        region: Set,
        group: Group | None = None,
    ) -> int:
        """Demand that the function's value, or with None the variable itself, lies in a set.

        Only the method "alspg" solves a graph that has such a factor.
        """
        function = itself if function is None else function
        factor = self._made(Role.MEMBERSHIP, function, variables, data, None, None, group)
        factor.pieces = pieces_of(region, factor.kind.residual)
        return self._insert_factor(factor)

    def add_switchable(
        self,
        function: ResidualFunction,
        variables: Ids,
        *data: Any,
        noise: Any = None,
        switch_sigma: float = 1.0,
        group: Group | None = None,
    ) -> tuple[int, int]:
        """Add a cost that the solver may switch off. Returns the ids of factor and switch.

        The switch is a new variable that multiplies the residual. A prior holds it at 1, so
        turning it to 0 costs as much as an error of 1 / `switch_sigma` standard deviations.
        """
        plain = self._made(Role.COST, function, variables, data, noise, None, group)
        factor = switchable_factor(plain, self._next_variable, switch_sigma)
        switch = self.add_variable(1.0)
        return self._insert_factor(factor), switch

    def add_mixture(
        self,
        function: ResidualFunction,
        variables: Ids,
        hypotheses: Sequence[Hypothesis],
        *,
        group: Group | None = None,
    ) -> int:
        """Add a max-mixture: a cost that follows whichever hypothesis is likeliest just then."""
        if not hypotheses or not all(isinstance(each, Hypothesis) for each in hypotheses):
            raise InputError(
                "a mixture needs a list of fg_control.Hypothesis(*data, weight, noise)"
            )
        ids = _in_order(variables)
        components = [
            self._made(Role.COST, function, ids, each._data, each._noise, None, group)
            for each in hypotheses
        ]
        return self._insert_factor(mixture_factor(components, [h._weight for h in hypotheses]))

    def optimize(
        self,
        poses: Iterable[int] | None = None,
        *,
        method: Method = "levenberg_marquardt",
        constraints: ConstraintMethod = "kkt",
        max_iterations: int | None = None,
        time_limit_s: float = math.inf,
        function_tolerance: float = 1e-6,
        gradient_tolerance: float | None = None,
        step_tolerance: float = 1e-8,
        constraint_tolerance: float | None = None,
        initial_trust_radius: float = math.inf,
        allow_undetermined: bool = False,
        callback: Callable[[Step], object] | None = None,
        warm_start: Result | None = None,
    ) -> Result:
        """Move the free variables to a local optimum. Unconnected parts are solved separately.

        Args:
            poses: Only these SE2 or SE3 variables, with each factor that touches one of them and
                no other pose, and the other variables of those factors.
            method: How a step is chosen. "alspg" uses gradients and projections alone, takes the
                graph as one part, and has no use for `constraints` or `initial_trust_radius`.
            constraints: How hard constraints are enforced.
            max_iterations: Steps for each part, refused ones included: 200, or for "alspg" 20,000.
            time_limit_s: Checked before each step.
            function_tolerance: Converged once a step changes the cost by no more than this share,
            gradient_tolerance: or no component of the gradient is larger (1e-10; "alspg" 1e-5),
            step_tolerance: or no component of the step is larger,
            constraint_tolerance: provided that no hard constraint is missed by more (1e-8; 1e-4).
            initial_trust_radius: The longest first dogleg step, in standard deviations, or the
                inverse of the first Levenberg-Marquardt damping.
            allow_undetermined: Accept any one of many equally good solutions.
            callback: Gets each `Step`, and ends the solve by returning true.
            warm_start: For "alspg", an earlier result whose multipliers to start from.

        Raises:
            SolveError: The solve failed, and all values are as they were.
        """
        iterations, gradient, violation = (
            (20_000, 1e-5, 1e-4) if method == "alspg" else (200, 1e-10, 1e-8)
        )
        options = Options(
            method=method,
            constraints=constraints,
            max_iterations=iterations if max_iterations is None else max_iterations,
            time_limit_s=time_limit_s,
            function_tolerance=function_tolerance,
            gradient_tolerance=gradient if gradient_tolerance is None else gradient_tolerance,
            step_tolerance=step_tolerance,
            constraint_tolerance=violation
            if constraint_tolerance is None
            else constraint_tolerance,
            initial_trust_radius=initial_trust_radius,
            allow_undetermined=allow_undetermined,
            callback=callback,
            warm_start=warm_start,
        )
        if method == "alspg":
            return solve_by_projections(self, *self._partial(poses), options)
        return solve(*self._partial(poses), options)

    def cost(self) -> float:
        """Half the summed squared whitened residuals, after their losses, at the present values."""
        return self._evaluated(self._factors).cost()

    def residuals(self, factors: Ids | None = None) -> dict[int, Array]:
        """The whitened residual of every factor, or of these, by id and before any loss."""
        chosen = self._factors if factors is None else {f: self._factor(f) for f in as_ids(factors)}
        batches = self._evaluated(chosen).batches
        rows = (zip(batch.factor_ids, batch.residuals, strict=True) for batch in batches)
        return dict(sorted(pair for pairs in rows for pair in pairs))

    def covariance(self, variables: Ids) -> Array:
        """The joint covariance of one variable or several, in their tangent spaces."""
        ids = self._free_ids(_in_order(variables))
        if not ids:
            raise InputError("a covariance needs at least one variable")
        return Covariances(problem_of(self)).joint(ids)

    def covariances(self, variables: Ids | None = None) -> dict[int, Array]:
        """The covariance of each free variable, or each of these, from one factorization."""
        if variables is None:
            variables = [key for key, entry in self._variables.items() if not entry.fixed]
        ids, covariances = self._free_ids(variables), Covariances(problem_of(self))
        return {variable: covariances.joint([variable]) for variable in ids}

    def marginalize(self, variables: Ids) -> list[int]:
        """Replace variables and their factors by a linear prior on their neighbours.

        Returns the ids of the prior's factors, each of which holds a few of its rows. Fixed
        variables count as known, so freeing one later brings nothing back.
        """
        removed = self._chosen(variables)
        involved, factors = self._reached(self._touching(removed))
        for key, factor in factors.items():
            if factor.kind.role is not Role.COST:
                raise InputError(
                    f"factor {key} is a constraint, which no prior can carry. Remove it, or make "
                    "it a cost with little noise"
                )
        free = [variable for variable, entry in involved.items() if not entry.fixed]
        prior = []
        if kept := [variable for variable in free if variable not in removed]:
            problem = Problem(involved, factors)
            problem.linearize()
            if not is_finite(problem):
                raise SolveError(not_finite_message(problem))
            gone = [variable for variable in free if variable in removed]
            root = Marginalizer(problem, list(factors), gone, kept).root_information()
            origins = [self[variable] for variable in kept]
            prior = [self.add_factor(marginal, kept, *origins, rows) for rows in row_blocks(root)]
            self._factors[prior[0]].kind.residual.is_compiled = len(root) <= WIDEST_COMPILED + 1
        self.remove_variables(removed)
        return prior

    def plot(self, axes: Any = None, *, variables: Ids | None = None) -> Any:
        """Draw poses, landmarks and the factors between them. Returns the Matplotlib axes."""
        chosen = None if variables is None else self._chosen(variables)
        return plot_graph(self._variables, self._factors, chosen, axes)

    def _evaluated(self, factors: dict[int, Factor]) -> Problem:
        """With every variable fixed, there is nothing to analyse."""
        variables = self._reached(factors)[0]
        held = {key: Variable(v.manifold, v.coordinates, True) for key, v in variables.items()}
        problem = Problem(held, factors, by_group=False)
        problem.linearize()
        return problem

    def _free_ids(self, variables: Ids) -> tuple[int, ...]:
        ids = as_ids(variables)
        for variable in ids:
            if self.is_fixed(variable):
                raise InputError(f"variable {variable} is fixed, so it has no covariance")
        return ids

    def _made(
        self,
        role: Role,
        function: ResidualFunction,
        variables: Ids,
        data: tuple[Any, ...],
        noise: Any,
        loss: Loss | None,
        group: Group | None,
        traced: Callable[..., Residual] = traced_residual,
    ) -> Factor:
        ids = _in_order(variables)
        manifolds = tuple([self._variable(variable).manifold for variable in ids])
        if not ids or len(set(ids)) < len(ids):
            raise InputError(f"a factor needs one or more distinct variables, not {list(ids)}")
        check_group(group)
        if data and isinstance(data[-1], Noise | Loss):
            raise InputError("a noise model or a loss goes by keyword: noise=..., loss=...")
        residual = traced(function, manifolds, tuple(map(manifold_of, data)))
        meaning = f"the data of {residual.name}"
        pieces = zip(residual.data, data, strict=True)
        flat_data = tuple([finite_coordinates(space, value, meaning) for space, value in pieces])
        root = root_information(noise, residual.rows, residual.name)
        kind = FactorKind(residual, role, root.ndim == 2, loss, group)
        return Factor(kind, tuple(map(int, ids)), flat_data, root)


def _in_order(variables: Ids) -> tuple[int, ...]:
    if isinstance(variables, set | frozenset) and len(variables) > 1:
        raise InputError(f"the order of variables {variables} matters, so give a list, not a set")
    return as_ids(variables)


def problem_of(graph: Graph) -> Problem:
    """Analyse and compile a graph. Later changes to either do not reach the other."""
    return Problem(graph._variables, graph._factors)
