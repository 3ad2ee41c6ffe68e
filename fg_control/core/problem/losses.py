"""Robust losses: what a factor costs as a function of its squared whitened residual."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fg_control.core.geometry.traced import maximum, where
from fg_control.core.problem.noise import check_positive
from fg_control.errors import InputError
from fg_control.records import Array


def loss_weight(squared_norm: Any, scale: Any, form: Any) -> Any:
    """The weight under Huber (form 0), Cauchy (1) or Geman-McClure (2).

    One function for all, so that a loop can change its loss without compiling.
    """
    cauchy = scale**2 / (scale**2 + squared_norm)
    huber = scale / np.sqrt(maximum(squared_norm, scale**2))
    return where(form == 0, huber, where(form == 1, cauchy, cauchy**2))


@dataclass(frozen=True)
class Loss(ABC):
    """Quadratic for residuals well below `scale` standard deviations, and flatter beyond."""

    scale: float = 1.0
    _form: ClassVar[int]

    def __post_init__(self) -> None:
        check_positive(self.scale, "the scale of a loss")

    @abstractmethod
    def _cost(self, squared_norms: Array) -> Array:
        """The cost of each factor; half its squared norm near zero."""


class Huber(Loss):
    """Grows linearly. It is convex, and an outlier keeps a bounded pull."""

    _form = 0

    def _cost(self, squared_norms: Array) -> Array:
        norms = np.sqrt(squared_norms)
        inside = np.minimum(norms, self.scale)
        return np.asarray(inside * (norms - inside / 2))


class Cauchy(Loss):
    """Grows logarithmically, so an outlier's pull fades."""

    _form = 1

    def _cost(self, squared_norms: Array) -> Array:
        return np.asarray(self.scale**2 / 2 * np.log1p(squared_norms / self.scale**2))


class GemanMcClure(Loss):
    """Levels off, so an outlier is all but ignored. It needs a good start."""

    _form = 2

    def _cost(self, squared_norms: Array) -> Array:
        return np.asarray(self.scale**2 / 2 * squared_norms / (self.scale**2 + squared_norms))


def checked_loss(loss: Loss | None) -> Loss | None:
    """`loss`, refused unless it is one."""
    if not (loss is None or isinstance(loss, Loss)):
        raise InputError(f"a loss is written like fg_control.Cauchy(1.0), not {loss!r}")
    return loss
