"""The command line. Each command imports its work only when it runs, so that help is quick."""

import errno
import os
import sys
from typing import Annotated

import typer

from spatialsim.cli import (
    cases,
    check,
    condition,
    doctor,
    fit,
    mesh,
    movement,
    report,
    run,
    schema,
    tune,
)
from spatialsim.cli.options import with_groups_of_options
from spatialsim.errors import InputError
from spatialsim.garbage_collection import collect_seldom

app = typer.Typer(
    help="Test how to manage a fishery in space.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

COMMANDS = (
    cases.cases,
    cases.init,
    check.check,
    run.run,
    tune.tune,
    report.report,
    fit.fit,
    mesh.mesh,
    condition.condition,
    movement.movement,
    schema.schema,
    doctor.doctor,
)
for command in COMMANDS:
    app.command()(with_groups_of_options(command))


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib import metadata

        typer.echo(f"spatialsim {metadata.version('spatialsim')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit status: 0 when done, 2 for bad input, and 1 for anything else."""
    collect_seldom()
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")  # as in the workers, so the bytes agree
    for stream in (sys.stdout, sys.stderr):  # a Windows console or pipe may lack a character
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    try:
        app(prog_name="spatialsim")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except (OSError, MemoryError) as error:
        full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EFBIG)
        remedy = "Free some space" if full else "Mend that"
        typer.echo(
            f"Error: {str(error) or 'out of memory'}. {remedy}, "
            "and the same command will carry on.",
            err=True,
        )
        sys.exit(1)
    except SystemExit as stop:
        if stop.code != 130:
            raise
        typer.echo(
            "Stopped. Finished replicates are stored, and the same command will carry on.", err=True
        )
        sys.exit(1)
