"""What the last steps have shown of the curvature, beyond the one number of the spectral step.

Each active constraint adds one stiff direction, which shooting makes stiffer still. A spectral step
must crawl to suit those. A limited-memory BFGS correction takes them out of its way.
"""

import numpy as np

from fg_control.records import Array

PAIRS = 50


class Secants:
    """The compact form of Byrd, Nocedal and Schnabel, in a ring, so that few calls apply it."""

    def __init__(self, size: int) -> None:
        self._count = count = min(PAIRS, 2 * size + 1)
        self._steps, self._changes = np.zeros((2, count, size))
        self._products = np.zeros(count)
        # The inverse of the triangle that holds each step times each change that is not older.
        self._inverse = np.zeros((count, count))
        self._next = 0
        self.is_empty = True

    def clear(self) -> None:
        self._inverse.fill(0.0)
        self.is_empty = True

    def add(self, step: Array, change: Array, product: float) -> None:
        """Remember a step and its change of gradient, whose product must be positive."""
        slot, inverse = self._next, self._inverse
        self._next, self.is_empty = (slot + 1) % self._count, False
        self._steps[slot], self._changes[slot], self._products[slot] = step, change, product
        inverse[slot] = 0.0
        inverse[:, slot] = inverse.dot(self._steps.dot(change)) * (-1 / product)
        inverse[slot, slot] = 1 / product

    def applied(self, gradient: Array, length: float) -> Array:
        """The inverse Hessian times a gradient. Where no step has been, that is `length`."""
        first = self._inverse.dot(self._steps.dot(gradient))
        rest = (gradient - first.dot(self._changes)) * length
        second = (self._products * first - self._changes.dot(rest)).dot(self._inverse)
        result: Array = rest + second.dot(self._steps)
        return result
