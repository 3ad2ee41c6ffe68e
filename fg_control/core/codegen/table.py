"""Hands counts and arrays to C."""

import ctypes

import numpy as np

from fg_control.records import Array


class Table:
    """A C struct whose fields are all as wide as a pointer: integers, and addresses of arrays.

    It keeps the arrays alive, since C holds nothing but their addresses. `words` are the fields.
    """

    def __init__(self, *fields: int | Array) -> None:
        self._fields = fields
        words = [each.ctypes.data if isinstance(each, np.ndarray) else each for each in fields]
        self.words = np.array(words, dtype=np.uintp)
        self.address = ctypes.c_void_p(self.words.ctypes.data)
