"""Text files as people save them, in any usual encoding and with any line ends."""

import codecs
import re
from pathlib import Path
from typing import Any

from ....core import limits
from ....core.errors import InputError
from ....models.formulas.spelling import INVISIBLE

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("mottle-windows", _as_windows)


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16 or UTF-32, else from Windows-1252, with plain spaces and line ends."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    data = data.removeprefix(codecs.BOM_UTF8)
    # In UTF-16 without a mark, every other byte of Latin text is zero.
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding, "mottle-windows" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise InputError(f"the file is damaged: it is not valid {encoding.upper()}") from None
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is not a text file")
    # Without patterns where possible, which would take as long as reading a large table.
    text = re.sub("\r+\n|\r", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else _SPACES.sub(" ", INVISIBLE.sub("", text))


def read_text(path: Path, most_bytes: int = limits.FILE_BYTES) -> str:
    """The decoded content of a user's file. Every text reader starts here."""
    try:
        with open(path, "rb") as handle:
            data = handle.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > most_bytes:
        raise InputError(f"the file is larger than the limit of {most_bytes // 10**6} MB")
    return decode(data)
