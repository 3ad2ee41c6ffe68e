"""Gaussian noise models."""

import math
from numbers import Real
from typing import Any

import numpy as np

from fg_control.errors import InputError
from fg_control.records import Array


class Noise:
    """How uncertain a residual is. Make one with a `from_...` method."""

    __slots__ = ("_root",)

    # Whitens a residual: a scalar, a diagonal or an upper triangle.
    _root: Array

    def __init__(self, *_: object) -> None:
        raise InputError(
            "say what the numbers are: Noise.from_sigmas, .from_covariance or .from_information"
        )

    @classmethod
    def _from_root(cls, root_information: Array) -> "Noise":
        noise = cls.__new__(cls)
        noise._root = root_information
        return noise

    @classmethod
    def from_sigmas(cls, sigmas: Any) -> "Noise":
        """Independent errors: one standard deviation for all, or one each. `inf` ignores a row."""
        values = _numbers(sigmas, "standard deviations")
        if values.ndim > 1:
            raise InputError(
                "standard deviations are a number or a vector. For a matrix, write "
                "Noise.from_covariance(matrix) or Noise.from_information(matrix)"
            )
        if not all(sigma > 0 for sigma in values.flat):
            raise InputError(
                f"standard deviations must be above zero, not {values}. For a residual that must "
                "be exactly zero, use add_equality"
            )
        return cls._from_root(np.asarray(1 / values))

    @classmethod
    def from_covariance(cls, covariance: Any) -> "Noise":
        """Correlated errors. The matrix must be symmetric and positive definite."""
        matrix = _symmetric(covariance, "covariance")
        try:
            # Flipping gives C = U Uᵀ with U upper triangular, and so an upper U⁻¹.
            upper = np.linalg.cholesky(matrix[::-1, ::-1])[::-1, ::-1]
        except np.linalg.LinAlgError:
            raise InputError(
                "the covariance is not positive definite: its smallest eigenvalue is "
                f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Give every direction a variance above zero"
            ) from None
        return cls._from_root(np.triu(np.linalg.inv(upper)))

    @classmethod
    def from_information(cls, information: Any) -> "Noise":
        """The inverse of a covariance. It may be singular, for directions that are not measured."""
        matrix = _symmetric(information, "information matrix")
        try:
            return cls._from_root(np.linalg.cholesky(matrix).T)
        except np.linalg.LinAlgError:
            # Scaled to a unit diagonal, so that a large entry cannot hide a negative one.
            sizes = np.sqrt(np.abs(matrix.diagonal()))
            sizes[sizes == 0] = sizes.max() or 1.0
            values, vectors = np.linalg.eigh(matrix / np.outer(sizes, sizes))
        if values[0] < -1e-9:
            raise InputError(
                "the information matrix is indefinite: it has the eigenvalue "
                f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Give the inverse of a covariance, and "
                "check the order of its entries"
            )
        root = (vectors * np.sqrt(np.where(values > 1e-14, values, 0.0))).T * sizes
        return cls._from_root(np.asarray(np.linalg.qr(root, mode="r")))


def root_information(noise: Any, rows: int, factor_name: str) -> Array:
    """The diagonal or upper triangle that whitens `rows` residuals.

    `noise` is a `Noise`, standard deviations, or None for unit noise.
    """
    if noise is None:
        return np.ones(rows)
    root = (noise if isinstance(noise, Noise) else Noise.from_sigmas(noise))._root
    if root.ndim == 0:
        return np.full(rows, root)
    if len(root) != rows:
        raise InputError(
            f"{factor_name} returns {rows} residuals, but its noise has {len(root)} dimensions. "
            f"Give one standard deviation, {rows} of them, or a {rows} x {rows} matrix"
        )
    return root


def check_positive(value: Any, meaning: str) -> None:
    """Refuse all but a finite number above zero."""
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{meaning} must be above zero, not {value!r}")


def _numbers(value: Any, meaning: str) -> Array:
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{meaning} must be numbers, not {value!r}") from None


def _symmetric(value: Any, meaning: str) -> Array:
    matrix = _numbers(value, f"the entries of the {meaning}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"the {meaning} must be square, not of shape {matrix.shape}")
    largest = np.abs(matrix).max()
    if not np.isfinite(largest):
        raise InputError(f"the {meaning} holds a NaN or an infinity")
    if np.abs(matrix - matrix.T).max() > 1e-8 * largest:
        raise InputError(f"the {meaning} is not symmetric. Fill in both triangles")
    return matrix
