"""Which constraints are met by construction: dynamics by shooting, convex sets by projecting."""

import heapq
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

import casadi

from fg_control.core.geometry.manifold import is_flat
from fg_control.core.problem.elements import Factor, Variable
from fg_control.core.problem.residual import Residual
from fg_control.core.problem.transition import Transition


def shooting_order(variables: Mapping[int, Variable], factors: Mapping[int, Factor]) -> list[int]:
    """The dynamics that can compute their last variable, each after those that it needs.

    One that ends at a fixed or already computed variable, or closes a loop, stays an equality.
    """
    maker: dict[int, int] = {}
    for key, factor in factors.items():
        if (
            isinstance(factor.kind.residual, Transition)
            and not variables[factor.variables[-1]].fixed
        ):
            maker.setdefault(factor.variables[-1], key)
    waits = {key: {v for v in factors[key].variables[:-1] if v in maker} for key in maker.values()}
    users = defaultdict(list)
    for key, needed in waits.items():
        for variable in needed:
            users[variable].append(key)
    ready, order = sorted(key for key, needed in waits.items() if not needed), []
    while waits:
        if ready:
            order.append(key := heapq.heappop(ready))
        else:
            key = max(waits)
        del waits[key]
        made = factors[key].variables[-1]
        for user in users[made]:
            if user in waits:
                waits[user].remove(made)
                if not waits[user]:
                    heapq.heappush(ready, user)
    return order


@lru_cache(maxsize=256)
def selected_coordinates(residual: Residual) -> range | None:
    """Which coordinates of its only variable a function returns, if that is all that it does."""
    (space, *others), wanted = residual.variables, casadi.vertsplit(residual.expression)
    if others or not is_flat(space):
        return None
    given = casadi.vertsplit(residual.symbols[0])
    for start in range(len(given) - len(wanted) + 1):
        if all(map(casadi.is_equal, given[start:], wanted)):
            return range(start, start + len(wanted))
    return None
