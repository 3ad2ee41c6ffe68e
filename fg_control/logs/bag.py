"""ROS 1 and ROS 2 bags, as a file or a folder, read without ROS."""

import io
import re
from collections import ChainMap
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from fg_control.core.optional import require
from fg_control.errors import InputError
from fg_control.logs.bag_files import BagFile, magic_of
from fg_control.logs.compression import ZSTD_MAGIC, Unpacker
from fg_control.logs.messages import record_from_message
from fg_control.logs.px4_bag import MESSAGE_TYPES, Px4Topics
from fg_control.logs.recording import Kind, Record, Topic, Warn
from fg_control.logs.recovery import RawMessage

_KINDS = {kind.value: kind for kind in Kind}
_PART_NAME = re.compile(r"(?P<bag>.*?)(_(?P<part>\d+))?\.(mcap|db3|bag)(\.zstd|\.active)?")


class BagRecording:
    """A bag. The parts of a split one are read one after the other."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self.name = str(path)
        self._warn = warn
        self.files = sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]
        parts = _parts_in(path, self.files, warn) if path.is_dir() else [path]
        self._parts = [BagFile(part, warn) for part in parts]
        self.topics: dict[str, Topic] = {}
        for part in self._parts:
            for (name, message_type), count in part.counts.items():
                if message_type in _KINDS:
                    before = self.topics[name].count if name in self.topics else 0
                    self.topics[name] = Topic(_KINDS[message_type], before + count)
        px4 = {name for part in self._parts for name, kind in part.counts if kind in MESSAGE_TYPES}
        messages = (each for part in self._parts if px4 for each in _unpacked(part, px4))
        definitions = ChainMap(*(part.definitions for part in self._parts))
        self._px4 = Px4Topics(messages, definitions, lambda text: warn(f"{path}: {text}"))
        self.topics |= {name: stream.topic for name, stream in self._px4.streams.items()}

    def read(self, topics: Collection[str]) -> Iterator[tuple[str, Record]]:
        px4 = {name: self._px4.records(name) for name in topics if name in self._px4.streams}
        for part in self._parts:
            for topic, message_type, data in _unpacked(part, topics):
                if topic in px4:
                    record = next(px4[topic], None) if message_type in MESSAGE_TYPES else None
                else:
                    record = self._decoded(part, topic, message_type, data)
                if record:
                    yield topic, record

    def _decoded(self, part: BagFile, topic: str, message_type: str, data: bytes) -> Record | None:
        kind = _KINDS.get(message_type)
        if kind is None or kind is not self.topics[topic].kind:
            self._warn(f"{part.path}: messages of a second type on {topic} are left out")
            return None
        try:
            message = _decoder(part.is_ros1)(data, message_type)
        except Exception:  # The generated decoders raise whatever the bytes lead to.
            self._warn(f"{part.path}: damaged messages on {topic} are left out")
            return None
        if not (record := record_from_message(kind, message)):
            self._warn(f"{part.path}: messages on {topic} marked as empty are left out")
        return record


def _unpacked(part: BagFile, topics: Collection[str]) -> Iterator[RawMessage]:
    unpacker = Unpacker(part.path)
    for topic, message_type, data in part.messages(topics):
        is_packed = not part.is_ros1 and data[:4] == ZSTD_MAGIC
        yield topic, message_type, unpacker.chunk(io.BytesIO(data), "zstd") if is_packed else data


@cache
def _decoder(is_ros1: bool) -> Any:
    # The six messages have one layout in all ROS 2 releases, and old bags carry no definitions.
    typesys = require("rosbags.typesys")
    if is_ros1:
        return typesys.get_typestore(typesys.Stores.ROS1_NOETIC).deserialize_ros1
    return typesys.get_typestore(typesys.Stores.ROS2_HUMBLE).deserialize_cdr


def _parts_in(folder: Path, files: list[Path], warn: Warn) -> list[Path]:
    """The storage files in order. They are found by name, since metadata.yaml is written last."""
    bags: dict[str, dict[int, Path]] = {}
    for file in files:
        if match := _PART_NAME.fullmatch(file.name):
            # A part that is there both plain and packed was cut off while it was being packed.
            name = match["bag"] + file.name[match.end("part" if match["part"] else "bag") :][:4]
            bags.setdefault(name, {}).setdefault(int(match["part"] or 0), file)
    if not bags:
        raise InputError(f"{folder}: no .mcap, .db3 or .bag file in this folder")
    if len(bags) > 1:
        names = ", ".join(parts[min(parts)].name for parts in bags.values())
        raise InputError(f"{folder}: several bags are in this folder; name one of {names}")
    (numbered,) = bags.values()
    if lost := [number + 1 for number in sorted(numbered)[:-1] if number + 1 not in numbered]:
        warn(f"{folder}: part {', '.join(map(str, lost))} of the bag is missing")
    parts = [numbered[number] for number in sorted(numbered)]
    if ".bag" not in parts[0].suffixes and not (folder / "metadata.yaml").is_file():
        warn(f"{folder}: no metadata.yaml, so the recording was cut off; using what it holds")
    if len(parts) > 1 and magic_of(parts[-1]) is None:
        warn(f"{parts.pop()}: cut off before its first message, and left out")
    return parts
