"""A time series of bounded size, for charts and medians."""

import numpy as np
from numpy.typing import ArrayLike

from fg_control.records import Array

_CAPACITY = 6000


class Trace:
    """Keeps every n-th row, and doubles n whenever it is full."""

    def __init__(self, width: int) -> None:
        self._stamps_ns = np.zeros(_CAPACITY, dtype=np.int64)
        self._values = np.zeros((_CAPACITY, width))
        self._size = 0
        self._stride = 1
        self._offered = 0

    def add(self, stamp_ns: int, values: ArrayLike) -> None:
        if self._offered % self._stride == 0:
            if self._size == _CAPACITY:
                self._size, self._stride = _CAPACITY // 2, 2 * self._stride
                self._stamps_ns[: self._size] = self._stamps_ns[::2].copy()
                self._values[: self._size] = self._values[::2].copy()
            self._stamps_ns[self._size], self._values[self._size] = stamp_ns, values
            self._size += 1
        self._offered += 1

    def __len__(self) -> int:
        return self._size

    @property
    def stamps_ns(self) -> Array:
        return self._stamps_ns[: self._size]

    @property
    def values(self) -> Array:
        return self._values[: self._size]
