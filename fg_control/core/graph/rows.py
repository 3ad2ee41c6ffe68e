"""Many variables or factors of one kind, checked and converted all at once."""

from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from operator import eq
from typing import Any

import numpy as np

from fg_control.core.geometry.group import LieGroup, as_table
from fg_control.core.geometry.manifold import Manifold, euclidean, manifold_of
from fg_control.core.problem.elements import Factor, FactorKind
from fg_control.errors import InputError
from fg_control.records import Array


def is_lone(value: Any) -> bool:
    """Whether this is one value, and not a row of them."""
    is_number = isinstance(value, np.ndarray) and value.ndim == 0
    return is_number or hasattr(value, "_fields") or not isinstance(value, Iterable)


def value_rows(values: Any, meaning: str) -> tuple[Manifold, Array]:
    """The space of one or more values of one kind, and a row of coordinates for each."""
    if isinstance(values[0], LieGroup | tuple):
        manifold = manifold_of(values[0])
        for row, other in enumerate(map(manifold_of, values)):
            if other is not manifold:
                raise InputError(f"{meaning}: row 0 is {manifold.name}, but row {row} {other.name}")
        return manifold, as_table(list(map(manifold.flatten, values)), meaning)
    table = as_table(values, meaning)
    if not table.size:
        raise InputError(f"{meaning}: the rows are empty")
    return euclidean(table.shape[1:]), table.reshape(len(table), -1)


def data_rows(data: Any, count: int, meaning: str) -> tuple[Manifold, Iterable[Array]]:
    """`value_rows` of one piece of data for `count` factors."""
    if is_lone(data):
        manifold, (row,) = value_rows([data], meaning)
        return manifold, repeat(row, count)
    values = as_sequence(data, meaning)
    if len(values) != count:
        raise InputError(
            f"{meaning} needs an entry for each of {count} factors, but has {len(values)}. To "
            f"give all one vector, write np.tile(vector, ({count}, 1))"
        )
    return value_rows(values, meaning)


def as_sequence(values: Any, meaning: str) -> Any:
    """An array as it is, and other rows as a list."""
    if is_lone(values) or isinstance(values, set | frozenset | dict | str):
        raise InputError(f"{meaning} must be a list or an array, not {type(values).__name__}")
    return np.asarray(values) if isinstance(values, np.ndarray) else list(values)


def id_rows(
    variables: Any, spaces_of: Callable[[Sequence[int]], set[Manifold]]
) -> tuple[list[tuple[int, ...]], tuple[Manifold, ...]]:
    """The ids of each factor's variables, and the spaces that all factors have in common."""
    given = as_sequence(variables, "the variables of add_factors")
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    if not rows:
        return [], ()
    try:
        columns = [rows] if is_lone(rows[0]) else list(zip(*rows, strict=True))
    except (TypeError, ValueError):
        raise InputError("each row of variables needs as many ids as the others") from None
    manifolds = []
    for place, column in enumerate(columns):
        spaces = spaces_of(column)
        if len(spaces) > 1:
            names = " and ".join(sorted(space.name for space in spaces))
            raise InputError(f"column {place} of the variables mixes {names}. Add each kind apart")
        manifolds.append(spaces.pop())
    ids = list(zip(*[map(int, column) for column in columns], strict=True)) or [()]
    if len(columns) == 2:
        is_repeated = any(map(eq, *columns))
    else:
        is_repeated = len(columns) > 2 and min(map(len, map(set, ids))) < len(columns)
    if is_repeated or not columns:
        row = min(ids, key=lambda each: len(set(each)))
        raise InputError(f"a factor needs one or more distinct variables, not {list(row)}")
    return ids, tuple(manifolds)


def factors_of(
    kind: FactorKind,
    ids: Sequence[tuple[int, ...]],
    data: Sequence[Iterable[Array]],
    roots: Iterable[Array],
) -> list[Factor]:
    """A factor for each row. Whether it is correlated follows from its root information."""
    kinds = {1: kind._replace(correlated=False), 2: kind._replace(correlated=True)}
    rows = zip(ids, zip(*data, strict=True) if data else [()] * len(ids), roots, strict=True)
    return [Factor(kinds[root.ndim], variables, pieces, root) for variables, pieces, root in rows]
