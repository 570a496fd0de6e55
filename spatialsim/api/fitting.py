"""Fitting the age-structured model to a data set."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spatialsim.assessment.age.model_file import ModelFile, laid_out, read_data
from spatialsim.assessment.result import FitResult
from spatialsim.data import store
from spatialsim.data.fishery import FisheryData
from spatialsim.data.step import available, prepare
from spatialsim.errors import InputError
from spatialsim.loop.workers import one_thread
from spatialsim.scenario.files import digest
from spatialsim.scenario.reading import naming, read_toml, under
from spatialsim.scenario.section import validate

SCENARIO_HEADER = (
    "# An operating model that replays this fit's history. Edit its procedures, and run it.\n"
)


def fit(
    data: str | Path | FisheryData,
    model: str | Path | Mapping[str, Any] | None = None,
    out: str | Path | None = None,
) -> FitResult:
    """Fit an ASAP3 file, a folder of tidy tables, or FisheryData.

    `model` is a model file, or its content as a dictionary. With `out`, the tables and the report
    are written there. A fit that fails is a result too: see its `converged`.
    """
    table = (
        dict(model or {}) if model is None or isinstance(model, Mapping) else read_toml(Path(model))
    )
    source = model if isinstance(model, str | Path) else "the model"
    with naming(source):
        keys = validate(ModelFile, table)
    observed = data if isinstance(data, FisheryData) else read_data(Path(data))

    from spatialsim.assessment.age.analysis import analyse
    from spatialsim.assessment.age.fitting import Problem

    with naming(source):
        observed = laid_out(observed, keys.layout)
        areas = prepare(available(observed, keys.data), keys.data, keys.structure)
        with under("model"):
            problems = {name: Problem(keys.model, part) for name, part in areas.items()}
        weights = keys.reference.weighting
        for count in (len(problem.structure.stocks) for problem in problems.values()):
            if isinstance(weights, list) and (len(weights) != count or not any(weights)):
                raise InputError(
                    f"reference.weighting: give {count} weights, one for each stock, not all zero"
                )
    if out is None:
        with one_thread():
            return FitResult.of(
                {name: analyse(problem, keys) for name, problem in problems.items()}, observed.notes
            )

    from spatialsim.report import fit_page

    content = (
        observed.totals().to_csv().encode()
        if isinstance(data, FisheryData)
        else digest(Path(data)).encode()
    )
    identity = {
        "data set": hashlib.sha256(content).hexdigest(),
        "model": hashlib.sha256(keys.model_dump_json(exclude={"diagnostics"}).encode()).hexdigest(),
    }
    folder, marker = Path(out), {"identity": identity, "model": keys.model_dump(mode="json")}
    with store.claim(folder, fit_page.MARKER, marker, fit_page.OUTPUTS), one_thread():
        analyses = {name: analyse(problem, keys) for name, problem in problems.items()}
        result = FitResult.of(analyses, observed.notes)
        store.write_marker(folder / fit_page.MARKER, result.summary | marker)
        title = (
            "A fit" if isinstance(data, FisheryData) else f"A fit to {Path(data).resolve().name}"
        )
        fit_page.write_fit(folder, title, result.summary, result.tables)
        if len(analyses) == 1 and result.converged and not (folder / "scenario.toml").exists():
            _write_scenario(folder, next(iter(analyses.values())).estimate)
    return result


def _write_scenario(folder: Path, estimate: Any) -> None:
    import tomli_w

    from spatialsim.assessment.age.export import DEVIATIONS, as_scenario

    scenario, deviations = as_scenario(estimate)
    store.write_csv(folder / DEVIATIONS, deviations)
    store.write_text(folder / "scenario.toml", SCENARIO_HEADER + tomli_w.dumps(scenario))
