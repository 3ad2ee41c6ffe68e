"""Unpacks the compressed parts of a bag, within limits."""

import bz2
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from fg_control.core.optional import require
from fg_control.errors import InputError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
LARGEST_CHUNK = 256_000_000
GREATEST_RATIO = 2000

_FEED_BYTES = 1 << 14
_PIECE_BYTES = 1 << 22


class LimitError(InputError):
    """A log is refused for its size. Unlike damage, that is nothing to work round."""


class Unpacker:
    """For one pass over a file. The sizes that the file states are not believed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._bytes_left = LARGEST_CHUNK + GREATEST_RATIO * path.stat().st_size

    def chunk(self, stream: BinaryIO, method: str) -> bytes:
        """As much of a chunk, or of a message, as can be restored."""
        pieces, size = [], 0
        for piece in self.pieces(stream, method):
            pieces.append(piece)
            if (size := size + len(piece)) > LARGEST_CHUNK:
                raise LimitError(
                    f"{self._path}: a chunk unpacks to over the limit of {LARGEST_CHUNK:,} bytes"
                )
        return b"".join(pieces)

    def pieces(self, stream: BinaryIO, method: str) -> Iterator[bytes]:
        for piece in _pieces(stream, method):
            self._bytes_left -= len(piece)
            if self._bytes_left < 0:
                raise LimitError(
                    f"{self._path}: unpacks to over the limit of {GREATEST_RATIO:,} times its size"
                )
            yield piece


def _pieces(stream: BinaryIO, method: str) -> Iterator[bytes]:
    """Of all frames in the stream, up to the first damage."""
    decompressor, data = _decompressor(method), b""
    try:
        while True:
            if decompressor.eof:
                decompressor, data = _decompressor(method), decompressor.unused_data or b""
            if not data and decompressor.needs_input and not (data := stream.read(_FEED_BYTES)):
                return
            yield decompressor.decompress(data, _PIECE_BYTES)
            data = b""
    except Exception:  # Each of the three libraries has an error class of its own.
        return


def _decompressor(method: str) -> Any:
    if method == "bz2":
        return bz2.BZ2Decompressor()
    require("rosbags")  # It brings both of the libraries below.
    if method == "lz4":
        return importlib.import_module("lz4.frame").LZ4FrameDecompressor()
    if method == "zstd":
        package = "compression" if sys.version_info >= (3, 14) else "backports"
        return importlib.import_module(f"{package}.zstd").ZstdDecompressor()
    raise ValueError(f"unknown compression {method!r}")
