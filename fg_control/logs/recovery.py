"""Recovers the messages of bag files whose index is missing, as after a power loss.

Each scanner walks a file from the front, yields topic, type and bytes, and ends without an error
where the file stops making sense.
"""

import io
import mmap
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from fg_control.logs.compression import LimitError, Unpacker

RawMessage: TypeAlias = tuple[str, str, bytes]

ROS1_MAGIC = b"#ROSBAG V2.0\n"
MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\x00"

_LARGEST_RECORD = 1 << 30
_FEED_BYTES = 1 << 14
_DISK_BLOCK_BYTES = 512
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 3, 4, 5, 6
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"
_SQLITE_TABLE_LEAF = 0x0D
_MOST_COLUMNS = 16
_LONGEST_VARINT = 9


def written_size(path: Path) -> int:
    """A file's size without the zeros with which a power loss can leave its last blocks filled."""
    with open(path, "rb") as file:
        end = file.seek(0, io.SEEK_END)
        while end > 0:
            start = file.seek(max(end - _FEED_BYTES, 0))
            if data := file.read(end - start).rstrip(b"\0"):
                return start + len(data)
            end = start
    return 0


def _chunk(stream: BinaryIO, method: str, unpacker: Unpacker) -> BinaryIO:
    return stream if method in ("", "none") else io.BytesIO(unpacker.chunk(stream, method))


@contextmanager
def _until_broken() -> Iterator[None]:
    try:
        yield
    except LimitError:
        raise
    except (struct.error, KeyError, IndexError, ValueError):
        pass


def _sized(stream: BinaryIO) -> bytes:
    (size,) = struct.unpack("<I", stream.read(4))
    data = stream.read(min(size, _LARGEST_RECORD))
    if len(data) < size:
        raise ValueError("cut off")
    return data


@contextmanager
def _written_part(path: Path) -> Iterator[Any]:
    """The file up to its last byte of data, or a message half filled with zeros would pass."""
    size, written = path.stat().st_size, written_size(path)
    length = written if size - written >= _DISK_BLOCK_BYTES else size
    with (
        open(path, "rb") as file,
        mmap.mmap(file.fileno(), length, access=mmap.ACCESS_READ) as part,
    ):
        yield part


def scan_mcap(path: Path, definitions: dict[str, str]) -> Iterator[RawMessage]:
    """Each type's definition is put into `definitions` before its first message."""
    with _written_part(path) as file, _until_broken():
        file.seek(len(MCAP_MAGIC))
        yield from _mcap_records(file, {}, {}, definitions, Unpacker(path))


def _mcap_records(
    stream: BinaryIO,
    schemas: dict[int, str],
    channels: dict[int, tuple[str, str]],
    definitions: dict[str, str],
    unpacker: Unpacker | None,
) -> Iterator[RawMessage]:
    """Within a chunk there is no `unpacker`, since chunks do not nest."""
    with _until_broken():
        while True:
            opcode, size = struct.unpack("<BQ", stream.read(9))
            data = stream.read(min(size, _LARGEST_RECORD))
            body = io.BytesIO(data)
            if opcode == _MCAP_CHUNK and unpacker:
                body.seek(28)
                method = _sized(body).decode()
                body.seek(8, io.SEEK_CUR)
                chunk = _chunk(body, method, unpacker)
                yield from _mcap_records(chunk, schemas, channels, definitions, None)
            elif opcode == 0 or len(data) < size:
                return
            elif opcode == _MCAP_SCHEMA:
                (schema,) = struct.unpack("<H", body.read(2))
                schemas[schema] = _sized(body).decode()
                if _sized(body) == b"ros2msg":
                    definitions[schemas[schema]] = _sized(body).decode(errors="replace")
            elif opcode == _MCAP_CHANNEL:
                channel, schema = struct.unpack("<HH", body.read(4))
                channels[channel] = _sized(body).decode(), schemas.get(schema, "")
            elif opcode == _MCAP_MESSAGE:
                yield *channels[int.from_bytes(data[:2], "little")], data[22:]


def scan_ros1(path: Path) -> Iterator[RawMessage]:
    with _written_part(path) as file:
        file.seek(len(ROS1_MAGIC))
        yield from _ros1_records(file, {}, Unpacker(path))


def _ros1_records(
    stream: BinaryIO, connections: dict[bytes, tuple[str, str]], unpacker: Unpacker | None
) -> Iterator[RawMessage]:
    with _until_broken():
        while True:
            header = _ros1_fields(_sized(stream))
            if header["op"] == _ROS1_CHUNK:
                if unpacker is None:
                    return
                (size,) = struct.unpack("<I", stream.read(4))
                # The recorder leaves the size at 0 until it closes the chunk.
                body = io.BytesIO(stream.read(min(size, _LARGEST_RECORD))) if size else stream
                chunk = _chunk(body, header["compression"].decode(), unpacker)
                yield from _ros1_records(chunk, connections, None)
                continue
            data = _sized(stream)
            if header["op"] == _ROS1_CONNECTION:
                message_type = _ros1_fields(data)["type"].decode().replace("/", "/msg/")
                connections[header["conn"]] = header["topic"].decode(), message_type
            elif header["op"] == _ROS1_MESSAGE:
                yield *connections[header["conn"]], data


def _ros1_fields(data: bytes) -> dict[str, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _sized(stream).partition(b"=")
        fields[name.decode()] = value
    return fields


def scan_sqlite(path: Path) -> Iterator[RawMessage]:
    """Read the leaf pages directly: the pages that SQLite needs to find them may be lost."""
    topics: dict[int, tuple[str, str]] = {}
    pages = []
    with _written_part(path) as file:
        page_size = int.from_bytes(file.read(18)[16:], "big")
        page_size = 65536 if page_size == 1 else max(page_size, 512)
        file.seek(min(page_size, len(file)))
        while len(page := file.read(page_size)) == page_size:
            for row_id, row in _sqlite_rows(page):
                if _is_message(row):
                    pages.append((row_id, file.tell() - page_size))
                    break
                if row[3:4] == ["cdr"] and isinstance(row[1], str) and isinstance(row[2], str):
                    topics[row_id] = row[1], row[2]
        newest = -1
        for _, offset in sorted(pages):
            file.seek(offset)
            for row_id, row in _sqlite_rows(file.read(page_size)):
                if row_id > newest and _is_message(row) and row[1] in topics:
                    newest = row_id
                    yield *topics[row[1]], row[3]


def _is_message(row: list[Any]) -> bool:
    return len(row) == 4 and isinstance(row[1], int) and isinstance(row[3], bytes)


def _sqlite_rows(page: bytes) -> Iterator[tuple[int, list[Any]]]:
    """A leaf's rows. What spills into other pages, such as an image, comes out garbled."""
    if page[0] != _SQLITE_TABLE_LEAF:
        return
    room = 4 * len(page)  # Rows that overlap would be read again and again.
    with _until_broken():
        for offset in struct.unpack_from(f">{int.from_bytes(page[3:5], 'big')}H", page, 8):
            _, offset = _varint(page, offset)
            row_id, start = _varint(page, offset)
            header_size, offset = _varint(page, start)
            row: list[Any] = []
            at = start + header_size
            while offset < start + header_size and len(row) < _MOST_COLUMNS:
                code, offset = _varint(page, offset)
                size = (code - 12) // 2 if code >= 12 else (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)[code]
                data, at = page[at : at + size], at + size
                if (room := room - len(data) - 1) < 0:
                    return
                if code >= 12:
                    row.append(data.decode(errors="replace") if code % 2 else data)
                else:
                    row.append(1 if code == 9 else int.from_bytes(data, "big"))
            yield row_id, row


def _varint(data: bytes, offset: int) -> tuple[int, int]:
    value = 0
    for at in range(offset, offset + _LONGEST_VARINT):
        value = (value << 7) | (data[at] & 0x7F)
        if not data[at] & 0x80:
            break
    return value, at + 1
