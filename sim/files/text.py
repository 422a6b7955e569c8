"""The one place where a user's file becomes text."""

import codecs
from pathlib import Path

from skycell.sim.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, limit: int) -> None:
    """Refuse what is missing, is no ordinary file, or holds more than `limit` bytes."""
    try:
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}; check the path") from None
    if not path.is_file():
        raise InputError(f"{path} is not a file; give the path of one")
    if size > limit:
        raise InputError(f"{path} has {size / 1e6:,.1f} MB, past the limit of {limit / 1e6:,.0f} MB")


def read_text(path: Path, limit: int, legacy: bool = False) -> str:
    """The file's text with plain line ends. With `legacy`, bytes that are not UTF-8 are read as Latin-1."""
    check_file(path, limit)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        if not legacy:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: not UTF-8 or UTF-16 text; save it as UTF-8") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):  # ASCII in UTF-16 with no mark
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"
