"""Loading, checking and running scenarios, and opening their results."""

import shutil
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from spatialsim.contracts import OperatingModel
from spatialsim.data.store import folders
from spatialsim.errors import InputError, require_known, suggest
from spatialsim.loop import runner
from spatialsim.loop.job import build_jobs, drawn_design
from spatialsim.loop.processes import cores
from spatialsim.loop.timing import expected_time
from spatialsim.report.results import Results
from spatialsim.report.studies import cases
from spatialsim.scenario.reading import Experiment, naming, read_experiment
from spatialsim.streams import Streams
from spatialsim_kernels import BackendError, choose_backend

Source = str | Path | Experiment
SCENARIO = "scenario.toml"


def load(
    scenario: Source, settings: Mapping[str, Any] | None = None, data: str | Path | None = None
) -> Experiment:
    """Read and check a scenario file, a folder that holds one, or a case by its name.

    `settings` maps dotted keys to new values. `data` is a folder in which to look for files.
    """
    if isinstance(scenario, Experiment):
        if not settings and data is None:
            return scenario
        return read_experiment(
            scenario.path,
            [*scenario.settings, *(settings or {}).items()],
            Path(data) if data else scenario.files.data,
        )
    changes = list((settings or {}).items())
    return read_experiment(locate(scenario), changes, Path(data) if data else None)


def locate(scenario: str | Path) -> Path:
    """The file of a scenario, of a folder that holds one, or of a case."""
    path = Path(scenario)
    if (path / SCENARIO).is_file():
        return path / SCENARIO
    if path.is_file():
        return path
    if str(scenario) not in cases():
        raise InputError(
            f'"{scenario}" is neither a scenario file nor a case; {suggest(str(scenario), cases())}'
        )
    return cases()[str(scenario)] / SCENARIO


def has_histories_to_fit(experiment: Experiment) -> bool:
    seabeds = [own.scenario.seabed for own in experiment.variants if own.scenario.seabed]
    species = [own for seabed in seabeds for own in seabed.species.values()]
    return any(own.fitted and not own.fitted.posterior for own in species)


def fit_histories(experiment: Experiment, out: Path, quiet: bool) -> None:
    if has_histories_to_fit(experiment):
        from spatialsim.api.history import fit_for_run

        build_jobs(experiment)  # a slip in a procedure should not have to wait for the fit
        fit_for_run(experiment, out, quiet)


def with_run_flags(
    settings: Mapping[str, Any] | None, replicates: int | None, seed: int | None
) -> dict[str, Any]:
    flags = {"replicates": replicates, "seed": seed}
    return {**(settings or {}), **{key: own for key, own in flags.items() if own is not None}}


def run(
    scenario: Source,
    out: str | Path,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    backend: str = "auto",
    scheduler: str | None = None,
    data: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    quiet: bool = False,
) -> Results:
    """Run a scenario into a folder, and write its tables and report. Stored replicates are kept."""
    experiment = load(scenario, with_run_flags(settings, replicates, seed), data)
    fit_histories(experiment, Path(out), quiet)
    with ExitStack() as stack:
        working = runner.Runner(stack, workers, backend, scheduler, quiet)
        working.run(experiment, Path(out))
        from spatialsim.api.drawing import studio_of
        from spatialsim.report.pages.run_page import write_report

        results = Results(out)
        findings = write_report(results, studio_of(working.crew))
    if not quiet:
        _tell(*findings)
    return results


def _tell(warnings: list[str], conclusions: list[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    for conclusion in conclusions:
        print(conclusion)


def open_results(folder: str | Path) -> Results:
    """The stored results of a run, finished or not."""
    return Results(folder)


def start(
    scenario: Source, replicate: int = 1, *, variant: str | None = None, backend: str = "cpu"
) -> OperatingModel:
    """One replicate's operating model at the start of its history, to step by hand.

    `variant` names a combination of the scenario's factors; by default, the first.
    """
    experiment = load(scenario)
    variants = {each.label: each for each in experiment.variants}
    require_known("variant", [variant] if variant else [], variants, "scenario")
    with naming(experiment.path):
        chosen = variants[variant or next(iter(variants))]
        design, _ = drawn_design(chosen.unknowns, chosen.scenario, replicate, experiment.files)
    try:
        return design.start(
            Streams(experiment.scenario.seed, replicate), choose_backend(backend), True
        )
    except BackendError as error:
        raise InputError(f"backend: {error}") from None


def report(folder: Path) -> None:
    from spatialsim.report.pages.run_page import write_report

    results = Results(folder)
    with folders.locked(folder):
        _tell(*write_report(results))


def check(experiment: Experiment) -> list[str]:
    """Build all that a run would, and describe it."""
    jobs, scenario = build_jobs(experiment), experiment.scenario
    sizes = {
        "scenarios": f"{len(jobs):,}"
        + (f"; the first is {jobs[0].label}" if len(jobs) > 1 else ""),
        "replicates": f"{scenario.replicates:,}, of {scenario.years.history} + "
        f"{scenario.years.feedback} years",
        "procedures": ", ".join(plan.name for plan in jobs[0].plans),
    } | jobs[0].design.sizes(len(jobs[0].plans))
    notes, fitting_seconds = [note for job in jobs for note in job.notes], 0.0
    if has_histories_to_fit(experiment):
        from spatialsim.api.history import histories_to_fit

        for wanted, labels in histories_to_fit(experiment):
            for_whom = f" for {', '.join(labels)}" * (len(labels) < len(jobs))
            notes += [f"{wanted.stock}: the run will first fit its history{for_whom}."]
            notes += wanted.real.notes
            fitting_seconds += wanted.real.expected_seconds
    sizes["time"] = expected_time(jobs, scenario.replicates, cores(), fitting_seconds)
    histories = [own for job in jobs for own in job.design.real_histories()]
    if verdicts := [own for own in histories if own.converged is not None]:
        said = (
            f"{own.stock} {'converged' if own.converged else 'did NOT converge'}"
            for own in verdicts
        )
        sizes["history"] = "the fit of " + "; of ".join(dict.fromkeys(said))
    if drawn := experiment.variants[0].unknowns.described():
        sizes["drawn"] = ", ".join(drawn)
    warnings = dict.fromkeys(
        f"Warning: {warning}" for job in jobs for warning in (*job.warnings, *job.missing_programs)
    )
    doubt = ", but its history did not converge" * any(not own.converged for own in verdicts)
    return [
        f"{experiment.path} is valid{doubt}.",
        *(f"  {name:12}{text}" for name, text in sizes.items()),
        *dict.fromkeys(f"Read {reading}" for reading in experiment.files.readings),
        *dict.fromkeys(f"Note: {note}" for note in notes),
        *warnings,
    ]


def copy_case(case: str, folder: Path) -> None:
    """Copy a case's scenario, data and README. Its analysis stays in the package."""
    if case not in cases():
        raise InputError(f'there is no case "{case}"; {suggest(case, cases())}')
    sources = [path for path in cases()[case].iterdir() if path.is_file() and path.suffix != ".py"]
    for path in (folder / source.name for source in sources):
        if path.exists() or folder.is_file():
            raise InputError(
                f"{path if path.exists() else folder}: would be overwritten; choose another folder"
            )
    folder.mkdir(parents=True, exist_ok=True)
    for source in sources:
        shutil.copyfile(source, folder / source.name)
