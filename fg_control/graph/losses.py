"""Robust losses: what a factor costs as a function of its squared whitened residual."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fg_control.errors import InputError
from fg_control.records import Array


@dataclass(frozen=True)
class Loss(ABC):
    """Quadratic for residuals well below `scale` standard deviations, and flatter beyond."""

    scale: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.scale < math.inf:
            raise InputError(f"the scale of a loss must be above zero, not {self.scale}")

    @abstractmethod
    def cost(self, squared_norms: Array) -> Array:
        """The cost of each factor; half its squared norm near zero."""

    @abstractmethod
    def weight(self, squared_norms: Array) -> Array:
        """Twice the derivative of `cost`: how much each factor counts, from 1 down to 0."""


class Huber(Loss):
    """Grows linearly. It is convex, and an outlier keeps a bounded pull."""

    def cost(self, squared_norms: Array) -> Array:
        norms = np.sqrt(squared_norms)
        inside = np.minimum(norms, self.scale)
        return np.asarray(inside * (norms - inside / 2))

    def weight(self, squared_norms: Array) -> Array:
        return np.asarray(self.scale / np.sqrt(np.maximum(squared_norms, self.scale**2)))


class Cauchy(Loss):
    """Grows logarithmically, so an outlier's pull fades."""

    def cost(self, squared_norms: Array) -> Array:
        return np.asarray(self.scale**2 / 2 * np.log1p(squared_norms / self.scale**2))

    def weight(self, squared_norms: Array) -> Array:
        return np.asarray(self.scale**2 / (self.scale**2 + squared_norms))


class GemanMcClure(Loss):
    """Levels off, so an outlier is all but ignored. It needs a good start."""

    def cost(self, squared_norms: Array) -> Array:
        return np.asarray(self.scale**2 / 2 * squared_norms / (self.scale**2 + squared_norms))

    def weight(self, squared_norms: Array) -> Array:
        return np.asarray((self.scale**2 / (self.scale**2 + squared_norms)) ** 2)


def checked_loss(loss: Loss | None) -> Loss | None:
    """`loss`, refused unless it is one."""
    if not (loss is None or isinstance(loss, Loss)):
        raise InputError(f"a loss is written like fg_control.Cauchy(1.0), not {loss!r}")
    return loss
