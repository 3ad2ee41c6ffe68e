"""A user's own factor, on its way into the estimator's window or the controller's horizon."""

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from fg_control.core.geometry.manifold import manifold_of
from fg_control.core.geometry.rotation import SO3
from fg_control.core.graph.graph import ResidualFunction
from fg_control.core.graph.store import finite_coordinates
from fg_control.errors import InputError
from fg_control.records import Array

# The name is part of a topic's.
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")


class BodyState(NamedTuple):
    """The first argument of a user's factor. `rotation` turns body axes into the world's."""

    position_world_m: Array
    velocity_world_m_s: Array
    rotation: SO3
    angular_velocity_body_rad_s: Array


class UserFactor:
    """`function(body_state, *data)`, with data of the same shapes as the examples."""

    def __init__(
        self, name: str, function: ResidualFunction, data: Sequence[Any], taken: Collection[str]
    ) -> None:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise InputError(
                f"a factor's name is words of letters and digits joined by _, not {name!r}"
            )
        if name in taken:
            raise InputError(f"the name {name} is taken")
        if not callable(function):
            raise InputError(f"factor {name} needs a function, not {function!r}")
        self.name, self.function, self.examples = name, function, tuple(data)
        self._manifolds = [manifold_of(each) for each in data]

    def coordinates(self, data: Sequence[Any]) -> list[Array]:
        """Each piece of data as a flat array, checked against its example."""
        if len(data) != len(self._manifolds):
            raise InputError(
                f"factor {self.name} takes {len(self._manifolds)} pieces of data, not {len(data)}"
            )
        for index, (manifold, value) in enumerate(zip(self._manifolds, data, strict=True)):
            if manifold_of(value) != manifold:
                raise InputError(
                    f"data {index} of factor {self.name} must be like {self.examples[index]!r}, "
                    f"not {value!r}"
                )
        meaning = f"the data of {self.name}"
        pieces = zip(self._manifolds, data, strict=True)
        return [finite_coordinates(manifold, value, meaning) for manifold, value in pieces]

    def data_from(self, numbers: Sequence[float]) -> list[Any]:
        """The data whose coordinates stand one after the other, as on a topic."""
        ends = np.cumsum([0, *(manifold.size for manifold in self._manifolds)])
        if len(numbers) != ends[-1]:
            raise InputError(f"factor {self.name} takes {ends[-1]} numbers, not {len(numbers)}")
        pieces = zip(self._manifolds, ends, ends[1:], strict=False)
        return [space.unflatten(np.array(numbers[a:b], dtype=float)) for space, a, b in pieces]
