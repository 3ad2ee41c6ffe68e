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
        words = [address_of(each) if isinstance(each, np.ndarray) else each for each in fields]
        self.words = np.array(words, dtype=np.uintp)
        self.address = ctypes.c_void_p(address_of(self.words))


def address_of(array: Array) -> int:
    try:  # This is several times quicker, but takes only what is contiguous and writable.
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError, BufferError):
        return int(array.ctypes.data)
