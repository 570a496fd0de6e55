"""Fitting an assessment model to a data set."""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spatialsim.api.fit_figures import FitFigures
from spatialsim.api.returned import FitResult
from spatialsim.assessment.analysis.layout import laid_out
from spatialsim.assessment.analysis.model_file import (
    AgeModelKeys,
    ModelFile,
    ProductionModelKeys,
    model_for,
    read_data,
)
from spatialsim.assessment.analysis.result import Watcher
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.step import available, prepare
from spatialsim.data.store import folders
from spatialsim.errors import InputError, naming, under
from spatialsim.loop.running.workers import one_thread
from spatialsim.report.pages import fit_page
from spatialsim.scenario.experiment.reading import read_toml
from spatialsim.scenario.files import given
from spatialsim.scenario.files.code import with_code_named
from spatialsim.scenario.files.finding import Files, digest
from spatialsim.scenario.section import AS_STORED

SCENARIO_HEADER = (
    "# An operating model that replays this fit's history. Edit its procedures, and run it.\n"
)
REPLAY_ERROR = 1e-6
YEARS_ALIKE = 8  # series are padded to a multiple of this, so that like ones share compiled code

Data = str | Path | Sequence[str | Path] | Mapping[str, Any] | FisheryData


def _checked(data: FisheryData, keys: ModelFile) -> Callable[[Watcher], Any]:
    """The analysis of one area, still to be run. Options that do not suit its data fail here."""
    if not isinstance(keys.model, AgeModelKeys):
        from spatialsim.assessment.analysis import without_ages
        from spatialsim.assessment.production import model as production
        from spatialsim.assessment.size import start as size

        data = replace(data, fleets=tuple(fleet.in_whole_years() for fleet in data.fleets))
        with under("model"):
            if isinstance(keys.model, ProductionModelKeys):
                production.set_up(keys.model, data, len(data.years))
            else:
                size.set_up(keys.model, data, len(data.years))
        return lambda watch: without_ages.analyse(data, keys)

    from spatialsim.assessment.age.fitting import Problem
    from spatialsim.assessment.analysis.age import analyse

    with under("model"):
        problem = Problem(keys.model, data, YEARS_ALIKE * math.ceil(len(data.years) / YEARS_ALIKE))
    weights = keys.reference.weighting
    count = len(problem.structure.stocks)
    if isinstance(weights, list) and (len(weights) != count or not any(weights)):
        raise InputError(
            f"reference.weighting: give {count} weights, one for each stock, not all zero"
        )
    return partial(analyse, problem, keys)


def fit(
    data: Data,
    model: str | Path | Mapping[str, Any] | None = None,
    out: str | Path | None = None,
) -> FitResult:
    """Fit the age, size or surplus production model to your data.

    A fit that fails is a result too, so look at its ``converged``.

    Args:
        data: An ASAP3 file, or one for each region; a folder of tidy tables or of Lowestoft files;
            the tidy tables as DataFrames, by their names; or a :class:`FisheryData`.
        model: A model file, or its content as a dictionary.
        out: A folder for the tables and the report. By default, nothing is written.

    Example:
        >>> model = spatialsim.start(small_scenario)
        >>> for _ in range(10):
        ...     model.advance()
        >>> quick = {"retrospective_peels": 0, "jitter": 0, "self_tests": 0}
        >>> spatialsim.fit(model.observations("fish"), {"diagnostics": quick}).converged
        True
    """
    if out is None:
        observed, _, _, waiting = _set_up(data, model)
        with one_thread():
            analyses = {name: analyse(lambda _: None) for name, analyse in waiting.items()}
        return FitResult.of(analyses, observed)
    with closing(FitFigures(Path(out))) as figures:
        return _fit_into(Path(out), _set_up(data, model), figures)


class _SetUp(NamedTuple):
    observed: FisheryData
    paths: list[Path]
    keys: ModelFile
    waiting: dict[str, Callable[[Watcher], Any]]


def _set_up(
    data: Data,
    model: str | Path | Mapping[str, Any] | None,
) -> _SetUp:
    is_file = isinstance(model, str | Path)
    table = read_toml(Path(model)) if isinstance(model, str | Path) else dict(model or {})
    files = Files(Path(model).parent if isinstance(model, str | Path) else Path())
    table = with_code_named(given.with_objects_named(table), files.code)
    if isinstance(data, FisheryData):
        paths = []
        observed = data
    else:
        if given.is_an_object(data):
            raise InputError('data: give each tidy table by its name, as in {"catch": table}')
        data = given.as_folder(data) if isinstance(data, Mapping) else data
        paths = [Path(data)] if isinstance(data, str | Path) else list(map(Path, data))
        observed = read_data(paths)
    with naming(str(model) if is_file else "the model"):
        keys = model_for(table, observed)
        observed = laid_out(observed, keys.layout, files)
        areas = prepare(available(observed, keys.data), keys.data, keys.structure)
        waiting = {name: _checked(part, keys) for name, part in areas.items()}
    return _SetUp(observed, paths, keys, waiting)


def _fit_into(folder: Path, set_up: _SetUp, figures: FitFigures) -> FitResult:
    observed, paths, keys, waiting = set_up
    content = "".join(map(digest, paths)) or observed.totals().to_csv()
    chosen = keys.model_dump_json(exclude={"diagnostics"}, context=AS_STORED)
    identity = {
        "data set": hashlib.sha256(content.encode()).hexdigest(),
        "model": hashlib.sha256(chosen.encode()).hexdigest(),
    }
    marker = {"identity": identity, "model": keys.model_dump(mode="json", context=AS_STORED)}
    with folders.claim(folder, fit_page.MARKER, marker, fit_page.OUTPUTS), one_thread():
        folders.keep_given(folder, map(given.name_of, paths))
        analyses = {}
        for name, analyse in waiting.items():
            watch = partial(figures.offer, name if len(waiting) > 1 else "")
            analyses[name] = analyse(watch)
            watch(analyses[name].tables)
        result = FitResult.of(analyses, observed)
        is_exported = (
            isinstance(keys.model, AgeModelKeys) and len(waiting) == 1 and result.converged
        )
        if is_exported and not (folder / "scenario.toml").exists():
            result.summary["notes"] += export(next(iter(analyses.values())).estimate, folder)
        folders.write_marker(folder / fit_page.MARKER, result.summary | marker)
        names = " and ".join(
            path.resolve().name for path in paths if not given.path_of(given.name_of(path))
        )
        title = f"A fit to {names}" if names else "A fit"
        fit_page.write_fit(folder, title, result.summary, result.tables, figures.plates)
    return result


def export(estimate: Any, folder: Path) -> list[str]:
    """Write a fit as a scenario, and keep that only if it replays the fit. Returns notes."""
    import tomli_w

    from spatialsim.api.running import start
    from spatialsim.assessment.age.export import as_scenario

    scenario, tables, notes = as_scenario(estimate)
    for name, table in tables.items():
        folders.write_csv(folder / name, table)
    folders.write_text(path := folder / "scenario.toml", SCENARIO_HEADER + tomli_w.dumps(scenario))
    try:
        replay = start(path)
        for _ in estimate.ssb:
            replay.advance()
    except InputError as error:
        problem = str(error).removeprefix(f"{path}: ")
    else:
        ssb = replay.truth().query("region == 'all'")["ssb"]
        if (gap := np.abs(ssb / estimate.ssb - 1).max()) < REPLAY_ERROR:
            return notes
        problem = f"its SSB would differ by {gap:.2%}"
    for name in (path.name, *tables):
        (folder / name).unlink()
    return [
        f"There is no scenario.toml, since the regional model cannot replay this fit: {problem}."
    ]
