"""Gaussian noise models."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from fg_control.errors import InputError
from fg_control.records import Array

_SIGMAS = "standard deviations"


class Noise:
    """How uncertain a residual is. Make one with a `from_...` method."""

    __slots__ = ("_root",)

    # Whitens a residual: a scalar, a diagonal or an upper triangle; or a stack of triangles.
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
        values = _numbers(sigmas, _SIGMAS)
        if values.ndim > 1:
            raise InputError(
                "standard deviations are a number or a vector. For a matrix, write "
                "Noise.from_covariance(matrix) or Noise.from_information(matrix)"
            )
        if not all(sigma > 0 for sigma in values.ravel().tolist()):
            raise InputError(
                f"standard deviations must be above zero, not {values}. For a residual that must "
                "be exactly zero, use add_equality"
            )
        return cls._from_root(np.asarray(1 / values))

    @classmethod
    def from_covariance(cls, covariance: Any) -> "Noise":
        """Correlated errors. The matrix must be symmetric and positive definite.

        A stack of matrices, one for each factor, is for `Graph.add_factors`.
        """
        return cls._from_root(_covariance_root(_symmetric(covariance, "covariance")))

    @classmethod
    def from_information(cls, information: Any) -> "Noise":
        """The inverse of a covariance, or a stack of such.

        It may be singular, for directions that are not measured.
        """
        return cls._from_root(_information_root(_symmetric(information, "information matrix")))


class RowError(InputError):
    """The matrix `row` of a stack cannot be used."""

    def __init__(self, row: int, cause: str) -> None:
        super().__init__(row, cause)
        self.row, self.cause = row, cause

    def __str__(self) -> str:
        return f"matrix {self.row}: {self.cause}"


def _one_by_one(work: Callable[[Array], Array], stack: Array) -> Array:
    results = np.empty_like(stack)
    for row, matrix in enumerate(stack):
        try:
            results[row] = work(matrix)
        except InputError as error:
            raise RowError(row, str(error)) from None
    return results


def _covariance_root(matrix: Array) -> Array:
    try:
        # Flipping gives C = U Uᵀ with U upper triangular, and so an upper U⁻¹.
        upper = np.linalg.cholesky(matrix[..., ::-1, ::-1])[..., ::-1, ::-1]
        return np.triu(np.linalg.inv(upper))
    except np.linalg.LinAlgError:
        if matrix.ndim == 3:
            return _one_by_one(_covariance_root, matrix)
        raise InputError(
            "the covariance is not positive definite: its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Give every direction a variance above zero"
        ) from None


def _information_root(matrix: Array) -> Array:
    try:
        return np.ascontiguousarray(np.linalg.cholesky(matrix).swapaxes(-1, -2))
    except np.linalg.LinAlgError:
        if matrix.ndim == 3:
            return _one_by_one(_information_root, matrix)
    # Scaled to a unit diagonal, so that a large entry cannot hide a negative one.
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    sizes[sizes == 0] = sizes.max() or 1.0
    with np.errstate(all="ignore"):
        scaled = (matrix / sizes / sizes[:, None]).clip(-2.0, 2.0)
    values, vectors = np.linalg.eigh(scaled)
    if values[0] < -1e-9:
        raise InputError(
            "the information matrix is indefinite: it has the eigenvalue "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}. Give the inverse of a covariance, and "
            "check the order of its entries"
        )
    root = (vectors * np.sqrt(np.where(values > 1e-14, values, 0.0))).T * sizes
    return np.asarray(np.linalg.qr(root, mode="r"))


def root_information(noise: Any, rows: int, factor_name: str) -> Array:
    """The diagonal or upper triangle that whitens `rows` residuals.

    `noise` is a `Noise`, standard deviations, or None for unit noise.
    """
    if noise is None or isinstance(noise, float):
        return _uniform_root(1.0 if noise is None else noise, rows)
    root = (noise if isinstance(noise, Noise) else Noise.from_sigmas(noise))._root
    if root.ndim == 0:
        return np.full(rows, root)
    if root.ndim == 3:
        raise InputError("a stack of matrices is the noise of add_factors; one factor takes one")
    if len(root) != rows:
        raise InputError(
            f"{factor_name} returns {rows} residuals, but its noise has {len(root)} dimensions. "
            f"Give one standard deviation, {rows} of them, or a {rows} x {rows} matrix"
        )
    return root


@lru_cache(maxsize=256)
def _uniform_root(sigma: float, rows: int) -> Array:
    return np.full(rows, Noise.from_sigmas(sigma)._root)


def root_informations(noise: Any, count: int, rows: int, factor_name: str) -> Sequence[Array]:
    """`root_information` for `count` factors.

    They may also have a noise each: a stack, a list of `Noise`, or rows of standard deviations.
    """
    roots: Any
    if isinstance(noise, Noise) and noise._root.ndim == 3:
        roots = noise._root
    elif isinstance(noise, list | tuple) and noise and isinstance(noise[0], Noise):
        roots = [root_information(each, rows, factor_name) for each in noise]
    elif noise is None or isinstance(noise, Noise) or _numbers(noise, _SIGMAS).ndim != 2:
        return [root_information(noise, rows, factor_name)] * count
    else:
        roots = Noise.from_sigmas(np.ravel(noise))._root.reshape(np.shape(noise))
        roots = roots.repeat(rows, axis=1) if roots.shape[1] == 1 else roots
    if len(roots) != count:
        raise InputError(f"there are {count} factors, but noise for {len(roots)}")
    root_information(Noise._from_root(roots[0]), rows, factor_name)
    return list(roots)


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
    if matrix.ndim not in (2, 3) or matrix.shape[-1] != matrix.shape[-2] or matrix.size == 0:
        raise InputError(f"the {meaning} must be square, not of shape {matrix.shape}")
    largest = np.abs(matrix).max(axis=(-1, -2), keepdims=True)
    if not np.isfinite(largest).all():
        cause = "holds a NaN or an infinity"
    elif (np.abs(matrix - matrix.swapaxes(-1, -2)) > 1e-8 * largest).any():
        cause = "is not symmetric. Fill in both triangles"
    else:
        return matrix
    if matrix.ndim == 3:
        _one_by_one(lambda each: _symmetric(each, meaning), matrix)
    raise InputError(f"the {meaning} {cause}")
