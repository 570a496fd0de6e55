"""`spatialsim report`"""

from pathlib import Path
from typing import Annotated

import typer


def report(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Draw the report again from stored results."""
    from spatialsim.api import running

    running.report(folder)
    typer.echo(f"Wrote {folder / 'report.html'}")
