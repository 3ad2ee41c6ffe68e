"""Keeps an elimination tree in step with a graph that changes."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real

from fg_control.core.problem.elements import Factor, Role, Variable
from fg_control.core.solvers.incremental.tree import Outcome, Tree, tree_library
from fg_control.core.solvers.result import Result
from fg_control.errors import InputError
from fg_control.records import Array

_SOFT_ROLES = (Role.COST, Role.SOFT_INEQUALITY)
# Once this much less error is allowed than was, as after an outlier has gone, all is done anew.
_TIGHTENED = 16


class Smoother:
    """The graph notes here what it changes. New factors it knows by their ids."""

    def __init__(self, variables: Mapping[int, Variable], factors: Mapping[int, Factor]) -> None:
        self._variables, self._factors = variables, factors
        self.edited_variables: list[int] = []
        self.removed_factors: list[int] = []
        self._tree: Tree | None = None
        self._next_factor = 0
        self._is_converged = False
        self._was_singular = self._needs_root_form = False

    def update(self, next_factor: int, tolerance: float, max_iterations: int) -> Result | None:
        """None where only a batch solve can go on. All values are then as they were."""
        started_s = time.perf_counter()
        # Until all has gone well, there is no tree: an interruption leaves nothing half done.
        tree, self._tree, self._was_singular = self._tree, None, False
        variables: Iterable[int]
        factors: Iterable[int]
        if tree is None or tree.tolerance != tolerance:
            _check_options(tolerance, max_iterations)
            for key, factor in self._factors.items():
                _check_role(key, factor)
            if (library := tree_library()) is None:
                return None
            tree = Tree(library, tolerance, self._needs_root_form)
            variables, factors = self._variables, self._factors
        else:
            if type(max_iterations) is not int or max_iterations < 1:
                _check_options(tolerance, max_iterations)
            tree.remove_factors(self.removed_factors)
            variables, factors = self.edited_variables, range(self._next_factor, next_factor)
        fixed_ids = self._mirror(tree, variables, factors)
        self.edited_variables, self.removed_factors, self._next_factor = [], [], next_factor
        outcome, report = tree.update(max_iterations), tree.report
        if outcome > Outcome.AT_LIMIT:
            self._was_singular = outcome == Outcome.SINGULAR
            return None
        self._tree, self._is_converged = tree, outcome == Outcome.CONVERGED
        result = Result(
            termination="converged" if self._is_converged else "iteration_limit",
            message="every linearization is within tolerance"
            if self._is_converged
            else "max_iterations was reached. The next update goes on from here",
            initial_cost=max(report.initial_cost, 0.0),
            final_cost=max(report.cost, 0.0),
            cost_by_kind=tree.cost_by_kind(),
            violation=0.0,
            successful_steps=int(report.iterations),
            unsuccessful_steps=0,
            multipliers={},
            optimized_ids=tree.moved_ids(),
            fixed_ids=fixed_ids,
            undetermined_ids=[],
            total_time_s=time.perf_counter() - started_s,
        )
        if report.most_allowed > _TIGHTENED * report.allowed:
            self._tree = None
            again = self.update(next_factor, tolerance, max_iterations)
            return again and _joined(result, again)
        return result

    def _mirror(self, tree: Tree, variables: Iterable[int], factors: Iterable[int]) -> list[int]:
        """Returns those of the variables that are fixed."""
        fixed_ids = []
        for variable in dict.fromkeys(variables):
            entry = self._variables.get(variable)
            tree.set_variable(variable, entry)
            if entry is not None and entry.fixed:
                fixed_ids.append(variable)
        for key in factors:
            if (factor := self._factors.get(key)) is not None:
                _check_role(key, factor)
                tree.add_factor(key, factor)
        return sorted(fixed_ids)

    def forget(self) -> None:
        """All values may have changed."""
        self._tree, self.edited_variables, self.removed_factors = None, [], []

    def batch_has_solved(self) -> None:
        """So what the tree took for singular only lacked the digits that square roots keep."""
        self._needs_root_form |= self._was_singular

    def covariance(self, variables: Sequence[int], next_factor: int) -> Array | None:
        """From the tree, or None unless that is up to date."""
        is_edited = self.edited_variables or self.removed_factors or self._next_factor < next_factor
        if self._tree is None or is_edited or not self._is_converged:
            return None
        return self._tree.covariance(variables)


def _joined(first: Result, second: Result) -> Result:
    return replace(
        second,
        initial_cost=first.initial_cost,
        successful_steps=first.successful_steps + second.successful_steps,
        optimized_ids=sorted({*first.optimized_ids, *second.optimized_ids}),
        total_time_s=first.total_time_s + second.total_time_s,
    )


def _check_options(tolerance: float, max_iterations: int) -> None:
    if not (isinstance(tolerance, Real) and 0 < tolerance < math.inf):
        raise InputError(f"tolerance is a number above 0, not {tolerance!r}")
    if not isinstance(max_iterations, Integral) or max_iterations < 1:
        raise InputError(f"max_iterations is a whole number from 1 up, not {max_iterations!r}")


def _check_role(key: int, factor: Factor) -> None:
    if factor.kind.role not in _SOFT_ROLES:
        raise InputError(
            f"factor {key} is a hard constraint, which update cannot hold. Call optimize, or make "
            "it a cost with little noise"
        )
