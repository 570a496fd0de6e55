"""Finding the value of one key that does best while it meets the objectives."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from spatialsim.api import projection_scenario, running
from spatialsim.api.scenarios import Source, load
from spatialsim.contracts.models import real_histories
from spatialsim.data.store import folders
from spatialsim.errors import InputError, WholeNumberError, naming
from spatialsim.loop import runner
from spatialsim.loop.job import build_jobs
from spatialsim.loop.running.histories import HistoryCache
from spatialsim.management.search import REFINEMENTS, Outcome, Search
from spatialsim.management.smoothing import Resampled, TuningCurve
from spatialsim.report.decision.objectives import Judgement
from spatialsim.report.decision.tuning import Tuning, deciding, outcome_of, resampled_outcome
from spatialsim.report.metrics.evidence import gather
from spatialsim.report.results import RunTables
from spatialsim.scenario.experiment.reading import Experiment
from spatialsim.scenario.experiment.trials import Trials
from spatialsim.scenario.files.writing import toml_text
from spatialsim.scenario.management.judging import UNCONVERGED

MARKER = "tuning.json"
TUNED = "tuned.toml"
TRIALS = "trials"
CHECK = "check"
OUTPUTS = TUNED, TRIALS, CHECK, "tuning.csv", "report.html", "figures"


def _search(trials: Trials, low: float, high: float) -> Search:
    """The search over this range. Whether the key takes whole numbers is learnt by offering it a
    fraction."""
    if not (math.isfinite(low) and math.isfinite(high) and low < high):
        raise InputError(f"--between {low:g} {high:g}: give a lower number, and then a higher")
    try:
        build_jobs(trials.trying([low + (high - low) / math.pi]))
    except WholeNumberError:
        if low % 1 or high % 1:
            raise InputError(f"--between: {trials.key} takes whole numbers; give two") from None
        return Search(low, high, is_whole=True)
    return Search(low, high, is_whole=False)


def _refuse_unconverged(experiment: Experiment) -> None:
    for job in build_jobs(experiment):
        for history in real_histories(job.design):
            if history.converged is False and not job.scenario.metrics.accept_unconverged_history:
                raise InputError(f"{experiment.path}: the history of {history.stock} {UNCONVERGED}")


def _judged(folder: Path) -> list[Judgement]:
    results = RunTables(folder)
    return [
        Judgement(scenario_evidence, results.objectives_given)
        for scenario_evidence in gather(results)[1]
    ]


def _folder(out: Path, kind: str, trials: Trials, values: list[float]) -> Path:
    """Named for its values, so that another search in the same place reuses what it can."""
    import hashlib

    baseline = trials.trying(values[:1]).scenario.chosen_procedures
    return out / kind / hashlib.sha256(repr([values, list(baseline)]).encode()).hexdigest()[:8]


def _write_tuned(trials: Trials, tuning: Tuning, out: Path) -> None:
    assert tuning.value is not None
    table = trials.tuned(tuning.value)
    files = trials.experiment.files
    by_variant = list(files.fits.values())
    # Factors that have fits of their own keep their tables, and a run fits them again.
    share_one_fit = all(fits == by_variant[0] for fits in by_variant)
    for stock, path in by_variant[0].items() if by_variant and share_one_fit else ():
        species = table["seabed"]["species"][stock]
        fitted = projection_scenario.after_the_fit(species["fitted"], path.resolve().as_posix())
        species = species | {"fitted": fitted}
        every = table["seabed"]["species"] | {stock: species}
        table["seabed"] = table["seabed"] | {"species": every}
    for key in table.keys() & {
        "seabed",
        "regional",
        "operating_model",
        "procedures",
        "factors",
        "metrics",
    }:
        table[key] = projection_scenario.with_files_in_place(table[key], files)
    header = "".join(
        f"# {ascii(line)[1:-1] if not line.isprintable() else line}\n"
        for line in tuning.conclusions()
    )
    folders.write_text(out / TUNED, header + toml_text(table))


def tune(
    scenario: Source,
    out: str | Path,
    *,
    procedure: str,
    key: str,
    between: tuple[float, float],
    sure: bool = False,
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    backend: str = "auto",
    scheduler: str | None = None,
    data: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    quiet: bool = False,
) -> float | None:
    """Find the value of one key that does best while it meets the scenario's objectives.

    The arguments after ``sure`` are those of :func:`run`.

    Args:
        scenario: Anything that :func:`load` takes or returns.
        out: The folder for the trials, the report and tuned.toml.
        procedure: The name of the procedure to tune.
        key: Its dotted key to vary, such as "rule.share".
        between: The lowest and highest values to try.
        sure: Whether the whole 95% interval of each metric must meet its objective.

    Returns:
        The value that gives the most of ``metrics.maximise``, or None if none meets the objectives.
        Its interval, and the safest value that is as good, are in the folder's tuning.json.

    Example:
        >>> safe = {"objectives.safe": {"metric": "ssb_over_unfished_long", "at_least": 0.4}}
        >>> catch = spatialsim.tune(
        ...     small_scenario,
        ...     "tuned",
        ...     procedure="steady",
        ...     key="rule.catch_t",
        ...     between=(500, 8000),
        ...     settings=safe,
        ...     quiet=True,
        ... )
        >>> 500 < catch < 8000
        True
    """
    experiment = load(scenario, running.with_run_flags(settings, replicates, seed), data)
    out = Path(out)
    path = experiment.path
    trials = Trials(experiment, experiment.table, procedure, key)
    with naming(path):
        trials.check()
    search = _search(trials, *map(float, between))
    build_jobs(experiment)
    with ExitStack() as stack:
        working = runner.Runner(stack, workers, backend, scheduler, quiet)
        values = search.first()
        working.prepare(trials.trying(values))
        identity = runner.identity_of(experiment) | {"procedure or key": [procedure, key]}
        runner.refuse_unseen_code(experiment, out / MARKER)
        stack.enter_context(folders.claim(out, MARKER, {"identity": identity}, OUTPUTS))
        running.fit_histories(experiment, out, quiet, workers)
        folders.keep_given(out, experiment.files.hashes)
        _refuse_unconverged(experiment)
        (out / TUNED).unlink(missing_ok=True)
        histories = HistoryCache()
        tried = dict[float, list[Judgement]]()
        outcomes: dict[float, Outcome] = {}
        resampled: dict[float, Resampled] = {}
        for number in range(1, REFINEMENTS + 2):
            listed = ", ".join(f"{value:g}" for value in values)
            working.console.print(f"Round {number} of at most {REFINEMENTS + 1}: {key} = {listed}")
            folder = _folder(out, TRIALS, trials, values)
            working.run(trials.trying(values), folder, histories)
            tried |= dict.fromkeys(values, deciding(_judged(folder)))
            for value in values:
                outcomes[value] = outcome_of(tried[value], trials.name_of(value), sure)
                resampled[value] = resampled_outcome(tried[value], trials.name_of(value), sure)
            curve = TuningCurve(outcomes, resampled)
            if not (values := search.following(outcomes, curve.best)):
                break
        tuning = Tuning(trials, search, tried, curve, sure)
        if tuning.value is not None:
            working.console.print(f"Checking {trials.name_of(tuning.value)} on fresh replicates")
            _check(working, trials, tuning, out)
            _write_tuned(trials, tuning, out)
        from spatialsim.report.pages import tuning_page

        tuning_page.write(tuning, out)
        folders.write_marker(
            out / MARKER, {"identity": identity, "warnings": tuning.warnings} | tuning.summary()
        )
    if not quiet:
        print("\n".join(tuning.conclusions()))
    return tuning.value


def _check(working: runner.Runner, trials: Trials, tuning: Tuning, out: Path) -> None:
    from spatialsim.api.drawing import studio_of
    from spatialsim.report.pages.run_page import write_report

    assert tuning.value is not None
    folder = _folder(out, CHECK, trials, [tuning.value])
    working.run(trials.checking(tuning.value), folder)
    tuning.warnings = write_report(RunTables(folder), studio_of(working.crew)).warnings
    tuning.checks = _judged(folder)
    tuning.check_folder = folder.relative_to(out).as_posix()
