"""Reads text files as editors and spreadsheets save them."""

import codecs
import io
import logging
import os
from collections.abc import Iterator
from functools import partial

from fg_control.errors import InputError

FilePath = str | os.PathLike[str]

LONGEST_LINE = 1_000_000

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What a power loss (zeros) or DOS (Ctrl-Z) leaves at the end of a file.
_PADDING = "\0\x1a"
_MOST_PADDING = 64_000_000

_logger = logging.getLogger(__name__)


def shortened(text: str, length: int = 60) -> str:
    """As much of a user's text as a message can quote."""
    return text if len(text) <= length else f"{text[:length]}..."


def read_text(path: FilePath) -> str:
    """The whole file, with each line ended by a line feed."""
    return "".join(f"{line}\n" for _, line in read_lines(path))


def read_lines(path: FilePath, longest_line: int = LONGEST_LINE) -> Iterator[tuple[int, str]]:
    """Stream the lines of a file, numbered from 1 and without their endings."""
    try:
        with open(path, "rb") as raw:
            encoding = _detect_encoding(raw.peek(64)[:64])
            errors = "surrogateescape" if encoding == "utf-8" else "replace"
            with io.TextIOWrapper(raw, encoding, errors) as stream:
                yield from _cleaned(stream, path, longest_line)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error


def _detect_encoding(start: bytes) -> str:
    for mark, encoding in _ENCODING_BY_MARK.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = start[0::2], start[1::2]
    if 0 not in even and odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    if 0 not in odd and even.count(0) > len(even) / 2:
        return "utf-16-be"
    return "utf-8"


def _cleaned(stream: io.TextIOWrapper, path: FilePath, longest: int) -> Iterator[tuple[int, str]]:
    warned = False
    for number, text in enumerate(iter(partial(stream.readline, longest + 1), ""), start=1):
        line = text[:-1] if text.endswith("\n") else text.rstrip(_PADDING)
        if len(line) > longest and "\0" not in line:
            raise InputError(f"{path}, line {number}: is over the limit of {longest:,} characters")
        is_cut = len(text) > longest and not text.endswith("\n")
        if "\0" in line or (is_cut and not _only_padding_follows(stream)):
            raise InputError(
                f"{path}, line {number}: holds zero bytes, so the file is damaged or is not text"
            )
        if not line.isascii():
            line = line.lstrip("\ufeff")  # Files joined end to end have a mark on later lines too.
            try:
                line.encode()
            except UnicodeEncodeError:
                line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
                if not warned:
                    _logger.warning("%s, line %d: not UTF-8, so read as Windows-1252", path, number)
                    warned = True
        yield number, line


def _only_padding_follows(stream: io.TextIOWrapper) -> bool:
    for _ in range(_MOST_PADDING // LONGEST_LINE):
        if not (text := stream.read(LONGEST_LINE)) or text.strip(_PADDING):
            return not text
    return False
