"""What all sets have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sized
from typing import Any

import numpy as np

from fg_control.core.geometry.group import as_vector
from fg_control.core.geometry.traced import where
from fg_control.errors import InputError
from fg_control.records import Array


class Set(ABC):
    """A closed set of vectors. To add one, subclass this and write `project`.

    `project` is traced and compiled like a factor. Attributes that hold floats or arrays of them
    are its data, so sets that differ only in those share their code. A projection that cannot be
    traced is called in Python instead.
    """

    # The length of its vectors, or None for any.
    dimension: int | None = None
    # A variable that must lie in a convex set never leaves it while it is solved for.
    convex: bool = False

    @abstractmethod
    def project(self, point: Any) -> Array:
        """The nearest point of the set."""

    def contains(self, point: Any, tolerance: float = 1e-9) -> bool:
        """Whether the point is no further than `tolerance` from the set."""
        vector = self._vector(point)
        return bool(np.linalg.norm(self.project(vector) - vector) <= tolerance)

    def _vector(self, point: Any) -> Array:
        if not isinstance(point, Sized) or getattr(point, "ndim", 1) == 0:
            point = [point]
        length = self.dimension or len(point)
        return as_vector(point, length, f"a point for this {type(self).__name__}")

    def _project_rows(self, points: Array) -> Array:
        """For a projection that runs in Python, and may be quicker on many points at once."""
        return np.array([self.project(point) for point in points], dtype=float)

    def _is_traceable(self) -> bool:
        return True

    def _pieces(self) -> "tuple[Set, ...]":
        """Simpler sets whose intersection is this one."""
        return (self,)


class Solid(Set):
    """A set whose outside has a projection too."""

    @abstractmethod
    def _leave(self, point: Array) -> Array:
        """The nearest point that is not in the interior."""

    def _leave_rows(self, points: Array) -> Array:
        return np.array([self._leave(point) for point in points])

    def _walls(self, point: Array) -> tuple[Array, Array]:
        """Unit normals and offsets of planes that have this convex set on their lower side.

        They are its faces, or tangents that offer an inner `point` a way out in every direction.
        """
        raise NotImplementedError


def numbers(value: Any, meaning: str, *, ranks: tuple[int, ...], infinite: bool = False) -> Array:
    """`value` as a new array of floats with one of these numbers of axes."""
    wanted = " or ".join(("a number", "a vector", "a table of numbers")[rank] for rank in ranks)
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{meaning} must be {wanted}, not {value!r}") from None
    if array.ndim not in ranks or array.size == 0:
        raise InputError(f"{meaning} must be {wanted}, not of shape {array.shape}")
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise InputError(f"{meaning} is not finite: {value!r}")
    return array


def least(candidates: Iterable[tuple[Any, Any]]) -> tuple[Any, Any]:
    """The first pair of score and value that has the lowest score, for traced numbers too."""
    (best_score, best), *others = candidates
    for score, value in others:
        is_better = score < best_score
        best_score, best = where(is_better, score, best_score), where(is_better, value, best)
    return best_score, best


def nearest(point: Array, candidates: Iterable[Array]) -> Array:
    """The first of the candidates that are nearest to the point."""
    return np.asarray(least(((c - point) @ (c - point), c) for c in candidates)[1])


def polar(vector: Array) -> tuple[Any, Array]:
    """Length and direction. The zero vector points along the first axis."""
    length = np.sqrt(vector @ vector)
    # Below this, the squares have lost their digits.
    is_zero = length < 1e-150
    return length, where(is_zero, np.eye(len(vector))[0], vector / where(is_zero, 1.0, length))
