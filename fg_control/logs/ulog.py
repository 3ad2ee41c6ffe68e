"""PX4's ULog files. Only the topics that can be replayed are loaded, as packed arrays."""

import functools
import heapq
import io
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from fg_control.core.optional import require
from fg_control.core.text import shortened
from fg_control.errors import InputError
from fg_control.logs import px4_topics
from fg_control.logs.progress import progress_bar
from fg_control.logs.recording import Record, Warn

ULOG_MAGIC = b"ULog\x01\x12\x35"
_MESSAGE_HEADER_BYTES = 3
_SUBSCRIPTION = b"A"
_MOST_VISITS = 20
MOST_FIELDS = 5000
MOST_SUBSCRIPTIONS = 2000


class ULogRecording:
    """A ULog, in ENU and FLU. `vehicle_local_position` is joined with `vehicle_attitude`."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self.name = str(path)
        self.files = [path]
        log = load_ulog(path, px4_topics.LOADED_TOPICS, warn)
        found = {data.name: data.data for data in log.data_list if data.multi_id == 0}
        datasets = {name: (name, found[name]) for name in px4_topics.LOADED_TOPICS if name in found}
        self._streams = px4_topics.find_streams(datasets, lambda text: warn(f"{path}: {text}"))
        self.topics = {name: stream.topic for name, stream in self._streams.items()}

    def read(self, topics: Collection[str]) -> Iterator[tuple[str, Record]]:
        # The IMU is first among equal stamps, since PX4 computed the others from it.
        streams = [self._arrivals(topic) for topic in self._streams if topic in topics]
        for _, topic, record in heapq.merge(*streams, key=lambda entry: entry[0]):
            yield topic, record

    def _arrivals(self, topic: str) -> Iterator[tuple[int, str, Record]]:
        stream = self._streams[topic]
        published_us = stream.fields["timestamp"]
        # One corrupt stamp far in the future must not hold up the rest of its topic.
        following = published_us[np.minimum(stream.rows + 1, len(published_us) - 1)]
        arrivals_us = np.minimum(published_us[stream.rows], following)
        for arrival_us, record in zip(arrivals_us, stream.records(), strict=True):
            yield arrival_us.item(), topic, record


class _Refusal(Exception):
    """No `ValueError`, which pyulog would take for damage and pass over."""


class _WatchedFile(io.BufferedReader):
    """Shows how far pyulog has read, and notices the cut that it passes over in silence."""

    def __init__(self, path: Path, progress: "tqdm[Any]") -> None:
        super().__init__(io.FileIO(path))
        self._progress = progress
        self._short_reads: Counter[int] = Counter()
        self._subscriptions = 0
        self.is_cut_off = False

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size and len(data) < size:
            # From a message that runs past the end, pyulog can seek back to it for ever.
            self._short_reads[len(data)] += 1
            if self._short_reads[len(data)] > _MOST_VISITS:
                raise _Refusal("its messages run in a circle")
        if size != _MESSAGE_HEADER_BYTES:
            self._progress.update(len(data) + _MESSAGE_HEADER_BYTES)
        elif data[2:] == _SUBSCRIPTION:
            self._subscriptions += 1
        if self._subscriptions > MOST_SUBSCRIPTIONS:
            raise _Refusal(f"it has over the limit of {MOST_SUBSCRIPTIONS:,} topics")
        if size and len(data) < size and (data or size != _MESSAGE_HEADER_BYTES):
            self.is_cut_off = True
        return data


def load_ulog(path: Path, topics: Collection[str], warn: Warn) -> Any:
    """A `pyulog.ULog` of these topics, read within our limits."""
    pyulog = require("pyulog")
    with (
        progress_bar(f"reading {path.name}", path.stat().st_size) as progress,
        _WatchedFile(path, progress) as front,
        _WatchedFile(path, progress) as file,
        redirect_stdout(io.StringIO()),  # pyulog prints there, and `--json` owns it.
    ):
        try:
            _check_formats(pyulog.ULog(front, parse_header_only=True).message_formats)
            log = pyulog.ULog(file, list(topics))
        except _Refusal as error:
            raise InputError(f"{path}: the ULog cannot be read: {error}") from None
        except Exception as error:  # Its error classes differ from version to version.
            raise InputError(f"{path}: the ULog's definitions are broken ({error})") from error
    if file.is_cut_off or log.file_corruption:
        warn(f"{path}: cut off or damaged; using what it holds")
    if lost_ms := sum(dropout.duration for dropout in log.dropouts):
        warn(f"{path}: the logger dropped {lost_ms} ms of data in {len(log.dropouts)} places")
    return log


def _check_formats(formats: dict[str, Any]) -> None:
    """pyulog spells out each element of nested arrays, however many that makes."""

    @functools.cache
    def count(name: str) -> int:
        fields = formats[name].fields if name in formats else ()
        return 1 + sum(max(length, 1) * count(kind) for kind, length, _ in fields)

    for name in formats:
        if count(name) > MOST_FIELDS:
            raise _Refusal(f"{shortened(name)} has over the limit of {MOST_FIELDS:,} fields")
