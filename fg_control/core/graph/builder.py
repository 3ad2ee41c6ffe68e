"""The ways in which factors are added to a graph."""

from collections.abc import Callable, Sequence
from itertools import repeat
from operator import attrgetter
from typing import Any

from fg_control.core.codegen.tracing import name_of
from fg_control.core.geometry.manifold import manifold_of
from fg_control.core.graph.outliers import Hypothesis, mixture_factor, switchable_factor
from fg_control.core.graph.rows import data_rows, factors_of, id_rows
from fg_control.core.graph.store import Group, Ids, Store, as_ids, check_group, finite_coordinates
from fg_control.core.problem.elements import Factor, FactorKind, Role
from fg_control.core.problem.losses import Loss, checked_loss
from fg_control.core.problem.membership import itself, pieces_of
from fg_control.core.problem.noise import Noise, root_information, root_informations
from fg_control.core.problem.residual import Residual, traced_residual
from fg_control.core.problem.transition import traced_transition
from fg_control.core.sets.base import Set
from fg_control.errors import InputError

ResidualFunction = Callable[..., Any]

_KEYWORD_CLASSES = {Noise, Loss}
_MANIFOLD = attrgetter("manifold")


class Builder(Store):
    """The part of `Graph` that turns functions into factors."""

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

    def add_factors(
        self,
        function: ResidualFunction,
        variables: Any,
        *data: Any,
        noise: Any = None,
        loss: Loss | None = None,
        group: Group | None = None,
    ) -> list[int]:
        """Add many costs of one kind, much faster than one by one, and return their ids.

        Args:
            variables: A row of ids for each factor, or one id each.
            data: Each is an array or a list with an entry for each factor. A lone number, pose
                or named tuple serves all.
            noise: One for all; or one each, as a table of standard deviations, a `Noise` of a
                stack of matrices, or a list of `Noise`.
        """
        loss = checked_loss(loss)
        _check_keywords(data, group)
        ids, manifolds = id_rows(variables, self._spaces)
        if not ids:
            return []
        meaning = f"the data of {name_of(function)}"
        columns = [data_rows(each, len(ids), meaning) for each in data]
        residual = traced_residual(function, manifolds, tuple(space for space, _ in columns))
        roots = root_informations(noise, len(ids), residual.rows, residual.name)
        kind = FactorKind(residual, Role.COST, False, loss, group)
        return self._insert_factors(factors_of(kind, ids, [rows for _, rows in columns], roots))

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
        ids = in_order(variables)
        components = [
            self._made(Role.COST, function, ids, each._data, each._noise, None, group)
            for each in hypotheses
        ]
        return self._insert_factor(mixture_factor(components, [h._weight for h in hypotheses]))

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
        # Written for speed: a graph that grows pose by pose spends much of its time here.
        ids = variables if type(variables) is tuple else in_order(variables)
        try:
            manifolds = tuple(map(_MANIFOLD, map(self._variables.__getitem__, ids)))
        except (KeyError, TypeError):
            manifolds = tuple(self._variable(variable).manifold for variable in ids)
        if not ids or len(set(ids)) < len(ids):
            raise InputError(f"a factor needs one or more distinct variables, not {list(ids)}")
        _check_keywords(data, group)
        residual = traced(function, manifolds, tuple(map(manifold_of, data)))
        meaning = repeat(f"the data of {residual.name}")
        flat_data = tuple(map(finite_coordinates, residual.data, data, meaning))
        root = root_information(noise, residual.rows, residual.name)
        kind = tuple.__new__(FactorKind, (residual, role, root.ndim == 2, loss, group))
        return Factor(kind, tuple(map(int, ids)), flat_data, root)


def _check_keywords(data: tuple[Any, ...], group: Any) -> None:
    if group is not None:
        check_group(group)
    if data and not _KEYWORD_CLASSES.isdisjoint(type(data[-1]).__mro__):
        raise InputError("a noise model or a loss goes by keyword: noise=..., loss=...")


def in_order(variables: Ids) -> tuple[int, ...]:
    """One id or several, as a tuple whose order means something."""
    if isinstance(variables, (set, frozenset)) and len(variables) > 1:
        raise InputError(f"the order of variables {variables} matters, so give a list, not a set")
    return as_ids(variables)
