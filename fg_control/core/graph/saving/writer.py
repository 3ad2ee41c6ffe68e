"""A graph as the bytes of a file."""

from collections import defaultdict
from typing import Any

import numpy as np

from fg_control.core.geometry.manifold import Manifold
from fg_control.core.graph.saving.code import BUILT_IN, probe
from fg_control.core.graph.saving.container import pack
from fg_control.core.graph.saving.values import Encoder, check_numbers
from fg_control.core.graph.store import Store
from fg_control.core.problem.elements import Factor, FactorKind
from fg_control.core.problem.residual import Residual
from fg_control.core.problem.transition import Transition
from fg_control.records import Array

_BUILT_IN_NAMES = {id(function): name for name, function in BUILT_IN.items()}


def encode(graph: Store, by_reference: bool = False) -> tuple[bytes, dict[str, Any]]:
    """The bytes, and the user's own functions and classes by the names that they have there.

    The numbers are the coordinates of the variables, space by space, and then for each kind of
    factor its pieces of data and its root information.
    """
    encoder, variables = Encoder(by_reference), graph._variables
    by_space: dict[Manifold, list[Array]] = defaultdict(list)
    for variable in variables.values():
        by_space[variable.manifold].append(variable.coordinates)
    tables = [np.concatenate(by_space[space]) for space in sorted(by_space, key=encoder.space)]

    by_kind: dict[FactorKind, dict[int, Factor]] = defaultdict(dict)
    for key, factor in graph._factors.items():
        by_kind[factor.kind][key] = factor
    residuals: dict[Residual, int] = {}
    residual_entries, kind_entries = [], []
    for kind, factors in by_kind.items():
        members = list(factors.values())
        if kind.residual not in residuals:
            residuals[kind.residual] = len(residuals)
            coordinates = [variables[key].coordinates for key in members[0].variables]
            residual_entries.append(_residual_entry(members[0], coordinates, encoder))
        kind_entries.append(
            {
                "residual": residuals[kind.residual],
                "role": kind.role.name.lower(),
                "correlated": kind.correlated,
                "loss": kind.loss and [type(kind.loss).__name__, float(kind.loss.scale)],
                "group": _plain(kind.group),
                "ids": list(factors),
                "variables": [factor.variables for factor in members],
                "sets": [[encoder.region(p.region) for p in f.pieces] for f in members if f.pieces],
            }
        )
        tables += map(np.concatenate, zip(*[factor.data for factor in members], strict=True))
        tables.append(np.array([factor.root_information for factor in members]))
    contents = {
        "ids": list(variables),
        "space_of": [encoder.space(variable.manifold) for variable in variables.values()],
        "fixed": [key for key, variable in variables.items() if variable.fixed],
        "groups": [[key, _plain(group)] for key, group in graph._group_of.items()],
        "next_ids": [graph._next_variable, graph._next_factor],
        "spaces": encoder.spaces,
        "sets": encoder.sets,
        "residuals": residual_entries,
        "kinds": kind_entries,
    }
    return pack(contents, tables), encoder.names.code


def _residual_entry(first: Factor, coordinates: list[Array], encoder: Encoder) -> dict[str, Any]:
    residual = first.kind.residual
    check_numbers(sum(space.size for space in residual.variables + residual.data))
    form, plain, count = residual.wraps or ("plain", residual, 1)
    entry: dict[str, Any] = {
        "form": "dynamics" if isinstance(residual, Transition) else form,
        "components": count,
        "rows": residual.rows,
        "variables": list(map(encoder.space, residual.variables)),
        "data": list(map(encoder.space, residual.data)),
    }
    if name := _BUILT_IN_NAMES.get(id(plain.function)):
        return entry | {"built_in": name}
    name = encoder.names.of(plain.function)
    return entry | {"function": name, "probe": probe(plain, coordinates, first.data).tolist()}


def _plain(group: Any) -> str | int | None:
    return group if group is None or isinstance(group, str) else int(group)
