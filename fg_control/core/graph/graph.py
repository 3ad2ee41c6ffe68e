"""The factor graph that users build."""

import io
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from fg_control.core.graph.builder import Builder, in_order
from fg_control.core.graph.builder import ResidualFunction as ResidualFunction
from fg_control.core.graph.plotting import plot_graph
from fg_control.core.graph.saving.code import Given
from fg_control.core.graph.saving.files import opened, replace_file
from fg_control.core.graph.saving.reader import decode
from fg_control.core.graph.saving.writer import encode
from fg_control.core.graph.store import AnyStore, Ids, as_ids
from fg_control.core.problem.elements import Factor, Role, Variable
from fg_control.core.problem.marginal import choose_compilation, marginal, marginal_root, row_blocks
from fg_control.core.problem.problem import Problem
from fg_control.core.solvers.alspg.solve import solve_by_projections
from fg_control.core.solvers.covariance import Covariances
from fg_control.core.solvers.diagnosis import not_finite_message
from fg_control.core.solvers.incremental.smoother import Smoother
from fg_control.core.solvers.options import ConstraintMethod, Method, Options
from fg_control.core.solvers.result import Result, Step
from fg_control.core.solvers.solve import solve
from fg_control.core.text import FilePath
from fg_control.errors import InputError, SolveError
from fg_control.records import Array


class Graph(Builder):
    """Variables, and factors that are plain functions of them.

    A factor's function is called as `function(*variable_values, *data)` and returns a vector. It
    is traced and compiled once, so whatever differs between factors belongs in `data`.
    `graph[id]` gets or sets the value of a variable.
    """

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
            constraints: How hard constraints are enforced. Under "kkt", a part that has some
                takes Newton's steps, whichever of the other three methods is named.
            max_iterations: Steps for each part, refused ones included: 200, with hard constraints
                1,000, or for "alspg" 20,000.
            time_limit_s: Checked before each step.
            function_tolerance: Converged once a step changes the cost by no more than this share,
            gradient_tolerance: or no component of the gradient is larger (1e-10; "alspg" 1e-5),
            step_tolerance: or no component of the step is larger,
            constraint_tolerance: provided that no hard constraint is missed by more (1e-8; 1e-4),
                and that the point is no saddle and no stall.
            initial_trust_radius: The longest first dogleg step, in standard deviations, or the
                inverse of the first Levenberg-Marquardt damping.
            allow_undetermined: Accept any one of many equally good solutions.
            callback: Gets each `Step`, and ends the solve by returning true.
            warm_start: For "alspg", an earlier result whose multipliers to start from.

        Raises:
            SolveError: The solve failed, and all values are as they were.
        """
        gradient, violation = (1e-5, 1e-4) if method == "alspg" else (1e-10, 1e-8)
        options = Options(
            method=method,
            constraints=constraints,
            max_iterations=max_iterations,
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
            is_inspected=not isinstance(self, DraftGraph),
        )
        part = self._partial(poses)
        if self._smoother is not None:
            self._smoother.forget()
        if method == "alspg":
            return solve_by_projections(self, *part, options)
        return solve(*part, options)

    def update(self, *, tolerance: float = 0.03, max_iterations: int = 25) -> Result:
        """Return to the optimum after some changes, redoing only what they touch.

        The first call solves the whole graph. Where Gauss-Newton steps do not lower the cost, and
        on a machine without a C compiler, this calls `optimize`. Hard constraints are refused.

        Args:
            tolerance: A factor is linearized again once its residual is off by this share of a
                typical one. Smaller is more exact, and slower.
            max_iterations: Steps in this call. The next call takes up what is left.

        Raises:
            SolveError: The solve failed, and all values are as they were.
        """
        if self._smoother is None:
            self._smoother = Smoother(self._variables, self._factors)
        result = self._smoother.update(self._next_factor, tolerance, max_iterations)
        if result is None:
            result = self.optimize()
            self._smoother.batch_has_solved()
        return result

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
        """The joint covariance of one variable or several, in their tangent spaces.

        Right after `update` it comes from that linearization, and costs little for recent ones.
        """
        ids = self._free_ids(in_order(variables))
        if not ids:
            raise InputError("a covariance needs at least one variable")
        smoother = self._smoother
        known = None if smoother is None else smoother.covariance(ids, self._next_factor)
        return Covariances(problem_of(self)).joint(ids) if known is None else known

    def covariances(self, variables: Ids | None = None) -> dict[int, Array]:
        """The covariance of each free variable, or each of these, from one factorization."""
        if variables is None:
            variables = [key for key, entry in self._variables.items() if not entry.fixed]
        ids, covariances = self._free_ids(variables), Covariances(problem_of(self))
        return dict(zip(ids, covariances.each(ids), strict=True))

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
            gone = [variable for variable in free if variable in removed]
            root = marginal_root(list(factors.values()), involved, gone, kept)
            if root is None:
                raise SolveError(not_finite_message(self._evaluated(factors)))
            origins = [self[variable] for variable in kept]
            prior = [self.add_factor(marginal, kept, *origins, rows) for rows in row_blocks(root)]
            choose_compilation(self._factors[prior[0]].kind.residual)
        self.remove_variables(removed)
        return prior

    def plot(self, axes: Any = None, *, variables: Ids | None = None) -> Any:
        """Draw poses, landmarks and the factors between them. Returns the Matplotlib axes."""
        chosen = None if variables is None else self._chosen(variables)
        return plot_graph(self._variables, self._factors, chosen, axes)

    def save(self, path: FilePath) -> None:
        """Write the graph to a file of data alone. An old file is replaced only by a whole one."""
        replace_file(path, encode(self)[0])

    @classmethod
    def load(
        cls: type[AnyStore],
        path: FilePath,
        functions: Iterable[ResidualFunction] | Mapping[str, ResidualFunction] = (),
    ) -> AnyStore:
        """Read a file that `save` wrote. No code in it is run, for it holds none.

        Args:
            functions: Your own residual functions and `Set` classes. Each function must return
                what it did. In a mapping from the saved names, it may have been changed or renamed.
        """
        graph, given = cls(), Given(functions)
        given.check()
        with opened(path) as stream:
            decode(graph, stream, given, str(path), is_strict=False)
        return graph

    def __getstate__(self) -> tuple[bytes, dict[str, Any], dict[str, Any]]:
        own = {name: value for name, value in vars(self).items() if name not in vars(Graph())}
        return *encode(self, by_reference=True), own

    def __setstate__(self, state: tuple[bytes, dict[str, Any], dict[str, Any]]) -> None:
        content, code, own = state
        Graph.__init__(self)
        decode(self, io.BytesIO(content), Given(code), "a pickled graph", is_strict=True)
        vars(self).update(own)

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


def problem_of(graph: Graph) -> Problem:
    """Analyse and compile a graph. Later changes to either do not reach the other."""
    return Problem(graph._variables, graph._factors)


class DraftGraph(Graph):
    """For a caller in a hurry who checks the answer: ALSPG ends where it first comes to rest."""
