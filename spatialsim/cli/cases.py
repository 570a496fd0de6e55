"""`spatialsim cases` and `spatialsim init`"""

from pathlib import Path
from typing import Annotated

import typer


def cases() -> None:
    """List the case studies."""
    import tomllib

    from spatialsim.report.studies import cases

    for name, folder in cases().items():
        scenario = tomllib.loads((folder / "scenario.toml").read_text("utf-8"))
        typer.echo(f"{name:21}{scenario['description']}")


def init(case: str, folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Copy a case study to a folder, so that you can edit it."""
    from spatialsim.api.scenarios import copy_case

    copy_case(case, folder)
    typer.echo(f"Edit {folder / 'scenario.toml'}, and then run it.")
