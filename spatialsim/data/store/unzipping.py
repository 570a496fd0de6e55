"""Refusing a zip that would unpack to far more memory than its size suggests."""

import zipfile
from pathlib import Path

from spatialsim.errors import InputError

ALWAYS_ALLOWED = 200_000_000  # bytes
MOST_RATIO = 40  # beyond that; tables of numbers pack to a tenth at best


def most_bytes(path: Path) -> int:
    return max(ALWAYS_ALLOWED, MOST_RATIO * path.stat().st_size)


def oversized(path: Path, unpacked: float) -> InputError:
    return InputError(
        f"{path}: would unpack to {unpacked / 1e6:,.0f} MB, far more than a file of its kind and "
        "size holds; check where it came from"
    )


def refuse_oversized(path: Path, archive: zipfile.ZipFile) -> None:
    """A member is never read past the size that it declares."""
    if (unpacked := sum(member.file_size for member in archive.infolist())) > most_bytes(path):
        raise oversized(path, unpacked)
