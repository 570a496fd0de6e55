"""The options that several commands share, each stated once."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

Scenario = Annotated[str, typer.Argument(help="A scenario file, or the name of a case.")]
Out = Annotated[Path, typer.Option(help="The folder to write to.", metavar="DIR")]
Data = Annotated[
    Path | None,
    typer.Option(help="A folder in which to look for the scenario's files.", metavar="DIR"),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", help="Change a key of the scenario. Repeat as needed.", metavar="KEY=VALUE"
    ),
]
Layer = Annotated[
    str | None, typer.Option(help="The outline's layer, in a zip or GeoPackage.", metavar="NAME")
]
Crs = Annotated[
    str | None,
    typer.Option(
        help="The coordinates of files that declare none, or else the projection to work in; "
        '"local" for plain metres.'
    ),
]


def parsed(settings: list[str] | None) -> dict[str, Any]:
    from spatialsim.scenario.experiment.reading import parse_setting

    return dict(map(parse_setting, settings or []))


@dataclass
class RunOptions:
    """The options of every command that runs replicates."""

    replicates: Annotated[
        int | None, typer.Option(help="Their number, in place of the scenario's.", metavar="N")
    ] = None
    seed: Annotated[
        int | None, typer.Option(help="The random seed, in place of the scenario's.", metavar="N")
    ] = None
    workers: Annotated[
        int | None,
        typer.Option(help="The number of processes. By default, one for each core.", metavar="N"),
    ] = None
    backend: Annotated[
        str, typer.Option(help="Where the seabed model runs.", metavar="auto|cpu|gpu")
    ] = "auto"
    scheduler: Annotated[
        str | None, typer.Option(help="Run on this Dask cluster.", metavar="ADDRESS")
    ] = None
    data: Data = None
    settings: Settings = None

    def as_keywords(self) -> dict[str, Any]:
        return vars(self) | {"settings": parsed(self.settings)}


def with_groups_of_options(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with each dataclass among its parameters laid out as
    options."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: given.annotation
        for name, given in parameters.items()
        if is_dataclass(given.annotation)
    }
    flat = [
        option.replace(kind=option.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for option in (
            inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        )
    ]

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(
                **{key: given.pop(key) for key in inspect.signature(group).parameters}
            )
        command(**given)

    gathering.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gathering.__annotations__ = {option.name: option.annotation for option in flat}
    return gathering
