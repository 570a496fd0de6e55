"""Checking and running scenarios, and opening their results."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from spatialsim.api.returned import Results
from spatialsim.api.scenarios import Source, load
from spatialsim.contracts.models import OperatingModel, real_histories
from spatialsim.data.store import folders
from spatialsim.errors import InputError, naming, require_known, whole_number
from spatialsim.loop import runner
from spatialsim.loop.job import Job, build_jobs, drawn_design
from spatialsim.loop.running.footprint import worker_bytes
from spatialsim.loop.running.processes import checked_workers, cores
from spatialsim.loop.running.timing import expected_time
from spatialsim.scenario.experiment.reading import Experiment
from spatialsim.scenario.files.finding import warnings_of, words_of
from spatialsim.streams import Streams
from spatialsim_kernels import BackendError, choose_backend

WAITS = (
    "the scenario waits for a fit. Make one with spatialsim condition --landings, and run the "
    "scenario that it writes. Or give recruitment.unfished_per_m2 or unfished_biomass_t."
)


def has_histories_to_fit(experiment: Experiment) -> bool:
    seabeds = [
        variant.scenario.seabed for variant in experiment.variants if variant.scenario.seabed
    ]
    species = [species for seabed in seabeds for species in seabed.species.values()]
    return any(keys.fitted and not keys.fitted.posterior for keys in species)


def fit_histories(experiment: Experiment, out: Path, quiet: bool, workers: int | None) -> None:
    if has_histories_to_fit(experiment):
        from spatialsim.api.history import fit_for_run

        build_jobs(experiment)  # a slip in a procedure should not have to wait for the fit
        fit_for_run(experiment, out, quiet, checked_workers(workers))


def with_run_flags(
    settings: Mapping[str, Any] | None, replicates: int | None, seed: int | None
) -> dict[str, Any]:
    flags = {"replicates": replicates, "seed": seed}
    return {**(settings or {}), **{key: flag for key, flag in flags.items() if flag is not None}}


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
    """Run a scenario, and write its tables and its report.

    Replicates that the folder already holds are kept, so the same call resumes a run or extends it.

    Args:
        scenario: Anything that :func:`load` takes or returns.
        out: The folder to write to.
        replicates: Their number, in place of the scenario's.
        seed: The random seed, in place of the scenario's.
        workers: The number of processes. By default, one for each core.
        backend: Where the seabed model runs: "auto", "cpu" or "gpu".
        scheduler: The address of a Dask cluster to run on.
        data: A folder in which to look for the scenario's files.
        settings: Dotted keys with new values, as ``--set`` gives them.
        quiet: Whether to keep progress and conclusions off the screen.

    Example:
        >>> results = spatialsim.run(small_scenario, "results", quiet=True)
        >>> catch = results.metrics.query("metric == 'catch_long' and region == 'all'")
        >>> catch["value"].round().item()
        2000.0
    """
    experiment = load(scenario, with_run_flags(settings, replicates, seed), data)
    fit_histories(experiment, Path(out), quiet, workers)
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
    """Open the stored results of a run, whether or not it has finished.

    Opening results never runs any code that came with them.

    Example:
        >>> _ = spatialsim.run(small_scenario, "results", quiet=True)
        >>> spatialsim.open_results("results")
        Results('scenario' in results: 1 scenario(s), 2 replicates)
    """
    return Results(folder)


def start(
    scenario: Source, replicate: int = 1, *, variant: str | None = None, backend: str = "cpu"
) -> OperatingModel:
    """Give one replicate's operating model at the start of its history, to step by hand.

    The model's ``advance(quotas)`` simulates a year, ``truth()`` gives the years so far as a
    DataFrame, ``observations(stock)`` gives their :class:`FisheryData`, and ``copy()`` gives a twin
    that will meet the same random numbers.

    Args:
        scenario: Anything that :func:`load` takes or returns.
        replicate: Its number, from 1.
        variant: The name of a combination of the scenario's factors. By default, the first.
        backend: Where the seabed model runs: "cpu" or "gpu".

    Example:
        >>> model = spatialsim.start(small_scenario)
        >>> model.advance()
        >>> model.truth()[["year", "region", "f"]]
           year region    f
        0     1      1  0.3
        1     1    all  0.3
    """
    experiment = load(scenario)
    replicate = whole_number("replicate", replicate)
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


def report(folder: Path, all_figures: bool = False) -> None:
    from spatialsim.report.pages.run_page import write_report

    results = Results(folder)
    with folders.locked(folder):
        _tell(*write_report(results, all_figures=all_figures))


def _coarse_sizes(jobs: list[Job]) -> Iterator[str]:
    """Warnings of too few sizes, of the first scenario that has each number of sizes. It is too
    slow for every run."""
    by_sizes: dict[tuple[int, ...], Job] = {}
    for job in jobs:
        if seabed := job.scenario.seabed:
            by_sizes.setdefault(tuple(keys.sizes for keys in seabed.species.values()), job)
    for job in by_sizes.values():
        from spatialsim.seabed.resolution import coarse_sizes
        from spatialsim.seabed.setting import SeabedSetting

        assert isinstance(job.design, SeabedSetting)
        yield from coarse_sizes(job.design, job.scenario.metrics.true_reference)


def _waiting_for_files(jobs: list[Job]) -> dict[str, Any]:
    """The species whose data the command must give, each with a design that has it."""
    return {
        stock: job.design
        for job in reversed(jobs)
        if job.scenario.seabed
        for stock, keys in job.scenario.seabed.species.items()
        if keys.fitted and keys.fitted.waits_for_files
    }


def check(experiment: Experiment) -> list[str]:
    """Build all that a run would, and describe it."""
    jobs = build_jobs(experiment)
    scenario = experiment.scenario
    sizes = {
        "scenarios": f"{len(jobs):,}"
        + (f"; the first is {jobs[0].label}" if len(jobs) > 1 else ""),
        "replicates": f"{scenario.replicates:,}, of {scenario.years.history} + "
        f"{scenario.years.feedback} years",
        "procedures": ", ".join(plan.name for plan in jobs[0].plans),
    } | jobs[0].design.sizes()
    sizes["memory"] = f"about {worker_bytes(jobs) / 1e9:.1f} GB for each worker"
    notes = [note for job in jobs for note in job.notes]
    fitting_seconds = 0.0
    if waiting := _waiting_for_files(jobs):
        from spatialsim.seabed.real_data import read_what_is_named

        for stock, design in waiting.items():
            with naming(experiment.path):
                read = read_what_is_named(design, stock, experiment.files)
            experiment.files.readings += read.readings
            notes += [f"{stock}: {WAITS}", *read.notes]
    elif has_histories_to_fit(experiment):
        from spatialsim.api.history import histories_to_fit

        for wanted, labels in histories_to_fit(experiment):
            for_whom = f" for {', '.join(labels)}" if len(labels) < len(jobs) else ""
            notes += [f"{wanted.stock}: the run will first fit its history{for_whom}."]
            notes += wanted.real.notes
            fitting_seconds += wanted.real.expected_seconds
    sizes["time"] = expected_time(jobs, scenario.replicates, cores(), fitting_seconds)
    histories = [history for job in jobs for history in real_histories(job.design)]
    if verdicts := [history for history in histories if history.converged is not None]:
        said = (
            f"{verdict.stock} {'converged' if verdict.converged else 'did NOT converge'}"
            for verdict in verdicts
        )
        sizes["history"] = "the fit of " + "; of ".join(dict.fromkeys(said))
    if drawn := experiment.variants[0].unknowns.described():
        sizes["drawn"] = ", ".join(drawn)
    found = [warning for job in jobs for warning in (*job.warnings, *job.missing_programs)]
    found += warnings_of(experiment.files.readings, unless_in=found)
    warnings = dict.fromkeys(f"Warning: {warning}" for warning in (*found, *_coarse_sizes(jobs)))
    doubt = (
        ", but its history did not converge"
        if (any(not verdict.converged for verdict in verdicts))
        else ""
    )
    doubt += ", but it waits for a fit" if waiting else ""
    return [
        f"{experiment.path} is valid{doubt}.",
        *(f"  {name:12}{text}" for name, text in sizes.items()),
        *(f"Read {words}" for words in words_of(experiment.files.readings)),
        *dict.fromkeys(f"Note: {note}" for note in notes),
        *warnings,
    ]
