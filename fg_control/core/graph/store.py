"""The book-keeping of a graph: its variables and factors, their ids, and what touches what."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from numbers import Integral
from typing import Any, TypeVar

import numpy as np

from fg_control.core.geometry.group import LieGroup
from fg_control.core.geometry.manifold import Manifold, manifold_of
from fg_control.core.graph.rows import as_sequence, value_rows
from fg_control.core.problem.connectivity import Part, connected_parts
from fg_control.core.problem.elements import Factor, Variable
from fg_control.core.problem.losses import Loss
from fg_control.core.problem.noise import Noise
from fg_control.core.solvers.incremental.smoother import Smoother
from fg_control.errors import InputError
from fg_control.records import Array

Group = str | int
Ids = int | Iterable[int]
AnyStore = TypeVar("AnyStore", bound="Store")

POSE_NAMES = ("SE2", "SE3")
_FLOAT = np.dtype(float)
# The first is there for speed: a check against an abstract class is slow.
_WHOLE = (int, Integral)


@dataclass(frozen=True, kw_only=True)
class FactorInfo:
    """A factor as it was added. `role` is "cost", "equality", "inequality" and so on."""

    function: Callable[..., Any]
    variables: tuple[int, ...]
    data: tuple[Any, ...]
    noise: Noise
    loss: Loss | None
    group: Group | None
    role: str


class Store:
    """The part of `Graph` that computes nothing."""

    def __init__(self) -> None:
        self._variables: dict[int, Variable] = {}
        self._factors: dict[int, Factor] = {}
        self._factors_at: dict[int, list[int]] = {}
        self._group_of: dict[int, Group] = {}
        self._next_variable = self._next_factor = 0
        # From the first update on. It writes coordinates in place, and must hear of each change.
        self._smoother: Smoother | None = None

    def new_ids(self, count: int) -> list[int]:
        """Reserve ids that no variable has had, to pass to `add_variable` later."""
        if not isinstance(count, Integral) or count < 0:
            raise InputError(f"the count of new ids is a whole number from 0 up, not {count!r}")
        self._next_variable += int(count)
        return list(range(self._next_variable - count, self._next_variable))

    def add_variable(
        self, value: Any, *, fixed: bool = False, id: int | None = None, group: Group | None = None
    ) -> int:
        """Add a variable with its starting value, and return its id: a new one, or `id`.

        A value is a number, an array, an `SO3`, `SE2` or `SE3`, or a named tuple of those.
        """
        manifold = manifold_of(value)
        coordinates = finite_coordinates(manifold, value, "the value of a variable")
        if id is not None and (not isinstance(id, _WHOLE) or id < 0):
            raise InputError(f"an id is a whole number from 0 up, not {id!r}")
        check_group(group)
        variable = self._next_variable if id is None else int(id)
        if variable in self._variables:
            raise InputError(f"variable {id} exists. To set it, write graph[{id}] = value")
        self._insert_variable(variable, Variable(manifold, coordinates, bool(fixed)))
        if group is not None:
            self._group_of[variable] = group
        return variable

    def add_variables(
        self, values: Any, *, fixed: bool = False, group: Group | None = None
    ) -> list[int]:
        """Add a variable for each row of an array, or each value of a list, and return their ids.

        All are of one kind. This is much faster than adding them one by one.
        """
        check_group(group)
        meaning = "the values of add_variables"
        if not len(values := as_sequence(values, meaning)):
            return []
        manifold, rows = value_rows(values, meaning)
        ids = self.new_ids(len(rows))
        entries = map(Variable, repeat(manifold), rows, repeat(bool(fixed)))
        self._insert_variables(dict(zip(ids, entries, strict=True)))
        if group is not None:
            self._group_of.update(dict.fromkeys(ids, group))
        return ids

    def __contains__(self, variable: object) -> bool:
        return variable in self._variables

    # Or Python would iterate through graph[0], graph[1] and so on.
    __iter__ = None

    def __getitem__(self, variable: int) -> Any:
        entry = self._variable(variable)
        return entry.manifold.unflatten(entry.coordinates.copy())

    def __setitem__(self, variable: int, value: Any) -> None:
        entry, manifold = self._variable(variable), manifold_of(value)
        if manifold is not entry.manifold:
            raise InputError(f"variable {variable} is {entry.manifold.name}, not {manifold.name}")
        entry.coordinates = finite_coordinates(manifold, value, f"the value of variable {variable}")
        self._note_edits([int(variable)])

    def fix(self, variables: Ids) -> None:
        """Hold one variable, or several, at their present values."""
        self._set_fixed(variables, True)

    def free(self, variables: Ids) -> None:
        """Let fixed variables move again."""
        self._set_fixed(variables, False)

    def is_fixed(self, variable: int) -> bool:
        """Whether solves leave this variable alone."""
        return self._variable(variable).fixed

    def remove_factors(self, factors: Ids) -> None:
        """Remove one factor or several. Their variables stay."""
        chosen = {factor: self._factor(factor) for factor in as_ids(factors)}
        for variable in {v for factor in chosen.values() for v in factor.variables}:
            self._factors_at[variable] = [f for f in self._factors_at[variable] if f not in chosen]
        for factor in chosen:
            del self._factors[factor]
        if self._smoother is not None:
            self._smoother.removed_factors += chosen

    def remove_variables(self, variables: Ids) -> list[int]:
        """Remove variables with all their factors, and return the ids of those factors."""
        chosen = self._chosen(variables)
        factors = list(self._touching(chosen))
        self.remove_factors(factors)
        for variable in chosen:
            del self._variables[variable], self._factors_at[variable]
            self._group_of.pop(variable, None)
        self._note_edits(chosen)
        return factors

    def variable_ids(self, *, kind: Any = None, group: Group | None = None) -> list[int]:
        """The ids of all variables in ascending order, or of those of one kind or group.

        `kind` is a class such as `SE3`, or any value of that kind, such as `np.zeros(3)`. A
        variable is in the group that it was added with, and in the groups of its factors.
        """
        chosen: Iterable[int] = self._variables
        if group is not None:
            chosen = {v for v, its_group in self._group_of.items() if its_group == group}
            chosen.update(*(self._factors[f].variables for f in self.factor_ids(group=group)))
        if isinstance(kind, type):
            if not issubclass(kind, LieGroup | tuple | float | np.ndarray):
                raise InputError(f"no variable can be a {kind.__name__}")
            return sorted(variable for variable in chosen if isinstance(self[variable], kind))
        if kind is not None:
            manifold = manifold_of(kind)
            return sorted(v for v in chosen if self._variables[v].manifold is manifold)
        return sorted(chosen)

    def factor_ids(
        self,
        *,
        function: Callable[..., Any] | None = None,
        group: Group | None = None,
        variable: int | None = None,
    ) -> list[int]:
        """The ids of all factors in ascending order, or of those that match every filter."""
        factors = self._factors if variable is None else self._touching(self._chosen(variable))
        return [
            key
            for key, factor in factors.items()
            if (group is None or factor.kind.group == group)
            and (function is None or factor.kind.residual.comes_from(function))
        ]

    def factor(self, factor: int) -> FactorInfo:
        """What a factor was made of."""
        entry = self._factor(factor)
        kind = entry.kind
        pieces = zip(kind.residual.data, entry.data, strict=True)
        return FactorInfo(
            function=kind.residual.function,
            variables=entry.variables,
            data=tuple(manifold.unflatten(numbers.copy()) for manifold, numbers in pieces),
            noise=Noise._from_root(entry.root_information),
            loss=kind.loss,
            group=kind.group,
            role=kind.role.name.lower(),
        )

    def is_connected(self, poses: Iterable[int] | None = None) -> bool:
        """Whether factors link all variables, or all that `optimize(poses)` would work on."""
        return len(connected_parts(*self._partial(poses))) <= 1

    def copy(self: AnyStore) -> AnyStore:
        """An independent graph with the same ids and values."""
        twin = type(self)()
        vars(twin).update(vars(self))
        twin._variables = {
            key: Variable(entry.manifold, entry.coordinates.copy(), entry.fixed)
            for key, entry in self._variables.items()
        }
        twin._smoother = None
        twin._factors_at = {key: list(factors) for key, factors in self._factors_at.items()}
        twin._factors, twin._group_of = dict(self._factors), dict(self._group_of)
        return twin

    __copy__ = copy

    def __deepcopy__(self: AnyStore, memo: object) -> AnyStore:
        return self.copy()

    def __repr__(self) -> str:
        return f"<Graph of {len(self._variables)} variables and {len(self._factors)} factors>"

    def _set_fixed(self, variables: Ids, fixed: bool) -> None:
        for variable, entry in self._chosen(variables).items():
            if entry.fixed != fixed:
                entry.fixed = fixed
                self._note_edits([variable])

    def _note_edits(self, variables: Iterable[int]) -> None:
        if self._smoother is not None:
            self._smoother.edited_variables += variables

    def _insert_variable(self, variable: int, entry: Variable) -> None:
        self._variables[variable], self._factors_at[variable] = entry, []
        if variable >= self._next_variable:
            self._next_variable = variable + 1
        if self._smoother is not None:
            self._smoother.edited_variables.append(variable)

    def _insert_variables(self, entries: dict[int, Variable]) -> None:
        self._variables.update(entries)
        self._factors_at.update({variable: [] for variable in entries})
        self._next_variable = max(self._next_variable, max(entries, default=-1) + 1)
        self._note_edits(entries)

    def _insert_factors(self, entries: Sequence[Factor]) -> list[int]:
        factors = list(range(self._next_factor, self._next_factor + len(entries)))
        self._next_factor += len(entries)
        self._factors.update(zip(factors, entries, strict=True))
        factors_at = self._factors_at
        for factor, entry in zip(factors, entries, strict=True):
            for variable in entry.variables:
                factors_at[variable].append(factor)
        return factors

    def _insert_factor(self, entry: Factor) -> int:
        factor = self._next_factor
        self._next_factor += 1
        self._factors[factor] = entry
        for variable in entry.variables:
            self._factors_at[variable].append(factor)
        return factor

    def _variable(self, variable: int) -> Variable:
        try:
            return self._variables[variable]
        except (KeyError, TypeError):
            raise InputError(
                f"the graph has no variable {variable!r}. Use an id that add_variable returned"
            ) from None

    def _factor(self, factor: int) -> Factor:
        try:
            return self._factors[factor]
        except (KeyError, TypeError):
            raise InputError(f"the graph has no factor {factor!r}") from None

    def _spaces(self, variables: Sequence[int]) -> set[Manifold]:
        try:
            return {self._variables[variable].manifold for variable in variables}
        except (KeyError, TypeError):
            return {self._variable(variable).manifold for variable in variables}

    def _chosen(self, variables: Ids) -> dict[int, Variable]:
        ids = as_ids(variables)
        entries = [self._variable(variable) for variable in ids]
        return dict(zip(map(int, ids), entries, strict=True))

    def _touching(self, variables: Iterable[int]) -> dict[int, Factor]:
        factors = {factor for variable in variables for factor in self._factors_at[variable]}
        return {factor: self._factors[factor] for factor in sorted(factors)}

    def _reached(self, factors: dict[int, Factor], also: Iterable[int] = ()) -> Part:
        variables = set(also).union(*(factor.variables for factor in factors.values()))
        return {variable: self._variables[variable] for variable in sorted(variables)}, factors

    def _partial(self, poses: Iterable[int] | None) -> Part:
        """Each factor on a chosen pose and on no other pose, with the variables that it reaches."""
        if poses is None:
            return self._variables, self._factors
        ids = as_ids(poses)
        chosen = self._chosen(ids)
        if len(chosen) < len(ids):
            twice = next(pose for index, pose in enumerate(ids) if pose in ids[:index])
            raise InputError(f"the poses must be unique, but {twice} is listed twice")
        kinds = sorted({entry.manifold.name for entry in chosen.values()})
        if len(kinds) != 1 or kinds[0] not in POSE_NAMES:
            raise InputError(
                f"the poses must be all SE2 or all SE3, not {' and '.join(kinds) or 'none'}. "
                "To hold other variables still, use graph.fix"
            )
        factors = {
            key: factor
            for key, factor in self._touching(chosen).items()
            if all(
                variable in chosen or self._variables[variable].manifold.name not in POSE_NAMES
                for variable in factor.variables
            )
        }
        return self._reached(factors, also=chosen)


def as_ids(ids: Any) -> tuple[int, ...]:
    """One id or several, as a tuple."""
    if type(ids) is int:
        return (ids,)
    try:
        return tuple(ids)
    except TypeError:
        return (ids,)


def check_group(group: Any) -> None:
    """Refuse what cannot name a group."""
    if not (group is None or isinstance(group, (str, *_WHOLE))):
        raise InputError(f"a group is a string or a whole number, not {group!r}")


def finite_coordinates(manifold: Manifold, value: Any, meaning: str) -> Array:
    """A value's coordinates, refused if it holds a NaN or an infinity."""
    coordinates = manifold.flatten(value)
    if coordinates.dtype is not _FLOAT:
        coordinates = coordinates.astype(float)
    if not all(map(math.isfinite, coordinates.tolist())):
        raise InputError(
            f"{meaning} is not finite: {value!r}. Give a number; for a missing measurement, leave "
            "the factor out or set its standard deviation to math.inf"
        )
    return coordinates
