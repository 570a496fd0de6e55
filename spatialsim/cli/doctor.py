"""`spatialsim doctor`"""

from importlib.util import find_spec
from typing import Annotated

import typer

from spatialsim.errors import require_known


def doctor(
    benchmark: Annotated[
        bool, typer.Option("--benchmark", help="Also time two workloads on each back end.")
    ] = False,
    backend: Annotated[
        str,
        typer.Option(
            help="With gpu, fail unless one works; so does --benchmark, if CuPy is installed.",
            metavar="auto|cpu|gpu",
        ),
    ] = "auto",
) -> None:
    """Find the back ends, and check each against the reference kernels."""
    from spatialsim.api import doctor

    require_known("--backend", [backend], ("auto", "cpu", "gpu"), kind="back end")
    if benchmark and backend == "auto" and find_spec("cupy"):
        backend = "gpu"
    backends = doctor.find_backends(typer.echo, wanted=backend)
    if not doctor.examine(typer.echo, backends):
        raise typer.Exit(1)
    if benchmark:
        doctor.benchmark(typer.echo, backends)
