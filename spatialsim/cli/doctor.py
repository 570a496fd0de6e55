"""`spatialsim doctor`"""

from typing import Annotated

import typer


def doctor(
    benchmark: Annotated[
        bool, typer.Option("--benchmark", help="Also time a whole replicate on each back end.")
    ] = False,
) -> None:
    """Find the back ends, and check each against the reference kernels."""
    from spatialsim.api import doctor

    is_sound = doctor.examine(typer.echo)
    if benchmark:
        doctor.benchmark(typer.echo)
    if not is_sound:
        raise typer.Exit(1)
