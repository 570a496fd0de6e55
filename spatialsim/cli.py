"""The command line. Each command imports its work only when it runs, so that help is quick."""

import errno
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from spatialsim.collector import collect_seldom
from spatialsim.errors import InputError

app = typer.Typer(
    help="Test how to manage a fishery in space.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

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
InPlace = Annotated[int | None, typer.Option(help="In place of the scenario's.", metavar="N")]
Workers = Annotated[
    int | None, typer.Option(help="Processes. By default, one for each core.", metavar="N")
]
BackendName = Annotated[
    str, typer.Option(help="Where the seabed's kernels run.", metavar="auto|cpu|gpu")
]
Scheduler = Annotated[str | None, typer.Option(help="Run on this Dask cluster.", metavar="ADDRESS")]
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


def _tell(found: dict[str, Any]) -> None:
    for reading in found.get("readings", []):
        typer.echo(f"Read {reading}")
    for note in found["notes"]:
        typer.echo(f"{'Warning' if note in found.get('warnings', []) else 'Note'}: {note}")


def _pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    for text in (text for text in given or [] if "=" not in text):
        raise InputError(f'{flag}: "{text}" has no "="; write it as ROLE=VALUE, such as area=...')
    return {
        role.strip(): value.strip() for role, _, value in (t.partition("=") for t in given or [])
    }


def _settings(settings: list[str] | None) -> dict[str, Any]:
    from spatialsim.scenario.reading import parse_setting

    return dict(map(parse_setting, settings or []))


@app.command()
def cases() -> None:
    """List the case studies."""
    import tomllib

    from spatialsim.report.studies import cases

    for name, folder in cases().items():
        scenario = tomllib.loads((folder / "scenario.toml").read_text("utf-8"))
        typer.echo(f"{name:21}{scenario['description']}")


@app.command()
def init(case: str, folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Copy a case, to edit."""
    from spatialsim.api.running import copy_case

    copy_case(case, folder)
    typer.echo(f"Edit {folder / 'scenario.toml'}, and then run it.")


@app.command()
def check(scenario: Scenario, data: Data = None, settings: Settings = None) -> None:
    """Validate a scenario, and print its sizes and its estimated memory and time."""
    from spatialsim.api import running

    typer.echo("\n".join(running.check(running.load(scenario, _settings(settings), data))))


@app.command()
def run(
    scenario: Scenario,
    out: Out,
    replicates: InPlace = None,
    seed: InPlace = None,
    workers: Workers = None,
    backend: BackendName = "auto",
    scheduler: Scheduler = None,
    data: Data = None,
    settings: Settings = None,
) -> None:
    """Run a scenario. The same command resumes it, or adds replicates."""
    from spatialsim.api import running

    running.run(
        scenario,
        out,
        replicates=replicates,
        seed=seed,
        workers=workers,
        backend=backend,
        scheduler=scheduler,
        data=data,
        settings=_settings(settings),
    )
    typer.echo(f"Wrote {out / 'report.html'}")


@app.command()
def tune(
    scenario: Scenario,
    out: Out,
    procedure: Annotated[str, typer.Option(help="The procedure to tune.", metavar="NAME")],
    key: Annotated[str, typer.Option(help="Its key to vary.", metavar="rule.share")],
    between: Annotated[tuple[float, float], typer.Option(help="The range.", metavar="LOW HIGH")],
    sure: Annotated[
        bool, typer.Option("--sure", help="Hold 95% intervals to the limits, and not estimates.")
    ] = False,
    replicates: InPlace = None,
    seed: InPlace = None,
    workers: Workers = None,
    backend: BackendName = "auto",
    scheduler: Scheduler = None,
    data: Data = None,
    settings: Settings = None,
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
        replicates=replicates,
        seed=seed,
        workers=workers,
        backend=backend,
        scheduler=scheduler,
        data=data,
        settings=_settings(settings),
    )
    typer.echo(f"Wrote {out / 'report.html'}" + f" and {out / tuning.TUNED}" * (value is not None))


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Draw the report again from stored results."""
    from spatialsim.api import running

    running.report(folder)
    typer.echo(f"Wrote {folder / 'report.html'}")


@app.command()
def fit(
    data: Annotated[
        list[Path],
        typer.Argument(
            help="An ASAP3 file, or one for each region; or a folder of tidy or Lowestoft files."
        ),
    ],
    out: Out,
    model: Annotated[Path | None, typer.Option(help="A model file.", metavar="FILE.toml")] = None,
) -> None:
    """Fit the age, size or surplus production model to your data."""
    from spatialsim.api import fitting
    from spatialsim.loop.notices import announcing

    with announcing():
        result = fitting.fit(data, model, out)
    _tell(result.summary)
    verdict = "Converged" if result.converged else f"NOT converged: {result.summary['reason']}"
    typer.echo(f"{verdict}. nll {result.nll:.4f}. Wrote {out / 'report.html'}")


@app.command()
def mesh(
    outline: Annotated[
        Path,
        typer.Argument(help="GeoJSON, a shapefile, a GeoPackage, a zip, or a table of corners."),
    ],
    out: Out,
    nodes: Annotated[int, typer.Option(help="Nodes to aim for on the ground.", metavar="N")] = 2000,
    cell_area: Annotated[float, typer.Option(help="The area of one tow.", metavar="M2")] = 4516,
    crs: Crs = None,
    extension_km: Annotated[
        float | None,
        typer.Option(help="Mesh beyond the ground. By default, a fifth of its diagonal."),
    ] = None,
    layer: Layer = None,
) -> None:
    """Triangulate an outline."""
    from spatialsim.api import meshing

    found = meshing.mesh(outline, out, nodes, cell_area, crs, extension_km, layer)
    _tell(found)
    typer.echo(
        "{nodes:,} nodes, {triangles:,} triangles and {cells:,} cells on {area_km2:,.2f} km² "
        "(the outline has {outline_area_km2:,.2f}).".format(**found)
    )
    typer.echo(
        f"Smallest angle {found['quality']['smallest_angle_deg']:.1f}°. Wrote {out / 'mesh.png'}"
    )


@app.command()
def condition(
    survey: Annotated[
        list[Path],
        typer.Argument(
            help="Stations: position, area swept, and the catch. A history takes several."
        ),
    ],
    out: Out,
    outline: Annotated[
        Path | None, typer.Option(help="The ground, or its zones: for a snapshot.", metavar="FILE")
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(help="Or the ground, biology and gear: for a history.", metavar="SCENARIO"),
    ] = None,
    landings: Annotated[
        Path | None, typer.Option(help="For a history: year, region and catch_t.", metavar="FILE")
    ] = None,
    years: Annotated[str, typer.Option(help="The years to use.", metavar="2018-2020")] = "",
    nodes: Annotated[
        int | None, typer.Option(help="Nodes to aim for on the ground: 2500.", metavar="N")
    ] = None,
    crs: Crs = None,
    depth: Annotated[
        Path | None, typer.Option(help="Depths. By default, the stations' own.", metavar="FILE")
    ] = None,
    depth_column: Annotated[str, typer.Option(help="The column of that file.")] = "depth",
    zone_field: Annotated[
        str | None, typer.Option(help="The outline's field of zone names, for cross-validation.")
    ] = None,
    seed: Annotated[int, typer.Option(help="For the posterior draws.", metavar="N")] = 1,
    layer: Layer = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            help="The survey's column for a role: lon, lat, x, y, year, station, species, area, "
            "depth, length, sizes (a prefix), count, weight, raising_factor, sampled_fraction, "
            'whole_catch or subsample. "none" takes no column.',
            metavar="ROLE=NAME",
        ),
    ] = None,
    unit: Annotated[
        list[str] | None,
        typer.Option(
            help="The unit of position, area, depth, length, weight or catch, such as area=km2.",
            metavar="ROLE=UNIT",
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option(help="A column that does not matter.", metavar="NAME")
    ] = None,
    species: Annotated[
        str | None, typer.Option(help="The one to take, of several.", metavar="NAME")
    ] = None,
    tow_area: Annotated[
        float | None, typer.Option(help="The area that every tow swept.", metavar="M2")
    ] = None,
    stock: Annotated[
        str | None, typer.Option(help="The scenario's species, of several.", metavar="NAME")
    ] = None,
    gear: Annotated[
        list[str] | None,
        typer.Option(help="The scenario's survey, of several: one for each file.", metavar="NAME"),
    ] = None,
    knots: Annotated[int | None, typer.Option(help="For a history.", metavar="N")] = None,
    efficiency_log_sd: Annotated[
        float | None, typer.Option(help="Estimate the survey's efficiency, under this prior.")
    ] = None,
    data: Data = None,
    settings: Settings = None,
) -> None:
    """Estimate a stock from a survey, or its whole history from surveys and landings, and write a
    scenario that goes on from there."""
    from spatialsim.api import conditioning
    from spatialsim.conditioning.summary import in_words
    from spatialsim.scenario.section import validate
    from spatialsim.scenario.survey_table import SurveyTable

    table: dict[str, Any] = {
        "columns": _pairs("--column", column),
        "units": _pairs("--unit", unit),
        "ignore": ignore or [],
        "species": species,
        "tow_area_m2": tow_area,
    }
    of_history: dict[str, Any] = {
        "stock": stock,
        "gear": gear,
        "knots": knots,
        "data": data,
        "set": settings,
    }
    of_history |= {"efficiency-log-sd": efficiency_log_sd}
    if scenario or landings:
        of_snapshot = {"outline": outline, "nodes": nodes, "crs": crs, "depth": depth}
        _refuse(of_snapshot | {"zone-field": zone_field, "layer": layer}, "the scenario says that")
        table |= {"knots": knots, "efficiency_log_sd": efficiency_log_sd}
        options: dict[str, Any] = {"stock": stock, "data": data, "seed": seed}
        options |= {
            "years": conditioning.parse_years(years),
            "settings": _settings(settings).items(),
        }
        _condition_on_history(
            _survey_files(survey, gear or []), scenario, landings, out, table, options
        )
        return
    _refuse(of_history, "it goes with --scenario and --landings")
    if outline is None:
        raise InputError("--outline: missing; give it, or else --scenario and --landings")
    if len(survey) > 1:
        raise InputError("a snapshot takes one survey; for several, give --scenario and --landings")
    found = conditioning.condition(
        survey=survey[0],
        outline=outline,
        out=out,
        years=conditioning.parse_years(years),
        nodes=2500 if nodes is None else nodes,
        crs=crs,
        depth_file=depth,
        depth_column=depth_column,
        zone_field=zone_field,
        seed=seed,
        layer=layer,
        table=validate(SurveyTable, table),
    )
    _tell(found)
    for line in in_words(found):
        typer.echo(f"Mean density: {line}")
    typer.echo("Range {range_km:.3g} km, variance {variance:.3g}.".format(**found))
    typer.echo(f"Wrote {out / 'report.html'} and {out / 'scenario.toml'}")


def _refuse(flags: dict[str, Any], why: str) -> None:
    for flag in (flag for flag, value in flags.items() if value is not None):
        raise InputError(f"--{flag}: would not be used, since {why}; remove it")


def _survey_files(paths: list[Path], gears: list[str]) -> dict[str, Any]:
    """As keys of a species' `fitted` table."""
    from spatialsim.scenario.text import read_bytes

    for path in paths:
        read_bytes(path)
    files = [str(path.resolve()) for path in paths]
    if len(files) == 1 and len(gears) <= 1:
        return {"survey": files[0]} | ({"gear": gears[0]} if gears else {})
    if not len(files) == len(gears) == len(set(gears)):
        raise InputError(
            f"--gear: there are {len(files)} files of stations; name a different survey for each, "
            "in their order"
        )
    return {"surveys": {gear: {"file": file} for gear, file in zip(gears, files, strict=True)}}


def _condition_on_history(
    surveys: dict[str, Any],
    scenario: str | None,
    landings: Path | None,
    out: Path,
    table: dict[str, Any],
    options: dict[str, Any],
) -> None:
    from spatialsim.api import history, running
    from spatialsim.scenario.text import read_bytes

    if not (scenario and landings):
        raise InputError(f"--{'landings' if scenario else 'scenario'}: missing; a history needs it")
    fitted = {key: value for key, value in table.items() if value not in (None, {}, [])}
    read_bytes(landings)
    fitted |= surveys | {"landings": str(landings.resolve())}
    found = history.condition_on_history(running.locate(scenario), out, fitted, **options)
    _tell(found)
    verdict = "Converged" if found["converged"] else "NOT converged"
    typer.echo(f"{verdict}. Wrote {out / 'report.html'} and {out / 'scenario.toml'}")


@app.command()
def movement(out: Annotated[Path, typer.Option(help="The page.", metavar="FILE.html")]) -> None:
    """Write an offline page for setting up movement."""
    from spatialsim.report.pages.movement_page import write_movement_page

    write_movement_page(out)
    typer.echo(f"Wrote {out}")


@app.command()
def schema(
    model: Annotated[bool, typer.Option("--model", help="That of a model file for `fit`.")] = False,
) -> None:
    """Print the scenario's JSON Schema, for editors."""
    import json

    from spatialsim.assessment.analysis.model_file import ModelFile
    from spatialsim.scenario.distributions import allowing_distributions
    from spatialsim.scenario.root import Scenario

    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    found = (ModelFile if model else Scenario).model_json_schema()
    typer.echo(json.dumps(dialect | (found if model else allowing_distributions(found)), indent=1))


@app.command()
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
