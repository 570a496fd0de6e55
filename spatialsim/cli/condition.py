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
        str | None, typer.Option(help="The one to take, of several.", metavar="NAME")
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
        Path | None, typer.Option(help="The ground, or its zones: for a snapshot.", metavar="FILE")
    ] = None
    nodes: Annotated[
        int | None, typer.Option(help="Nodes to aim for on the ground: 2500.", metavar="N")
    ] = None
    crs: Crs = None
    depth: Annotated[
        Path | None, typer.Option(help="Depths. By default, the stations' own.", metavar="FILE")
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
        typer.Option(help="Or the ground, biology and gear: for a history.", metavar="SCENARIO"),
    ] = None
    landings: Annotated[
        Path | None, typer.Option(help="For a history: year, region and catch_t.", metavar="FILE")
    ] = None
    stock: Annotated[
        str | None, typer.Option(help="The scenario's species, of several.", metavar="NAME")
    ] = None
    gear: Annotated[
        list[str] | None,
        typer.Option(help="The scenario's survey, of several: one for each file.", metavar="NAME"),
    ] = None
    knots: Annotated[int | None, typer.Option(help="For a history.", metavar="N")] = None
    efficiency_log_sd: Annotated[
        float | None, typer.Option(help="Estimate the survey's efficiency, under this prior.")
    ] = None
    data: Data = None
    settings: Settings = None


def condition(
    survey: Annotated[
        list[Path],
        typer.Argument(
            help="Stations: position, area swept, and the catch. A history takes several."
        ),
    ],
    out: Out,
    snapshot: SnapshotOptions,
    history: HistoryOptions,
    reading: ReadingOptions,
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
        survey, out, years=years, reading=reading.as_keys(), seed=seed, **options
    )
    tell(found.summary)
    typer.echo("\n".join(found.headline))
    typer.echo(f"Wrote {out / 'report.html'} and {out / 'scenario.toml'}")
