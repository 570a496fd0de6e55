"""`spatialsim condition`"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from spatialsim.cli.options import Crs, Data, Layer, Out, Settings, parsed
from spatialsim.cli.screen import tell
from spatialsim.errors import InputError


def _pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    for text in (text for text in given or [] if "=" not in text):
        raise InputError(f'{flag}: "{text}" has no "="; write it as ROLE=VALUE, such as area=...')
    return {
        role.strip(): value.strip() for role, _, value in (t.partition("=") for t in given or [])
    }


@dataclass
class ReadingOptions:
    """How to read a table of stations."""

    column: Annotated[
        list[str] | None,
        typer.Option(
            help="The survey's column for a role: lon, lat, x, y, year, station, species, area, "
            "depth, length, sizes (a prefix), count, weight, raising_factor, sampled_fraction, "
            'whole_catch or subsample. "none" takes no column.',
            metavar="ROLE=NAME",
        ),
    ] = None
    unit: Annotated[
        list[str] | None,
        typer.Option(
            help="The unit of position, area, depth, length, weight or catch, such as area=km2.",
            metavar="ROLE=UNIT",
        ),
    ] = None
    ignore: Annotated[
        list[str] | None, typer.Option(help="A column that does not matter.", metavar="NAME")
    ] = None
    species: Annotated[
        str | None,
        typer.Option(help="The species to take, if the table has several.", metavar="NAME"),
    ] = None
    tow_area: Annotated[
        float | None, typer.Option(help="The area that every tow swept.", metavar="M2")
    ] = None

    def as_keys(self) -> dict[str, Any]:
        return {
            "columns": _pairs("--column", self.column),
            "units": _pairs("--unit", self.unit),
            "ignore": self.ignore,
            "species": self.species,
            "tow_area_m2": self.tow_area,
        }


@dataclass
class SnapshotOptions:
    outline: Annotated[
        Path | None,
        typer.Option(
            help="For a snapshot: the outline of the ground, or of its zones.", metavar="FILE"
        ),
    ] = None
    nodes: Annotated[
        int | None,
        typer.Option(help="The number of nodes to aim for. By default, 2500.", metavar="N"),
    ] = None
    crs: Crs = None
    depth: Annotated[
        Path | None,
        typer.Option(
            help="A file of depths. By default, the stations' own are used.", metavar="FILE"
        ),
    ] = None
    depth_column: Annotated[str, typer.Option(help="The column of that file.")] = "depth"
    zone_field: Annotated[
        str | None, typer.Option(help="The outline's field of zone names, for cross-validation.")
    ] = None
    layer: Layer = None


@dataclass
class HistoryOptions:
    scenario: Annotated[
        str | None,
        typer.Option(help="For a history: the ground, biology and gear.", metavar="SCENARIO"),
    ] = None
    landings: Annotated[
        Path | None,
        typer.Option(help="For a history: a table with year, region and catch_t.", metavar="FILE"),
    ] = None
    stock: Annotated[
        str | None,
        typer.Option(
            help="Which of the scenario's species to fit, if it has several.", metavar="NAME"
        ),
    ] = None
    gear: Annotated[
        list[str] | None,
        typer.Option(
            help="Which of the scenario's surveys each file is from, in their order.",
            metavar="NAME",
        ),
    ] = None
    knots: Annotated[
        int | None,
        typer.Option(
            help="For a history: about how many patches the ground is divided into.", metavar="N"
        ),
    ] = None
    efficiency_log_sd: Annotated[
        float | None, typer.Option(help="Estimate the survey's efficiency, under this prior.")
    ] = None
    predict: Annotated[
        Path | None,
        typer.Option(
            help="For a history: stations at which to predict the catch, in any of its years.",
            metavar="FILE",
        ),
    ] = None
    hindcast: Annotated[
        str | None,
        typer.Option(
            help="For a history: make blind forecasts from these years, or from this many of the "
            "last possible ones.",
            metavar="1991,1994|N",
        ),
    ] = None
    workers: Annotated[
        int | None,
        typer.Option(
            help="The number of processes for those forecasts. By default, one for each core.",
            metavar="N",
        ),
    ] = None
    data: Data = None
    settings: Settings = None


def condition(
    out: Out,
    snapshot: SnapshotOptions,
    history: HistoryOptions,
    reading: ReadingOptions,
    survey: Annotated[
        list[Path] | None,
        typer.Argument(
            help="A table of stations, with the position, area swept and catch of each. "
            "A history may have several, or none."
        ),
    ] = None,
    years: Annotated[str, typer.Option(help="The years to use.", metavar="2018-2020")] = "",
    seed: Annotated[
        int, typer.Option(help="The random seed of the posterior draws.", metavar="N")
    ] = 1,
) -> None:
    """Estimate a stock from a survey, or its whole history from surveys and landings, and write a
    scenario that goes on from there."""
    from spatialsim.api import conditioning

    options: dict[str, Any] = (
        vars(snapshot) | vars(history) | {"settings": parsed(history.settings)}
    )
    found = conditioning.condition(
        survey or [], out, years=years, reading=reading.as_keys(), seed=seed, **options
    )
    tell(found.summary)
    typer.echo("\n".join(found.headline))
    typer.echo(f"Wrote {out / 'report.html'} and {out / 'scenario.toml'}")
