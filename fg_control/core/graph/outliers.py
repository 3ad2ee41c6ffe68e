"""Factors that may be wrong: switchable constraints and max-mixtures, built from plain ones.

After Sünderhauf and Protzel (2012), and Olson and Agarwal (2013).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from fg_control.core.geometry.manifold import euclidean, manifold_of
from fg_control.core.geometry.traced import where
from fg_control.core.problem.elements import Factor
from fg_control.core.problem.noise import check_positive
from fg_control.core.problem.residual import Residual
from fg_control.errors import InputError
from fg_control.records import Array

_NUMBER = euclidean(())


class Hypothesis:
    """One component of a mixture: the data for its function, its prior weight and its noise."""

    def __init__(self, *data: Any, weight: float = 1.0, noise: Any = None) -> None:
        check_positive(weight, "the weight of a hypothesis")
        self._data, self._weight, self._noise = data, weight, noise


def switchable_factor(plain: Factor, switch: int, switch_sigma: float) -> Factor:
    """`plain` times a switch variable, and one more row that holds the switch at 1."""
    check_positive(switch_sigma, "switch_sigma")
    if plain.kind.correlated:
        root = np.pad(plain.root_information, (0, 1))
        root[-1, -1] = 1 / switch_sigma
    else:
        root = np.append(plain.root_information, 1 / switch_sigma)
    kind = plain.kind._replace(residual=switched_residual(plain.kind.residual))
    return Factor(kind, (*plain.variables, switch), plain.data, root)


@lru_cache(maxsize=256)
def switched_residual(plain: Residual) -> Residual:
    count = len(plain.variables)

    def switched(*values: Any) -> Array:
        switch = values[count]
        rows = _rows(plain, *values[:count], *values[count + 1 :])
        return np.append(rows * switch, 1 - switch)

    switched.__name__ = f"switchable {plain.name}"
    residual = Residual(switched, (*plain.variables, _NUMBER), plain.data)
    residual.wraps = "switchable", plain, 1
    return residual


def mixture_factor(components: Sequence[Factor], weights: Sequence[float]) -> Factor:
    """The whitened residual of the likeliest component, and one more row for its handicap."""
    plain = components[0].kind.residual
    if any(component.kind.residual is not plain for component in components):
        raise InputError(f"all hypotheses of {plain.name} need data of the same kinds and sizes")
    roots = [
        root if root.ndim == 2 else np.diag(root)
        for root in (component.root_information for component in components)
    ]
    if not all(root.diagonal().all() for root in roots):
        raise InputError("a hypothesis needs a finite variance in every direction")
    log_peaks = np.log(weights) + [np.log(np.abs(root.diagonal())).sum() for root in roots]
    handicaps = np.sqrt(2 * (log_peaks.max() - log_peaks))
    data = [
        piece
        for component, root, handicap in zip(components, roots, handicaps, strict=True)
        for piece in (*component.data, root.flatten(), np.array([handicap]))
    ]
    kind = components[0].kind._replace(
        residual=mixed_residual(plain, len(components)), correlated=False
    )
    return Factor(kind, components[0].variables, tuple(data), np.ones(plain.rows + 1))


@lru_cache(maxsize=256)
def mixed_residual(plain: Residual, component_count: int) -> Residual:
    count = len(plain.variables)
    component = (*plain.data, euclidean((plain.rows, plain.rows)), _NUMBER)

    def mixed(*values: Any) -> Array:
        candidates = []
        for start in range(count, len(values), len(component)):
            *data, root, handicap = values[start : start + len(component)]
            whitened = np.triu(root) @ _rows(plain, *values[:count], *data)
            candidates.append(np.append(whitened, handicap))
        best = candidates[0]
        for rows in candidates[1:]:
            best = where(rows @ rows < best @ best, rows, best)
        return best

    mixed.__name__ = f"mixture of {plain.name}"
    residual = Residual(mixed, plain.variables, component * component_count)
    residual.wraps = "mixture", plain, component_count
    return residual


def _rows(plain: Residual, *values: Any) -> Array:
    result = plain.function(*values)
    return manifold_of(result).flatten(result)
