"""Solves equations with a factorization that replaced or tiny pivots have made inexact."""

from collections.abc import Callable

import numpy as np

from fg_control.records import Array

_ROUNDS = 25
_REFINED = 1e-13
# An error of this share of the right side is no rounding.
_UNSOLVED = 1e-9
_MOST_DIRECTIONS = 60


def refined(
    vector: Array, error_of: Callable[[Array], Array], substitute: Callable[[Array], Array]
) -> Array:
    """`vector`, moved to where the affine `error_of` vanishes. `substitute` about inverts that."""
    previous_size = np.inf
    for _ in range(_ROUNDS):
        correction = substitute(error_of(vector))
        size = np.abs(correction).max(initial=0.0)
        if not size < 0.9 * previous_size:
            return _least_error(vector, error_of, substitute)
        vector, previous_size = vector - correction, size
        if size <= _REFINED * np.abs(vector).max(initial=0.0):
            return vector
    return _least_error(vector, error_of, substitute)


def is_solved(vector: Array, error_of: Callable[[Array], Array]) -> bool:
    """Also where there is nothing to gain: with no right side, or an error that is not finite."""
    load, error = (np.linalg.norm(error_of(each)) for each in (np.zeros_like(vector), vector))
    return not 0 < _UNSOLVED * load < error < np.inf


def _least_error(
    start: Array, error_of: Callable[[Array], Array], substitute: Callable[[Array], Array]
) -> Array:
    """The generalized minimal residual method, which takes about a round for each spoiled pivot.

    A tiny pivot swells those after it, until their digits are gone and plain correction diverges.
    If the equations have no solution, the start is kept.
    """
    if is_solved(start, error_of):
        return start
    at_zero, error = error_of(np.zeros_like(start)), error_of(start)
    load, first = float(np.linalg.norm(at_zero)), float(np.linalg.norm(error))
    bases, steps = [error / first], []
    products = np.zeros((_MOST_DIRECTIONS + 1, _MOST_DIRECTIONS))
    for count in range(1, _MOST_DIRECTIONS + 1):
        steps.append(substitute(load * bases[-1]))
        product, known = error_of(steps[-1]) - at_zero, np.array(bases)
        for _ in range(2):
            products[:count, count - 1] += (along := known @ product)
            product -= along @ known
        products[count, count - 1] = length = np.linalg.norm(product)
        if not length < np.inf:
            return start
        wanted = first * np.eye(count + 1)[0]
        shares = np.linalg.lstsq(products[: count + 1, :count], wanted, rcond=None)[0]
        left = np.linalg.norm(products[: count + 1, :count] @ shares - wanted)
        if left <= _REFINED * load or not length:
            break
        bases.append(product / length)
    vector = start - shares @ np.array(steps)
    if not np.linalg.norm(error_of(vector)) < 1e-3 * first:
        return start
    return _least_error(vector, error_of, substitute)
