"""Estimating a stock from real data: a snapshot from one survey, or a whole history."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from spatialsim.api.returned import Output
from spatialsim.api.scenarios import Source, content_of
from spatialsim.errors import InputError, require_known, whole_number
from spatialsim.loop.running.processes import checked_workers
from spatialsim.scenario.experiment.reading import merged
from spatialsim.scenario.files.given import (
    FileOrObject,
    as_file,
    is_an_object,
    name_of,
    with_objects_named,
)
from spatialsim.scenario.files.text import read_bytes
from spatialsim.scenario.seabed.ground import Surface
from spatialsim.scenario.seabed.tables import SurveyTable
from spatialsim.scenario.section import validate

OF_A_SNAPSHOT = "nodes", "crs", "depth", "depth_column", "zone_field", "layer"
OF_A_HISTORY = (
    "stock",
    "gear",
    "knots",
    "efficiency_log_sd",
    "predict",
    "hindcast",
    "workers",
    "data",
    "settings",
)
MOST_ORIGINS = 99  # a larger number is a year


def parse_years(text: str, flag: str = "--years") -> list[int]:
    """Years and spans, such as "2015,2018-2020"."""
    years: list[int] = []
    for part in filter(str.strip, text.split(",")):
        if not (match := re.fullmatch(r"(\d{1,4})(?:[-:](\d{1,4}))?", part.strip())):
            raise InputError(f'{flag}: "{part}" is not a year; write 2018, 2018,2020 or 2018-2020')
        first, last = sorted(map(int, (match[1], match[2] or match[1])))
        years += range(first, last + 1)
    return years


def _origins(given: str | int | Iterable[int]) -> int | list[int]:
    """The years that --hindcast names, or how many it asks for."""
    is_one_value = isinstance(given, str) or not isinstance(given, Iterable)
    text = f"{given:g}" if isinstance(given, float) else str(given)
    years = parse_years(text, "--hindcast") if is_one_value else list(map(int, given))  # type: ignore[arg-type]
    is_a_count = text.strip().isdigit() and years[0] <= MOST_ORIGINS
    if not years or (is_a_count and not years[0]):
        raise InputError("--hindcast: asks for no origin; write a number such as 5, or some years")
    return years[0] if is_a_count else years


def _refuse(why: str, **given: Any) -> None:
    for name, value in given.items():
        if is_an_object(value) or value not in (None, [], {}):
            flag = "set" if name == "settings" else name.replace("_", "-")
            raise InputError(f"--{flag}: would not be used, since {why}; remove it")


def _named(file: FileOrObject) -> str:
    path = as_file(file)
    read_bytes(path)
    return name_of(path)


def _file_with_keys(given: FileOrObject, keys: Mapping[str, Any]) -> dict[str, Any]:
    """A table's keys, from a file, or from a dictionary that has its `file` and how to read it."""
    given = with_objects_named(given)
    table = merged(keys, given if isinstance(given, Mapping) else {"file": given})
    return table | ({"file": _named(table["file"])} if "file" in table else {})


def _how_read(reading: Mapping[str, Any] | None) -> dict[str, Any]:
    """The keys that say how to read the tables, without what is empty, and with whole paths to any
    hauls."""
    keys = with_objects_named(reading or {})
    for table in (keys, *keys.get("surveys", {}).values()):
        if table.get("hauls"):
            table["hauls"] = _named(table["hauls"])
    return {key: value for key, value in keys.items() if value not in (None, {}, [])}


def _survey_files(paths: list[FileOrObject], gears: Sequence[str]) -> dict[str, Any]:
    """The files of stations, as keys of a species' `fitted` table."""
    files = list(map(_named, paths))
    if not (files or gears):
        return {}
    if len(files) == 1 and len(gears) <= 1:
        return {"survey": files[0]} | ({"gear": gears[0]} if gears else {})
    if not len(files) == len(gears) == len(set(gears)):
        raise InputError(
            f"--gear: there are {len(files)} files of stations; name a different survey for each, "
            "in their order"
        )
    return {"surveys": {gear: {"file": file} for gear, file in zip(gears, files, strict=True)}}


def condition(
    survey: FileOrObject | Sequence[FileOrObject] | None,
    out: str | Path,
    *,
    outline: FileOrObject | None = None,
    scenario: Source | None = None,
    landings: FileOrObject | None = None,
    years: str | int | Iterable[int] = "",
    reading: Mapping[str, Any] | None = None,
    seed: int = 1,
    quiet: bool = False,
    **options: Any,
) -> Output:
    """Estimate a stock from survey stations, and write a scenario that goes on from there.

    With an ``outline`` it estimates today's stock from one survey. With a ``scenario`` and
    ``landings`` it fits the whole history. Either way it writes report.html and scenario.toml, so
    the folder can then be given to :func:`run`.

    A DataFrame, a GeoDataFrame or an xarray object serves for any file, and is kept in the folder.

    Args:
        survey: A table of stations. A history may have one for each of several surveys, or
            None if the scenario names other series.
        out: The folder to write to.
        outline: For a snapshot, the file of the ground or of its zones.
        scenario: For a history, the ground, the biology and the gear, as :func:`load` takes them.
        landings: For a history, a table with the year, the catch and perhaps the region. Like
            ``depth``, it may be a dictionary with its ``file`` and the keys that say how to read
            it.
        years: The years to use, as numbers or as text such as "2018-2020". By default, all.
        reading: How to read the stations, with any of the keys ``columns``, ``units``, ``keep``,
            ``ignore``, ``species``, ``hauls``, ``tow_area_m2`` and ``tow_width_m``. Under
            ``surveys``, each of several surveys may have its own.
        seed: The random seed of the posterior draws.
        quiet: Whether to keep progress off the screen.
        **options: The command's other options. For a snapshot they are ``nodes``, ``crs``,
            ``depth``, ``depth_column``, ``zone_field`` and ``layer``. For a history they are
            ``stock``, ``gear``, ``knots``, ``efficiency_log_sd``, ``predict``, ``hindcast``,
            ``workers``, ``data`` and ``settings``. ``predict`` is a table of stations, and
            ``hindcast`` is a list of origins, or how many of the last possible ones to take.

    Example:
        >>> found = spatialsim.condition(tows_file, "bed", outline=outline_file, nodes=100)
        >>> len(found.tables["years"]), (found.folder / "scenario.toml").exists()
        (1, True)
    """
    require_known("condition", options, (*OF_A_SNAPSHOT, *OF_A_HISTORY), "option")
    named = with_objects_named(survey)
    paths = [named] if isinstance(named, str | Path) else list(named or ())
    chosen = (
        parse_years(years)
        if isinstance(years, str)
        else list(map(int, years if isinstance(years, Iterable) else [years]))
    )
    seed = whole_number("--seed", seed)
    how_read = _how_read(reading)
    of_snapshot, of_history = (
        {name: options[name] for name in names if options.get(name) is not None}
        for names in (OF_A_SNAPSHOT, OF_A_HISTORY)
    )
    if scenario is None and landings is None:
        _refuse("it goes with --scenario and --landings", **of_history)
        if outline is None:
            raise InputError("--outline: missing; give it, or else --scenario and --landings")
        if not paths:
            raise InputError("SURVEY: missing; a snapshot needs a table of stations")
        if len(paths) > 1:
            raise InputError(
                "a snapshot takes one survey; for several, give --scenario and --landings"
            )
        from spatialsim.api.snapshot import condition_on_survey

        if "nodes" in of_snapshot:
            of_snapshot["nodes"] = whole_number("--nodes", of_snapshot["nodes"])
        depth = None
        of_depths = how_read.pop("depth", {})
        if (column := of_snapshot.pop("depth_column", "depth")) != "depth":
            of_depths["column"] = column
        if "depth" in of_snapshot:
            depth = validate(Surface, _file_with_keys(of_snapshot.pop("depth"), of_depths), "depth")
        return condition_on_survey(
            survey=as_file(paths[0]),
            outline=as_file(outline),
            out=Path(out),
            years=chosen,
            depth_file=depth,
            seed=seed,
            table=validate(SurveyTable, how_read),
            **of_snapshot,
        )

    of_snapshot.pop("depth_column", None)
    _refuse("the scenario says that", outline=outline, **of_snapshot)
    gear = of_history.get("gear", [])
    fitted = merged(_survey_files(paths, [gear] if isinstance(gear, str) else gear), how_read)
    if scenario is None or landings is None:
        raise InputError(
            f"--{'scenario' if scenario is None else 'landings'}: missing; a history needs it"
        )
    from spatialsim.api.history import condition_on_history

    fitted["landings"] = _file_with_keys(landings, fitted.get("landings", {}))
    fitted |= {key: of_history[key] for key in ("knots", "efficiency_log_sd") if key in of_history}
    return condition_on_history(
        given=content_of(scenario, of_history.get("settings"), of_history.get("data")),
        out=Path(out),
        fitted=fitted,
        stock=of_history.get("stock"),
        years=chosen,
        seed=seed,
        quiet=quiet,
        predict=as_file(of_history["predict"]) if "predict" in of_history else None,
        hindcast=_origins(of_history["hindcast"]) if "hindcast" in of_history else None,
        workers=checked_workers(of_history.get("workers")),
    )
