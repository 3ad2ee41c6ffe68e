"""The variables and factors of a graph, as plain records."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from fg_control.core.geometry.manifold import Manifold
from fg_control.core.problem.losses import Loss
from fg_control.core.problem.membership import Piece
from fg_control.core.problem.residual import Residual
from fg_control.records import Array


class Role(IntEnum):
    """What a solver must do with a residual. A problem's rows are stacked in this order."""

    COST = 0  # make it small
    EQUALITY = 1  # make it zero
    INEQUALITY = 2  # keep it at or above zero
    SOFT_INEQUALITY = 3  # make its negative part small
    MEMBERSHIP = 4  # keep it in a set


class FactorKind(NamedTuple):
    """Factors of one kind are evaluated together."""

    residual: Residual
    role: Role
    correlated: bool
    loss: Loss | None
    group: str | int | None


@dataclass(slots=True)
class Variable:
    manifold: Manifold
    coordinates: Array
    fixed: bool


@dataclass(slots=True)
class Factor:
    kind: FactorKind
    variables: tuple[int, ...]
    data: tuple[Array, ...]
    root_information: Array
    # Of a membership: its value must lie in all of them.
    pieces: tuple[Piece, ...] = ()
