"""One storage file of a bag: by its index where that is whole, else by a scan from the front."""

import io
import shutil
import sqlite3
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from fg_control.core.optional import require
from fg_control.core.text import shortened
from fg_control.errors import InputError
from fg_control.logs import recovery
from fg_control.logs.compression import ZSTD_MAGIC, LimitError, Unpacker
from fg_control.logs.progress import progress_bar
from fg_control.logs.recording import Warn
from fg_control.logs.recovery import MCAP_MAGIC, ROS1_MAGIC, SQLITE_MAGIC, RawMessage

_MAGICS = (ROS1_MAGIC, MCAP_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC)
# A query of a sound file takes less than one step for each of its bytes.
_SQLITE_STEPS_PER_BYTE = 20
_SQLITE_STEPS_PER_ROUND = 10_000
_MCAP_CHUNK_HEADER = 49


def magic_of(path: Path) -> bytes | None:
    """The mark of the bag format with which the file begins, if any."""
    with open(path, "rb") as file:
        start = file.read(16)
    return next((magic for magic in _MAGICS if start.startswith(magic)), None)


class BagFile:
    """`counts` holds the number of messages for each pair of topic and type.

    `definitions` holds the .msg text of each type, where the file has it.
    """

    def __init__(self, path: Path, warn: Warn) -> None:
        require("rosbags")
        self.path = path
        self._warn = warn
        self._readable = self._readable_copy() or path
        magic = magic_of(self._readable)
        if magic is None or magic == ZSTD_MAGIC:
            raise InputError(f"{path}: not a ROS 1, MCAP or SQLite bag")
        self._magic = magic
        self.is_ros1 = magic == ROS1_MAGIC
        self._has_index = True
        self.definitions: dict[str, str] = {}
        try:
            self.counts = self._indexed_counts()
        except LimitError:
            raise
        except Exception:  # A damaged index fails in many ways, and the scan is the answer to all.
            self._has_index = False
            self.counts = Counter()
            with progress_bar(f"scanning {path.name}", self._readable.stat().st_size) as progress:
                for topic, message_type, data in self._scan():
                    self.counts[topic, message_type] += 1
                    progress.update(len(data))
            warn(
                f"{path}: cut off or without an index; "
                f"using the {sum(self.counts.values())} messages that it holds"
            )

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        done = 0
        if self._has_index:
            try:
                for message in self._indexed_messages(topics):
                    yield message
                    done += 1
                return
            except LimitError:
                raise
            except Exception as error:
                self._warn(
                    f"{self.path}: damaged ({shortened(str(error), 200)}); "
                    "using the messages that can be read"
                )
        yield from islice((message for message in self._scan() if message[0] in topics), done, None)

    def _scan(self) -> Iterator[RawMessage]:
        if self._magic == MCAP_MAGIC:
            return recovery.scan_mcap(self._readable, self.definitions)
        return (recovery.scan_ros1 if self.is_ros1 else recovery.scan_sqlite)(self._readable)

    def _indexed_counts(self) -> Counter[tuple[str, str]]:
        counts: Counter[tuple[str, str]] = Counter()
        if self._magic == SQLITE_MAGIC:
            query = (
                "SELECT name, type, total FROM topics JOIN (SELECT topic_id, count(*) AS total "
                "FROM messages GROUP BY topic_id) ON topics.id = topic_id"
            )
            for topic, message_type, count in self._query(query, ()):
                if isinstance(topic, str) and isinstance(message_type, str):
                    counts[topic, message_type] += count
            with suppress(sqlite3.Error):  # They are stored from Iron on.
                query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
                self.definitions = {kind: str(text) for kind, text in self._query(query, ())}
            return counts
        with closing(self._opened_reader()) as reader:
            for connection in reader.connections:
                counts[connection.topic, connection.msgtype] += connection.msgcount
                self.definitions[connection.msgtype] = connection.msgdef.data
            if not self.is_ros1:
                self._check_chunks(reader.chunks)
        return +counts

    def _indexed_messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        if self._magic == SQLITE_MAGIC:
            # Rows are numbered as they arrived, even where the recorder's clock jumped.
            yield from self._query(
                "SELECT name, type, CAST(ifnull(data, '') AS BLOB) FROM messages "
                "CROSS JOIN topics ON topics.id = topic_id "
                f"WHERE name IN ({','.join('?' * len(topics))}) ORDER BY messages.id",
                tuple(topics),
            )
            return
        with closing(self._opened_reader()) as reader:
            if not reader.chunks:  # Nothing to gain from the index, and no sizes that were checked.
                yield from (message for message in self._scan() if message[0] in topics)
            elif connections := [each for each in reader.connections if each.topic in topics]:
                for connection, _, data in reader.messages(connections):
                    yield connection.topic, connection.msgtype, data

    def _opened_reader(self) -> Any:
        """One of rosbags, which unpacks without a limit if it is left to itself."""
        if not self.is_ros1:
            reader = require("rosbags.rosbag2.storage_mcap").McapReader(self._readable)
            reader.meta_scan = _no_index
            reader.open()
            return reader
        reader = require("rosbags.rosbag1").Reader(self._readable)
        reader.open()
        unpacker = Unpacker(self.path)
        methods = {
            own: name for name, own in require("rosbags.rosbag1.reader").decompressors.items()
        }
        for place, chunk in reader.chunks.items():
            if (method := methods[chunk.decompressor]) != "none":
                reader.chunks[place] = chunk._replace(
                    decompressor=lambda data, method=method: unpacker.chunk(
                        io.BytesIO(data), method
                    )
                )
        return reader

    def _check_chunks(self, chunks: list[Any]) -> None:
        unpacker = Unpacker(self.path)
        with open(self._readable, "rb") as file:
            for chunk in chunks:
                if chunk.compression:
                    file.seek(
                        chunk.chunk_start_offset + _MCAP_CHUNK_HEADER + len(chunk.compression)
                    )
                    unpacker.chunk(io.BytesIO(file.read(chunk.compressed_size)), chunk.compression)

    def _query(self, query: str, arguments: tuple[str, ...]) -> Iterator[Any]:
        # Immutable, so that SQLite neither repairs the user's file nor leaves others beside it.
        address = f"{self._readable.resolve().as_uri()}?immutable=1"
        with closing(sqlite3.connect(address, uri=True)) as database:
            steps = _SQLITE_STEPS_PER_BYTE * self._readable.stat().st_size
            rounds = iter(range(_SQLITE_STEPS_PER_ROUND, steps, _SQLITE_STEPS_PER_ROUND))
            database.set_progress_handler(lambda: not next(rounds, 0), _SQLITE_STEPS_PER_ROUND)
            yield from database.execute(query, arguments)

    def _readable_copy(self) -> Path | None:
        """A private copy, where the file must be unpacked or joined with SQLite's journal."""
        is_packed = magic_of(self.path) == ZSTD_MAGIC
        journals = [
            suffix
            for suffix in ("-wal", "-journal")
            if (journal := Path(f"{self.path}{suffix}")).is_file() and journal.stat().st_size
        ]
        if not is_packed and not journals:
            return None
        folder = tempfile.mkdtemp(prefix="fg_control_")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        copy = Path(folder) / "bag"
        if is_packed:
            with open(self.path, "rb") as packed, open(copy, "wb") as unpacked:
                unpacked.writelines(Unpacker(self.path).pieces(packed, "zstd"))
            return copy
        self._warn(
            f"{self.path}: the recorder did not close it; using what it and its journal hold"
        )
        for suffix in ("", *journals):
            shutil.copyfile(f"{self.path}{suffix}", f"{copy}{suffix}")
        with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
        return copy


def _no_index() -> None:
    raise ValueError("no index")
