"""The elimination tree in C, as a mirror of a graph's variables and factors; see tree.h."""

import ctypes
import struct
import weakref
from collections.abc import Iterable, Sequence
from ctypes import c_char_p, c_double, c_int, c_ssize_t, c_void_p
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fg_control.core.codegen.library import load_library
from fg_control.core.codegen.table import address_of
from fg_control.core.geometry.manifold import Manifold
from fg_control.core.linear.native import frontal_source
from fg_control.core.problem.elements import Factor, FactorKind, Variable
from fg_control.core.solvers.incremental.kernels import KernelTable, kind_table, space_table
from fg_control.records import Array

_SOURCES = ("tree.h", "edits.c", "ordering.c", "fronts.c", "update.c")
_SIGNATURES: dict[str, list[Any]] = {
    "new_tree": [c_void_p, c_ssize_t, c_double],
    "free_tree": [None, c_void_p],
    "add_variable": [c_void_p, c_void_p, c_void_p, c_ssize_t, c_void_p, c_int],
    "set_variable": [c_void_p, c_void_p, c_void_p, c_void_p, c_int],
    "remove_variable": [c_void_p, c_void_p, c_void_p],
    "add_factor": [c_void_p, c_void_p, c_void_p, c_char_p],
    "remove_factor": [c_void_p, c_void_p, c_void_p],
    "update": [c_int, c_void_p, c_ssize_t, c_void_p, c_void_p],
    "inverse_columns": [c_ssize_t, c_void_p, c_void_p, c_void_p, c_void_p, c_ssize_t],
}
# Fronts up to this wide are kept as square roots. A chain of IMU states has 30 unknowns in each.
_WIDEST_ROOT_FORM = 32
_LARGEST_KEY = np.iinfo(np.intp).max
_BYTES = np.ndarray.tobytes


class Outcome(IntEnum):
    CONVERGED = 1
    AT_LIMIT = 2
    SINGULAR = 3
    DIVERGED = 4


class Report(ctypes.Structure):
    """Of the last update. `allowed` is the squared error that all linearizations may have."""

    _fields_ = [
        (name, c_double)
        for name in (
            *("initial_cost", "cost", "iterations", "moved", "eliminated"),
            *("allowed", "most_allowed"),
        )
    ]


@cache
def tree_library() -> ctypes.CDLL | None:
    """The compiled tree, or None where there is no compiler."""
    own = "".join(Path(__file__).with_name(name).read_text("utf-8") for name in _SOURCES)
    library = load_library(frontal_source() + own)
    for name, (result, *arguments) in _SIGNATURES.items() if library else ():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library


class Tree:
    """It gives each variable an array of its own, into which updates write the coordinates."""

    def __init__(self, library: ctypes.CDLL, tolerance: float, all_in_root_form: bool) -> None:
        self._library, self.tolerance = library, tolerance
        widest = _LARGEST_KEY if all_in_root_form else _WIDEST_ROOT_FORM
        self._tree = _checked(library.new_tree(widest, tolerance))
        weakref.finalize(self, library.free_tree, self._tree).atexit = False
        self._variables: dict[int, tuple[int, Variable, Array]] = {}
        self._packed: dict[int, bytes] = {}
        self._factors: dict[int, int] = {}
        self._spaces: dict[Manifold, KernelTable] = {}
        self._kinds: dict[tuple[Any, ...], KernelTable] = {}
        self._costs: dict[str, Array] = {}
        # Ids that C cannot hold get negative keys.
        self._huge_ids: list[int] = []
        self.report = Report()
        self._report_address = ctypes.addressof(self.report)
        self._keys, self._keys_address = np.zeros(0, dtype=np.intp), 0

    def set_variable(self, variable: int, entry: Variable | None) -> None:
        """Add a variable, take its present value, or with None remove it after its factors."""
        library, known = self._library, self._variables.get(variable)
        if known is not None and known[1] is not entry:
            _checked(library.remove_variable(self._tree, known[0]))
            del self._variables[variable], self._packed[variable]
            known = None
        if entry is None:
            return
        coordinates = entry.coordinates = entry.coordinates.copy()
        published = address_of(coordinates)
        if known is not None:
            handle = library.set_variable(self._tree, known[0], published, entry.fixed)
        else:
            if (space := self._spaces.get(entry.manifold)) is None:
                space = self._spaces[entry.manifold] = space_table(entry.manifold)
            key = variable
            if key > _LARGEST_KEY:
                self._huge_ids.append(variable)
                key = -len(self._huge_ids)
            handle = library.add_variable(self._tree, space.address, key, published, entry.fixed)
        self._variables[variable] = _checked(handle), entry, coordinates
        self._packed[variable] = struct.pack("P", handle)

    def add_factor(self, factor: int, entry: Factor) -> None:
        table = self._kinds.get(entry.kind[:4]) or self._new_kind(entry.kind)
        variables = map(self._packed.__getitem__, entry.variables)
        content = b"".join([*variables, *map(_BYTES, entry.data), _BYTES(entry.root_information)])
        handle = self._library.add_factor(self._tree, table.address, content)
        self._factors[factor] = handle or _checked(handle)

    def _new_kind(self, kind: FactorKind) -> KernelTable:
        cost = self._costs.setdefault(kind.residual.name, np.zeros(2))
        table = self._kinds[kind[:4]] = kind_table(kind, cost)
        return table

    def remove_factors(self, factors: Iterable[int]) -> None:
        """Those that it does not know are passed over. This comes before any other edit."""
        for factor in factors:
            if (handle := self._factors.pop(factor, None)) is not None:
                _checked(self._library.remove_factor(self._tree, handle))

    def update(self, max_iterations: int) -> int:
        """Returns an `Outcome`. After one that is no success, the tree is of no further use."""
        if len(self._keys) < len(self._variables):
            self._keys = np.zeros(2 * len(self._variables), dtype=np.intp)
            self._keys_address = address_of(self._keys)
        return _checked(
            self._library.update(
                self._tree, max_iterations, self._keys_address, self._report_address
            )
        )

    def moved_ids(self) -> list[int]:
        """The variables that the last update moved, in ascending order."""
        keys = self._keys[: int(self.report.moved)]
        keys.sort()
        ids: list[int] = keys.tolist()
        if self._huge_ids:
            return sorted(self._huge_ids[~key] if key < 0 else key for key in ids)
        return ids

    def cost_by_kind(self) -> dict[str, float]:
        return {name: max(sum(cost.tolist()), 0.0) for name, cost in self._costs.items()}

    def covariance(self, variables: Sequence[int]) -> Array:
        """The joint covariance of these free variables. The last update must have converged."""
        paths = list(map(self._inverse_columns, variables))
        columns = paths[0][0]
        if len(paths) > 1:
            rows = np.unique(np.concatenate([labels for _, labels in paths]))
            blocks = [np.zeros((len(own), len(rows))) for own, _ in paths]
            for block, (own, labels) in zip(blocks, paths, strict=True):
                block[:, rows.searchsorted(labels)] = own
            columns = np.vstack(blocks)
        return np.asarray(columns @ columns.T)

    def _inverse_columns(self, variable: int) -> tuple[Array, Array]:
        (handle, entry, _), fill = self._variables[variable], self._library.inverse_columns
        count = fill(self._tree, handle, None, None, 0)
        columns, labels = np.empty((entry.manifold.dimension, count)), np.empty(count, np.intp)
        _checked(fill(self._tree, handle, address_of(columns), address_of(labels), count))
        return columns, labels


def _checked(result: int | None) -> int:
    if not result:
        raise MemoryError("the elimination tree does not fit into memory")
    return result
