"""The page for setting up movement."""

from pathlib import Path

from spatialsim.errors import InputError
from spatialsim.report.figures.canvas import COLOURS
from spatialsim.report.pages.filling import write_page

TITLE = "Set up movement for spatialsim"


def write_movement_page(path: Path) -> None:
    """An earlier copy of this page may be replaced, but no other file."""
    if path.exists() and not (path.is_file() and f"<title>{TITLE}<".encode() in path.read_bytes()):
        raise InputError(f"{path}: would be overwritten; choose another --out, or move it")
    write_page(path, "movement.html", title=TITLE, colours=COLOURS)
