"""`spatialsim movement`"""

from pathlib import Path
from typing import Annotated

import typer


def movement(out: Annotated[Path, typer.Option(help="The page.", metavar="FILE.html")]) -> None:
    """Write an offline page for setting up movement."""
    from spatialsim.report.pages.movement_page import write_movement_page

    write_movement_page(out)
    typer.echo(f"Wrote {out}")
