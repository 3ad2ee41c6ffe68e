"""The frame of a saved graph: a header, a table of contents in JSON, and the numbers."""

import json
import struct
import zlib
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from fg_control.errors import InputError
from fg_control.records import Array

VERSION = 1
MOST_BYTES = 4_000_000_000
_MAGIC = b"fg_control graph"
# The magic, the version, the bytes of contents and of numbers, and the CRC-32 of those.
_HEADER = struct.Struct("<16sIQQI")
_CHUNK_BYTES = 1 << 24


def pack(contents: dict[str, Any], tables: Sequence[Array]) -> bytes:
    text = json.dumps(contents, separators=(",", ":")).encode()
    numbers = np.concatenate([[], *map(np.ravel, tables)]).astype("<f8", copy=False).tobytes()
    _check_size(len(text) + len(numbers))
    checksum = zlib.crc32(numbers, zlib.crc32(text))
    return _HEADER.pack(_MAGIC, VERSION, len(text), len(numbers), checksum) + text + numbers


def unpack(stream: BinaryIO) -> tuple[Any, Array]:
    """The contents, and all the numbers in one row."""
    header = stream.read(_HEADER.size)
    if not _MAGIC.startswith(header[: len(_MAGIC)]):
        raise InputError("is not a graph that Graph.save wrote. For a g2o file, use read_g2o")
    if len(header) < _HEADER.size:
        raise InputError(f"is cut short, after {len(header)} bytes")
    _, version, text_size, numbers_size, checksum = _HEADER.unpack(header)
    if version > VERSION:
        raise InputError(
            f"is of version {version}, but this release reads only up to version {VERSION}. "
            "Upgrade fg_control"
        )
    _check_size(size := text_size + numbers_size)
    # In pieces, so that a false size takes no memory.
    body = bytearray()
    while chunk := stream.read(min(size + 1 - len(body), _CHUNK_BYTES)):
        body += chunk
    if len(body) < size:
        have, need = len(header) + len(body), len(header) + size
        raise InputError(f"is cut short: it has {have:,} of its {need:,} bytes")
    if len(body) > size or version < 1 or zlib.crc32(body) != checksum:
        raise InputError("is damaged: its length or its checksum is wrong")
    return json.loads(body[:text_size]), np.frombuffer(body, "<f8", offset=text_size).astype(float)


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"is larger than the limit of {MOST_BYTES / 1e9:g} GB")
