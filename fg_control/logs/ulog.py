"""PX4's ULog files. Only the topics that can be replayed are loaded, as packed arrays."""

import heapq
import io
from collections.abc import Collection, Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from fg_control.core.optional import require
from fg_control.errors import InputError
from fg_control.logs import ulog_topics
from fg_control.logs.progress import progress_bar
from fg_control.logs.recording import Record, Topic, Warn

ULOG_MAGIC = b"ULog\x01\x12\x35"
_MESSAGE_HEADER_BYTES = 3
_BLOCK_ROWS = 2048


class ULogRecording:
    """A ULog, in ENU and FLU. `vehicle_local_position` is joined with `vehicle_attitude`."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self.name = str(path)
        self.files = [path]
        log = _load(path, warn)
        datasets = {data.name: data.data for data in log.data_list if data.multi_id == 0}
        try:
            self._streams = ulog_topics.find_streams(datasets, lambda text: warn(f"{path}: {text}"))
        except KeyError as error:
            raise InputError(f"{path}: this PX4 version logs no field {error}") from error
        self.topics = {
            name: Topic(stream.kind, len(stream.rows)) for name, stream in self._streams.items()
        }

    def read(self, topics: Collection[str]) -> Iterator[tuple[str, Record]]:
        # The IMU is first among equal stamps, since PX4 computed the others from it.
        streams = [self._arrivals(topic) for topic in self._streams if topic in topics]
        for _, topic, record in heapq.merge(*streams, key=lambda entry: entry[0]):
            yield topic, record

    def _arrivals(self, topic: str) -> Iterator[tuple[int, str, Record]]:
        stream = self._streams[topic]
        published_us = stream.fields["timestamp"]
        for start in range(0, len(stream.rows), _BLOCK_ROWS):
            rows = stream.rows[start : start + _BLOCK_ROWS]
            block = {name: values[rows] for name, values in stream.fields.items()}
            # One corrupt stamp far in the future must not hold up the rest of its topic.
            following = published_us[np.minimum(rows + 1, len(published_us) - 1)]
            arrivals_us = np.minimum(published_us[rows], following).tolist()
            for arrival_us, record in zip(arrivals_us, stream.convert(block), strict=True):
                yield arrival_us, topic, record


class _WatchedFile(io.BufferedReader):
    """Shows how far pyulog has read, and notices the cut that it passes over in silence."""

    def __init__(self, path: Path, progress: "tqdm[Any]") -> None:
        super().__init__(io.FileIO(path))
        self._progress = progress
        self.is_cut_off = False

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        if size != _MESSAGE_HEADER_BYTES:
            self._progress.update(len(data) + _MESSAGE_HEADER_BYTES)
        if size and len(data) < size and (data or size != _MESSAGE_HEADER_BYTES):
            self.is_cut_off = True
        return data


def _load(path: Path, warn: Warn) -> Any:
    pyulog = require("pyulog")
    with (
        progress_bar(f"reading {path.name}", path.stat().st_size) as progress,
        _WatchedFile(path, progress) as file,
        redirect_stdout(io.StringIO()),  # pyulog prints there, and `--json` owns it.
    ):
        try:
            log = pyulog.ULog(file, list(ulog_topics.LOADED_TOPICS))
        except Exception as error:  # Its error classes differ from version to version.
            raise InputError(f"{path}: the ULog's definitions are broken ({error})") from error
    if file.is_cut_off or log.file_corruption:
        warn(f"{path}: cut off or damaged; using what it holds")
    if lost_ms := sum(dropout.duration for dropout in log.dropouts):
        warn(f"{path}: the logger dropped {lost_ms} ms of data in {len(log.dropouts)} places")
    return log
