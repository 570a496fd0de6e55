"""`spatialsim tune`"""

from typing import Annotated

import typer

from spatialsim.cli.options import Out, RunOptions, Scenario


def tune(
    scenario: Scenario,
    out: Out,
    procedure: Annotated[str, typer.Option(help="The procedure to tune.", metavar="NAME")],
    key: Annotated[str, typer.Option(help="Its key to vary.", metavar="rule.share")],
    between: Annotated[tuple[float, float], typer.Option(help="The range.", metavar="LOW HIGH")],
    sure: Annotated[
        bool, typer.Option("--sure", help="Hold 95% intervals to the limits, and not estimates.")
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
    typer.echo(f"Wrote {out / 'report.html'}" + f" and {out / tuning.TUNED}" * (value is not None))
