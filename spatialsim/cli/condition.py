"""`spatialsim condition`"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from spatialsim.cli.options import Crs, Data, Layer, Out, Settings, parsed
from spatialsim.cli.screen import tell
from spatialsim.errors import InputError


def _pair(flag: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f'{flag}: "{text}" has no "="; write it as NAME=VALUE')
    return name.strip(), value.strip()


@dataclass
class ReadingOptions:
    """How to read the tables."""

    column: Annotated[
        list[str] | None,
        typer.Option(
            help="The stations' column for a role, such as lon, year, station, species, area, "
            'length, count, weight or raising_factor. "none" takes no column. In this and the next '
            "three options, put landings:, depth: or a survey's name and a colon first for "
            "another table.",
            metavar="ROLE=NAME",
        ),
    ] = None
    unit: Annotated[
        list[str] | None,
        typer.Option(help="The unit of a role, such as area=km2.", metavar="ROLE=UNIT"),
    ] = None
    keep: Annotated[
        list[str] | None,
        typer.Option(
            help="Use only the rows with this value. Repeat it for several.", metavar="NAME=VALUE"
        ),
    ] = None
    ignore: Annotated[
        list[str] | None, typer.Option(help="A column that does not matter.", metavar="NAME")
    ] = None
    hauls: Annotated[
        list[str] | None,
        typer.Option(help="A table of hauls, to join to the table of catches.", metavar="FILE"),
    ] = None
    species: Annotated[
        str | None,
        typer.Option(help="The species to take, if the table has several.", metavar="NAME"),
    ] = None
    tow_area: Annotated[
        float | None, typer.Option(help="The area that every tow swept.", metavar="M2")
    ] = None
    tow_width: Annotated[
        float | None,
        typer.Option(help="The width that every tow swept, beside its distance.", metavar="M"),
    ] = None

    def as_keys(self, gears: list[str]) -> dict[str, Any]:
        keys: dict[str, Any] = {
            "species": self.species,
            "tow_area_m2": self.tow_area,
            "tow_width_m": self.tow_width,
        }

        def table_and_rest(text: str) -> tuple[dict[str, Any], str]:
            name, _, rest = text.partition(":")
            if rest and name in ("landings", "depth"):
                return keys.setdefault(name, {}), rest
            if rest and name in gears:
                return keys.setdefault("surveys", {}).setdefault(name, {}), rest
            return keys, text

        for table, text in map(table_and_rest, self.column or []):
            table.setdefault("columns", {}).update([_pair("--column", text)])
        for table, text in map(table_and_rest, self.unit or []):
            table.setdefault("units", {}).update([_pair("--unit", text)])
        for table, text in map(table_and_rest, self.keep or []):
            name, value = _pair("--keep", text)
            table.setdefault("keep", {}).setdefault(name, []).append(value)
        for table, text in map(table_and_rest, self.ignore or []):
            table.setdefault("ignore", []).append(text)
        for table, text in map(table_and_rest, self.hauls or []):
            table["hauls"] = text
        return keys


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
        typer.Option(
            help="For a history: a table of the catch by year and region.", metavar="FILE"
        ),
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
        survey or [],
        out,
        years=years,
        reading=reading.as_keys(history.gear or []),
        seed=seed,
        **options,
    )
    tell(found.summary)
    typer.echo("\n".join(found.headline))
    typer.echo(f"Wrote {out / 'report.html'} and {out / 'scenario.toml'}")
