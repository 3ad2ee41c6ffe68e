"""Opens files, and writes them so that a failure leaves the old one whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from fg_control.core.text import FilePath
from fg_control.errors import InputError


@contextmanager
def _named(path: FilePath, failure: str) -> Iterator[None]:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{path!r} is not the path of a file")
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {failure}: {error.strerror or error}") from error


@contextmanager
def opened(path: FilePath) -> Iterator[BinaryIO]:
    with _named(path, "cannot be read"), open(path, "rb") as stream:
        yield stream


def replace_file(path: FilePath, content: bytes) -> None:
    """A link is followed, and the old file's permissions are kept."""
    with _named(path, "cannot be written"):
        _replace(Path(path), content)


def _replace(path: Path, content: bytes) -> None:
    if path.exists() and not path.is_file():
        path.write_bytes(content)
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.draft")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
