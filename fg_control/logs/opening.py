"""Tell a log's format by its content, and open it."""

from contextlib import suppress
from itertools import islice
from pathlib import Path

from fg_control.core.text import read_lines
from fg_control.errors import InputError
from fg_control.logs.bag import BagRecording
from fg_control.logs.bag_files import magic_of
from fg_control.logs.recording import Recording, Warn
from fg_control.logs.ulog import ULOG_MAGIC, ULogRecording

_TITLE_LINES = 20


def open_log(path: Path, warn: Warn) -> Recording | None:
    """A bag or a ULog, or None for any other file."""
    try:
        if path.name == "metadata.yaml" and path.is_file():
            path = path.parent
        if path.is_dir():
            return BagRecording(path, warn)
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file; a log is read more than once")
        if magic_of(path):
            return BagRecording(path, warn)
        with open(path, "rb") as file:
            is_ulog = file.read(len(ULOG_MAGIC)) == ULOG_MAGIC
        return ULogRecording(path, warn) if is_ulog else None
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}") from error


def is_from_plotjuggler(path: Path) -> bool:
    """Such a table can hold a whole log."""
    with suppress(InputError):
        return any("__time" in line[:20] for _, line in islice(read_lines(path), _TITLE_LINES))
    return False
