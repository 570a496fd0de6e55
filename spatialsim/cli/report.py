"""`spatialsim report`"""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    all_figures: Annotated[
        bool, typer.Option("--all-figures", help="Add those that output.figures left out.")
    ] = False,
) -> None:
    """Draw the report again from stored results."""
    from spatialsim.api import running

    running.report(folder, all_figures)
    typer.echo(f"Wrote {folder / 'report.html'}")
