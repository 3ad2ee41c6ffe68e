"""Factors that suit any manifold."""

from typing import Any

from fg_control.core.geometry.group import LieGroup
from fg_control.core.geometry.manifold import local
from fg_control.records import Array


def prior(value: Any, expected: Any) -> Array:
    """The value itself was measured. The residual is in the tangent space of `expected`."""
    return local(expected, value)


def between(first: Any, second: Any, measured: Any) -> Array:
    """`second` was measured from `first`: first⁻¹ second on a group, otherwise their difference."""
    if isinstance(first, LieGroup):
        return local(measured, first.inverse() @ second)
    return local(measured, second - first)
