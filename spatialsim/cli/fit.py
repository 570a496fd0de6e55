"""`spatialsim fit`"""

from pathlib import Path
from typing import Annotated

import typer

from spatialsim.cli.options import Out
from spatialsim.cli.screen import tell


def fit(
    data: Annotated[
        list[Path],
        typer.Argument(
            help="An ASAP3 file, or one for each region; or a folder of tidy or Lowestoft files."
        ),
    ],
    out: Out,
    model: Annotated[Path | None, typer.Option(help="A model file.", metavar="FILE.toml")] = None,
) -> None:
    """Fit the age, size or surplus production model to your data."""
    from spatialsim.api import fitting
    from spatialsim.loop.running.notices import announcing

    with announcing():
        result = fitting.fit(data, model, out)
    tell(result.summary)
    verdict = "Converged" if result.converged else f"NOT converged: {result.summary['reason']}"
    typer.echo(f"{verdict}. nll {result.nll:.4f}. Wrote {out / 'report.html'}")
