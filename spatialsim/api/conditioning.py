"""Estimating a stock from real data: a snapshot from one survey, or a whole history."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from spatialsim.api.returned import Output
from spatialsim.api.scenarios import Source, content_of
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.files.text import read_bytes
from spatialsim.scenario.seabed.survey_table import SurveyTable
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
    for name in (name for name, value in given.items() if value not in (None, [], {})):
        flag = "set" if name == "settings" else name.replace("_", "-")
        raise InputError(f"--{flag}: would not be used, since {why}; remove it")


def _survey_files(paths: list[Path], gears: Sequence[str]) -> dict[str, Any]:
    """As keys of a species' `fitted` table."""
    for path in paths:
        read_bytes(path)
    files = [str(path.resolve()) for path in paths]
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
    survey: str | Path | Sequence[str | Path] | None,
    out: str | Path,
    *,
    outline: str | Path | None = None,
    scenario: Source | None = None,
    landings: str | Path | None = None,
    years: str | Iterable[int] = "",
    reading: Mapping[str, Any] | None = None,
    seed: int = 1,
    quiet: bool = False,
    **options: Any,
) -> Output:
    """Estimate a stock from survey stations, and write a scenario that goes on from there.

    With an ``outline`` it estimates today's stock from one survey. With a ``scenario`` and
    ``landings`` it fits the whole history. Either way it writes report.html and scenario.toml, so
    the folder can then be given to :func:`run`.

    Args:
        survey: A table of stations. A history may have one for each of several surveys, or
            None if the scenario names other series.
        out: The folder to write to.
        outline: For a snapshot, the file of the ground or of its zones.
        scenario: For a history, the ground, the biology and the gear, as :func:`load` takes them.
        landings: For a history, a table with the columns year, region and catch_t.
        years: The years to use, as numbers or as text such as "2018-2020". By default, all.
        reading: How to read the stations, with any of the keys ``columns``, ``units``, ``ignore``,
            ``species`` and ``tow_area_m2``.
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
    paths = [Path(survey)] if isinstance(survey, str | Path) else list(map(Path, survey or ()))
    chosen = parse_years(years) if isinstance(years, str) else [int(year) for year in years]
    how_read = {key: value for key, value in (reading or {}).items() if value not in (None, {}, [])}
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

        depth, table = of_snapshot.pop("depth", None), validate(SurveyTable, how_read)
        return condition_on_survey(
            survey=paths[0],
            outline=Path(outline),
            out=Path(out),
            years=chosen,
            depth_file=depth and Path(depth),
            seed=seed,
            table=table,
            **of_snapshot,
        )

    of_snapshot.pop("depth_column", None)
    _refuse("the scenario says that", outline=outline, **of_snapshot)
    gear = of_history.get("gear", [])
    fitted = how_read | _survey_files(paths, [gear] if isinstance(gear, str) else gear)
    if scenario is None or landings is None:
        raise InputError(f"--{'landings' if scenario else 'scenario'}: missing; a history needs it")
    from spatialsim.api.history import condition_on_history

    read_bytes(Path(landings))
    if of_history.get("workers", 1) < 1:
        raise InputError("--workers: should be 1 or more")
    fitted |= {key: of_history[key] for key in ("knots", "efficiency_log_sd") if key in of_history}
    return condition_on_history(
        given=content_of(scenario, of_history.get("settings"), of_history.get("data")),
        out=Path(out),
        fitted=fitted | {"landings": str(Path(landings).resolve())},
        stock=of_history.get("stock"),
        years=chosen,
        seed=seed,
        quiet=quiet,
        predict=Path(of_history["predict"]) if "predict" in of_history else None,
        hindcast=_origins(of_history["hindcast"]) if "hindcast" in of_history else None,
        workers=of_history.get("workers"),
    )
