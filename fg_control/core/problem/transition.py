"""Dynamics: an equality that says what its last variable is, so that a solver may compute it."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

from fg_control.core.codegen.tracing import trace
from fg_control.core.geometry.manifold import Manifold, manifold_of
from fg_control.core.geometry.traced import as_column, as_traced
from fg_control.core.problem.captures import fingerprint
from fg_control.core.problem.residual import Residual
from fg_control.errors import InputError


class Transition(Residual):
    """The residual `local(function(*variables[:-1], *data), variables[-1])`."""

    def _trace(self) -> Any:
        variables = self.variables
        last, space = len(variables) - 1, variables[-1]
        self.arguments = self.symbols[:last] + self.symbols[last + 1 :]
        reached = trace(self.function, variables[:last] + self.data, self.arguments)
        returned = "None" if reached is None else manifold_of(reached).name
        if reached is None or manifold_of(reached) is not space:
            raise InputError(
                f"{self.name} must return the next state, which is {space.name} like the last of "
                f"its variables, not {returned}"
            )
        self.successor = as_column(space.flatten(reached))
        expected, actual = (
            space.unflatten(as_traced(c)) for c in (self.successor, self.symbols[last])
        )
        return as_column(space.local(expected, actual))


@lru_cache(maxsize=256)
def _slot(key: Hashable) -> list[Transition]:
    return []


def traced_transition(
    function: Callable[..., Any], variables: tuple[Manifold, ...], data: tuple[Manifold, ...]
) -> Transition:
    """The transition of a function, traced again only if something that it reads changed."""
    if len(variables) < 2 or not callable(function):
        raise InputError(
            "dynamics are a function and at least two variables: those that it takes, then the "
            "one that it gives, as in graph.add_dynamics(step, [state, control, next_state])"
        )
    slot = _slot((fingerprint(function), variables, data))
    if not slot:
        slot.append(Transition(function, variables, data))
    return slot[0]
