"""`spatialsim tune`"""

from typing import Annotated

import typer

from spatialsim.cli.options import Out, RunOptions, Scenario


def tune(
    scenario: Scenario,
    out: Out,
    procedure: Annotated[str, typer.Option(help="The procedure to tune.", metavar="NAME")],
    key: Annotated[str, typer.Option(help="Its key to vary.", metavar="rule.share")],
    between: Annotated[
        tuple[float, float],
        typer.Option(help="The lowest and highest values to try.", metavar="LOW HIGH"),
    ],
    sure: Annotated[
        bool, typer.Option("--sure", help="Require each whole 95% interval to meet its objective.")
    ] = False,
    *,
    options: RunOptions,
) -> None:
    """Find the value of one key that does best while meeting the objectives."""
    from spatialsim.api import tuning

    value = tuning.tune(
        scenario,
        out,
        procedure=procedure,
        key=key,
        between=between,
        sure=sure,
        **options.as_keywords(),
    )
    typer.echo(
        f"Wrote {out / 'report.html'}" + (f" and {out / tuning.TUNED}" if value is not None else "")
    )
