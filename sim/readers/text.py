"""The one place where a user's file becomes text."""

import codecs
import gzip
import io
import re
import tempfile
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from skycell.sim.basics.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
GZIP = b"\x1f\x8b"
HEAD = 1 << 18  # characters
LEGACY = "latin-1"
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


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """Damage that shows only as an entry is read is refused too."""
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path} is cut short or cannot be unzipped ({error}); export it again") from None


@dataclass(frozen=True)
class TextFile:
    """Read with plain line ends, and unpacked if it is gzipped. `encoding` is the one that the user has named."""

    path: Path
    limit: int  # bytes
    encoding: str | None = None

    @cached_property
    def head(self) -> str:
        """Enough of the start to tell what kind of file it is."""
        return self._start[0].lstrip("\ufeff \n\t")

    @cached_property
    def first_lines(self) -> list[str]:
        lines = io.StringIO(self._start[0], newline="\n").readlines()
        return lines[:-1] if len(self._start[0]) == HEAD and len(lines) > 1 else lines

    @property
    def found_encoding(self) -> str:
        return self._start[1]

    @property
    def legacy(self) -> bool:
        """Whether it is in some old code page, so that letters beyond ASCII may have been misread."""
        return self.encoding is None and self.found_encoding == LEGACY

    @contextmanager
    def open(self) -> Iterator[io.TextIOWrapper]:
        file = open_bytes(self.path, self.limit)
        if file.read(2) == GZIP:
            file = _gunzip(self.path, file, self.limit)
        file.seek(0)
        encoding = self.encoding or _encoding(file.read(200))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="strict" if self.encoding else "skycell-latin-1") as text:
            try:
                yield text
            except UnicodeError as error:
                raise InputError(f"{self.path} is not in the encoding {encoding} ({error}); name another") from None

    def read(self) -> str:
        with self.open() as file:
            return file.read().lstrip("\ufeff").rstrip("\x1a")

    def lines(self) -> Iterator[str]:
        with self.open() as file:
            yield from file

    @cached_property
    def _start(self) -> tuple[str, str]:
        with self.open() as file:
            text, name = file.read(HEAD), codecs.lookup(file.encoding).name.removesuffix("-sig")
            file.seek(0)
            try:
                codecs.getincrementaldecoder(file.encoding)().decode(file.buffer.read(HEAD))
            except UnicodeError:
                name = LEGACY
        return text, name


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
    if declared := re.match(rb"""<\?xml[^>]*encoding=["']((?!utf|ucs)[\w-]+)""", head, re.IGNORECASE):
        with suppress(LookupError, UnicodeError):
            if b"<".decode(declared[1].decode()) == "<":
                return declared[1].decode()
    return "utf-8-sig"
