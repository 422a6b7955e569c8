"""The one place where a user's file becomes text."""

import codecs
import gzip
import io
import tempfile
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from skycell.sim.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
GZIP = b"\x1f\x8b"
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a")) | {0x2212: "-"}


def _as_latin_1(error: UnicodeError) -> tuple[str, int]:
    """For stray bytes. No number is spelled with them, and different names stay different."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("skycell-latin-1", _as_latin_1)


def open_bytes(path: Path, limit: int) -> BinaryIO:
    """Refuses what is missing, is no ordinary file, or holds more than `limit` bytes."""
    try:
        size = path.stat().st_size
        if path.is_file() and size <= limit:
            return path.open("rb")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}; check the path") from None
    if size > limit:
        raise InputError(f"{path} has {size / 1e6:,.1f} MB, past the limit of {limit / 1e6:,.0f} MB")
    raise InputError(f"{path} is not a file; give the path of one")


def open_text(path: Path, limit: int) -> io.TextIOWrapper:
    """With plain line ends, whatever the encoding, and unpacked if it is gzipped."""
    file = open_bytes(path, limit)
    if file.read(2) == GZIP:
        file = _gunzip(path, file, limit)
    file.seek(0)
    encoding = _encoding(file.read(4))
    file.seek(0)
    return io.TextIOWrapper(file, encoding, errors="skycell-latin-1")


def read_text(path: Path, limit: int) -> str:
    with open_text(path, limit) as file:
        return file.read().lstrip("\ufeff").rstrip("\x1a")


def read_head(path: Path, limit: int) -> str:
    """Enough of the start to tell what kind of file it is."""
    with open_text(path, limit) as file:
        return file.read(1 << 16).lstrip("\ufeff \n\t")


def read_lines(path: Path, limit: int) -> Iterator[str]:
    with open_text(path, limit) as file:
        yield from file


def plain(text: str) -> str:
    """Without surrounding space or invisible marks, and with wide digits and odd spaces made ordinary."""
    if text.isascii():
        return text.strip(" \t\n\x1a")
    return unicodedata.normalize("NFKC", text).translate(INVISIBLE).strip()


def _gunzip(path: Path, file: BinaryIO, limit: int) -> BinaryIO:
    file.seek(0)
    with ExitStack() as on_failure, file, gzip.open(file) as packed:
        unpacked = on_failure.enter_context(tempfile.TemporaryFile())
        try:
            while unpacked.write(packed.read(1 << 20)):
                if unpacked.tell() > limit:
                    raise InputError(f"{path} unpacks past the limit of {limit / 1e6:,.0f} MB")
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{path} is cut short or cannot be unpacked ({error})") from None
        on_failure.pop_all()
    return unpacked


def _encoding(head: bytes) -> str:
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):  # ASCII in UTF-16 with no mark
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig"
