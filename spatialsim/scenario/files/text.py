"""Reading a text file however it was saved."""

import json
import locale
import unicodedata
from pathlib import Path

from spatialsim.errors import InputError

LARGEST_FILE = 2_000_000_000  # bytes
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls)",
    b"PK\x03\x04": "a zip, or a workbook",
    b"\x1f\x8b": "compressed by gzip, as R's .rds and .RData files are",
    b"\xfd7zXZ": "compressed by xz, as some of R's .rda files are",
    b"\x89HDF": "NetCDF or HDF5",
    b"CDF\x01": "NetCDF",
    b"CDF\x02": "NetCDF",
    b"PAR1": "Parquet",
    b"%PDF": "a PDF",
    b"SQLite format": "an SQLite database or a GeoPackage",
    b"\0\x01\0\0Standard ": "an Access database",
    b"\0\0\x27\x0a": "a shapefile",
}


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


def as_text(raw: bytes, path: Path) -> str:
    """The text, with plain line ends and composed accents. `path` is for the message."""
    from bs4 import UnicodeDammit

    for start, name in OTHER_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"{path}: is {name}, which is not read here; export it as CSV or text")
    encodings = [json.detect_encoding(raw), locale.getencoding(), "cp1252"]
    text = UnicodeDammit(raw, user_encodings=encodings).unicode_markup or ""
    if "\0" in text:
        raise InputError(f"{path}: is not text; export it as CSV or text")
    text = unicodedata.normalize("NFC", text)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path, largest: int = LARGEST_FILE) -> str:
    """Read a file of text in Unicode, in this machine's code page, or in the Western one."""
    return as_text(read_bytes(path, largest), path)
