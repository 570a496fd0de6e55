"""Reading a text file however it was saved."""

import codecs
from pathlib import Path

from spatialsim.errors import InputError

LARGEST_FILE = 2_000_000_000  # bytes

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path, largest: int = LARGEST_FILE) -> bytes:
    try:
        size = path.stat().st_size
        if size > largest:
            raise InputError(
                f"{path}: is {size / 1e6:,.0f} MB and the limit is {largest / 1e6:,.0f} MB; "
                "check that it is the right file, or cut it down"
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def read_text(path: Path, largest: int = LARGEST_FILE) -> str:
    """The text, with plain line ends: UTF-8, UTF-16 or UTF-32, or else Windows-1252."""
    raw = read_bytes(path, largest)
    encodings = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:200]:
        encodings = ["utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    raise InputError(f"{path}: is not text in a known encoding; save it as UTF-8")
