"""Fills a graph from the bytes of a file. Whatever they are, only given code is run."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from fg_control.core.geometry.manifold import Manifold
from fg_control.core.graph.outliers import mixed_residual, switched_residual
from fg_control.core.graph.rows import factors_of, id_rows
from fg_control.core.graph.saving.code import BUILT_IN, Given, probe
from fg_control.core.graph.saving.container import unpack
from fg_control.core.graph.saving.values import check_numbers, decode_sets, decode_spaces, item
from fg_control.core.graph.store import Store, check_group
from fg_control.core.problem.elements import Factor, FactorKind, Role, Variable
from fg_control.core.problem.losses import Cauchy, GemanMcClure, Huber
from fg_control.core.problem.marginal import choose_compilation, marginal
from fg_control.core.problem.membership import pieces_of
from fg_control.core.problem.residual import Residual, traced_residual
from fg_control.core.problem.transition import traced_transition
from fg_control.core.text import shortened
from fg_control.errors import InputError
from fg_control.records import Array

_LOSSES = {kind.__name__: kind for kind in (Huber, Cauchy, GemanMcClure)}
# What contents of the wrong form give, in Python, NumPy and CasADi.
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RuntimeError, SyntaxError, TypeError)

_logger = logging.getLogger(__name__)


def decode(graph: Store, stream: BinaryIO, given: Given, source: str, is_strict: bool) -> None:
    """Unless `is_strict`, a function given under its name may differ from the one saved."""
    try:
        with np.errstate(all="ignore"):
            _Reader(graph, *unpack(stream), given, is_strict).read()
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (*_MALFORMED, ValueError) as error:
        cause = shortened(f"{type(error).__name__}: {error}", 200)
        raise InputError(f"{source}: is damaged: its contents do not fit ({cause})") from error


def _expect(is_sound: Any, meaning: str) -> None:
    if not is_sound:
        raise ValueError(meaning)


def _ids(ids: Sequence[Any], limit: Any) -> None:
    are_whole = type(limit) is int and limit >= 0 and set(map(type, ids)) <= {int}
    _expect(are_whole and len(set(ids)) == len(ids), "ids")
    _expect(not ids or 0 <= min(ids) <= max(ids) < limit, "ids")


class _Reader:
    def __init__(
        self, graph: Store, contents: Any, numbers: Array, given: Given, is_strict: bool
    ) -> None:
        self._graph, self._contents, self._numbers = graph, contents, numbers
        self._given, self._is_strict = given, is_strict
        _expect(np.isfinite(numbers).all(), "a number that is not finite")
        owners = [*contents["residuals"], *contents["sets"]]
        given.require(e[key] for e in owners for key in ("function", "class") if key in e)
        self._spaces = decode_spaces(contents["spaces"], given)
        self._sets = decode_sets(contents["sets"], self._spaces, given)
        self._residuals: dict[int, Residual] = {}

    def read(self) -> None:
        graph, contents = self._graph, self._contents
        next_variable, next_factor = contents["next_ids"]
        _ids(contents["ids"], next_variable)
        graph._insert_variables(dict(zip(contents["ids"], self._variables(), strict=True)))
        graph.fix(contents["fixed"])
        for key, group in contents["groups"]:
            check_group(group)
            _expect(type(key) is int and key in graph, "a group")
            graph._group_of[key] = group
        kinds = contents["kinds"]
        _ids([key for kind in kinds for key in kind["ids"]], next_factor)
        factors = {
            key: factor
            for kind in kinds
            for key, factor in zip(kind["ids"], self._factors(kind), strict=True)
        }
        _expect(not len(self._numbers), "numbers that are left over")
        for key in sorted(factors):
            graph._next_factor = key
            graph._insert_factor(factors[key])
        graph._next_variable, graph._next_factor = next_variable, next_factor

    def _take(self, *shape: int) -> Array:
        size = math.prod(shape)
        _expect(0 < size <= len(self._numbers), "too few numbers")
        taken, self._numbers = self._numbers[:size], self._numbers[size:]
        return taken.reshape(shape)

    def _variables(self) -> Iterator[Variable]:
        space_of = self._contents["space_of"]
        rows = {
            index: iter(self._take(count, item(self._spaces, index).size))
            for index, count in sorted(Counter(space_of).items())
        }
        return (Variable(self._spaces[index], next(rows[index]), False) for index in space_of)

    def _factors(self, kind: Any) -> list[Factor]:
        entry = item(self._contents["residuals"], kind["residual"])
        spaces, data_spaces = (
            tuple(item(self._spaces, index) for index in entry[key])
            for key in ("variables", "data")
        )
        check_numbers(sum(space.size for space in spaces + data_spaces))
        ids, found = id_rows(kind["variables"], self._graph._spaces)
        _expect(found == spaces, "the variables of a factor")
        # The numbers first: a file that lacks them is refused before anything is traced.
        data = [self._take(len(ids), space.size) for space in data_spaces]
        roots = self._take(len(ids), *[entry["rows"]] * (2 if kind["correlated"] else 1))
        if (residual := self._residuals.get(kind["residual"])) is None:
            coordinates = [self._graph._variables[key].coordinates for key in ids[0]]
            first = coordinates, [rows[0] for rows in data]
            residual = self._residual(entry, spaces, data_spaces, first)
            shape = residual.variables, residual.data, residual.rows
            _expect(shape == (spaces, data_spaces, entry["rows"]), f"the rows of {residual.name}")
            self._residuals[kind["residual"]] = residual
        role = Role[kind["role"].upper()]
        loss = None if kind["loss"] is None else _LOSSES[kind["loss"][0]](kind["loss"][1])
        _expect(loss is None or role is Role.COST, "a loss on a constraint")
        _expect(entry["form"] != "dynamics" or role is Role.EQUALITY, "the role of dynamics")
        check_group(kind["group"])
        factors = factors_of(
            FactorKind(residual, role, False, loss, kind["group"]), ids, data, roots
        )
        members = factors if role is Role.MEMBERSHIP else []
        for factor, indices in zip(members, kind["sets"], strict=True):
            regions = [item(self._sets, index) for index in indices]
            _expect(regions and all(len(r._pieces()) == 1 for r in regions), "the sets of a factor")
            factor.pieces = tuple(pieces_of(region, residual)[0] for region in regions)
        return factors

    def _residual(
        self, entry: Any, spaces: tuple[Manifold, ...], data: tuple[Manifold, ...], first: Any
    ) -> Residual:
        form, count = entry["form"], entry["components"]
        if form == "switchable":
            return switched_residual(self._plain(entry, spaces[:-1], data, first))
        if form == "mixture":
            # Each component has its data, its root information and its handicap.
            _expect(type(count) is int and 0 < 2 * count <= len(data), "a mixture")
            own = data[: len(data) // count - 2]
            _expect(data == data[: len(own) + 2] * count, "a mixture")
            plain = self._plain(entry, spaces, own, first)
            _expect(data[-2].size == plain.rows**2, "a mixture")
            return mixed_residual(plain, count)
        _expect(form in ("plain", "dynamics"), "the form of a factor")
        return self._plain(entry, spaces, data, first)

    def _plain(
        self, entry: Any, spaces: tuple[Manifold, ...], data: tuple[Manifold, ...], first: Any
    ) -> Residual:
        traced = traced_transition if entry["form"] == "dynamics" else traced_residual
        if "built_in" in entry:
            # A row less a column would have as many entries as their product.
            grids = {space for space in spaces if "," in space.name}
            _expect(entry["built_in"] != "between" or not grids or spaces[0] is spaces[1], "shapes")
            built_in = traced(BUILT_IN[entry["built_in"]], spaces, data)
            if built_in.function is marginal:
                choose_compilation(built_in)
            return built_in
        name, expected = entry["function"], np.array(entry["probe"], dtype=float)
        cause = f"{name} does not return what it did when the graph was saved"
        for function in self._given.candidates(name):
            try:
                residual = traced(function, spaces, data)
            except InputError as error:
                cause = str(error)
                continue
            if len(found := probe(residual, *first)) != len(expected):
                continue
            if np.allclose(found, expected, 1e-6, 1e-12, equal_nan=True):
                return residual
            if name in self._given.chosen and not self._is_strict:
                _logger.warning("%s, and is used all the same", cause)
                return residual
        raise InputError(
            f"{cause}. Has it, or a value that it reads, changed? To use it all the same, pass "
            f"load a mapping: {{{name!r}: function}}"
        )
