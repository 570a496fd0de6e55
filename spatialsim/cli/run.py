"""`spatialsim run`"""

import typer

from spatialsim.cli.options import Out, RunOptions, Scenario


def run(scenario: Scenario, out: Out, options: RunOptions) -> None:
    """Run a scenario. The same command resumes it, or adds replicates."""
    from spatialsim.api import running

    running.run(scenario, out, **options.as_keywords())
    typer.echo(f"Wrote {out / 'report.html'}")
