"""Reading a text file however it was saved."""

import codecs
import locale
import re
import unicodedata
from pathlib import Path

from spatialsim.errors import InputError

LARGEST_FILE = 2_000_000_000  # bytes

# Runs of accented letters or signs that no Western word has, or a letter as UTF-8 writes it.
_NOT_WESTERN = re.compile(
    rb"[\xc0-\xff]{3}|[\xa8-\xaf][\xa1-\xbf]|[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]"
)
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


def _code_page(path: Path, raw: bytes) -> str:
    """For bytes that are not UTF-8: this Windows machine's code page, or else the Western one,
    if they look Western."""
    if (local := locale.getencoding().lower()).startswith("cp") and local not in (
        "cp1252",
        "cp65001",
    ):
        return local
    if doubt := _NOT_WESTERN.search(raw):
        line = raw.count(b"\n", 0, doubt.start()) + 1
        raise InputError(
            f"{path}, line {line}: is neither all UTF-8 nor Western Windows text, so its letters "
            "are ambiguous; save it as UTF-8"
        )
    return "cp1252"


def read_text(path: Path, largest: int = LARGEST_FILE) -> str:
    """The text, with plain line ends and composed accents: Unicode, or a Windows code page."""
    raw = read_bytes(path, largest)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if not encoding and b"\0" in raw[:200]:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        try:
            text = raw.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            text = raw.decode(encoding or _code_page(path, raw))
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: is not text in a known encoding; save it as UTF-8")
    text = unicodedata.normalize("NFC", text)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
