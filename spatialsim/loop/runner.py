"""A whole run: check everything, then store each replicate as it finishes."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import timedelta
from importlib import metadata
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.progress import Task as Bar

from spatialsim.contracts.models import real_histories
from spatialsim.data.store import folders
from spatialsim.errors import InputError
from spatialsim.loop.job import Job, build_jobs
from spatialsim.loop.running import placement, precompile
from spatialsim.loop.running import workers as pools
from spatialsim.loop.running.histories import HistoryCache, Task, replicate_work
from spatialsim.loop.running.notices import announcing
from spatialsim.loop.running.processes import checked_workers, cores
from spatialsim.loop.running.workers import Call, Crew
from spatialsim.scenario.experiment.reading import Experiment
from spatialsim.scenario.files.finding import warnings_of, words_of
from spatialsim.scenario.root import FORMAT_VERSION, WEIGHT
from spatialsim.scenario.section import AS_STORED
from spatialsim_kernels import Backend

PACKAGES = ("spatialsim", "numpy", "scipy", "numba", "jax", "meshpy", "pandas")
JUDGED_AFTERWARDS = (
    "maximise",
    "discount_rate",
    "unfished",
    "limit_share_of_unfished",
    "rebuilt_share_of_unfished",
    "accept_unconverged_history",
)


def deciding_digest(experiment: Experiment) -> str:
    """A digest of all in a scenario that its replicates depend on. The words, the number of
    replicates and the way in which they are judged may change between the sittings of a run."""
    scenario = experiment.scenario.model_dump(
        mode="json",
        exclude={
            **dict.fromkeys(("replicates", "description", "objectives"), True),
            "metrics": set(JUDGED_AFTERWARDS),
            "output": {"figures"},
            "procedures": {"__all__": {"description"}},
        },
    )
    for level in (level for levels in scenario["factors"].values() for level in levels.values()):
        level.pop(WEIGHT, None)
    unknowns = [variant.unknowns.described() for variant in experiment.variants]
    return hashlib.sha256(json.dumps([scenario, unknowns]).encode()).hexdigest()


def input_digest(experiment: Experiment) -> str:
    return hashlib.sha256(json.dumps(sorted(experiment.files.digests.items())).encode()).hexdigest()


def identity_of(experiment: Experiment) -> dict[str, Any]:
    """What must be the same for work to be taken up again, in the words of the refusal."""
    return {
        "version of spatialsim": metadata.version("spatialsim"),
        "scenario or seed": deciding_digest(experiment),
        "input file or plug-in": input_digest(experiment),
    }


def refuse_unseen_code(experiment: Experiment, marker: Path) -> None:
    """Refuses to resume if the folder of that marker has earlier work, and a plug-in may have
    changed since."""
    for name, code in experiment.files.code.items() if marker.exists() else ():
        if unseen := code.fingerprint.unseen:
            raise InputError(
                f"{marker.parent}: holds results of {name}, which may have changed since, as it "
                f"uses a {unseen[0]} that cannot be compared; choose another --out, or delete it. "
                'Runs can be resumed if the code is in a file, named as "file.py:name" or as an '
                "external command"
            )


def _manifest(experiment: Experiment, backend: Backend) -> dict[str, Any]:
    scenario = experiment.scenario.model_dump(mode="json", context=AS_STORED)
    versions = {name: metadata.version(name) for name in PACKAGES}
    return {
        "format_version": FORMAT_VERSION,
        "scenario": scenario,
        "scenarios": [
            {
                "name": variant.label,
                "levels": variant.levels,
                "procedures": list(variant.scenario.chosen_procedures),
                "distributions": variant.unknowns.described(),
            }
            | {
                key: getattr(variant.scenario, key).model_dump(mode="json")
                for key in ("years", "metrics")
            }
            for variant in experiment.variants
        ],
        "seed": experiment.scenario.seed,
        "replicates": experiment.scenario.replicates,
        "versions": versions,
        "backend": backend.name,
        "input_hashes": dict(sorted(experiment.files.digests.items())),
        "identity": identity_of(experiment) | {"back end": backend.name},
    }


class Runner:
    """Runs experiments on one operating model, with one crew. That, and the locks on the folders,
    last until `stack` closes."""

    def __init__(
        self,
        stack: ExitStack,
        workers: int | None = None,
        backend_name: str = "auto",
        scheduler: str | None = None,
        quiet: bool = False,
    ) -> None:
        workers = checked_workers(workers)
        self._stack = stack
        self._workers = workers or cores()
        self._may_limit_workers = workers is None
        self._backend_name = backend_name
        self._scheduler = scheduler
        self.console = Console(
            stderr=True, quiet=quiet, markup=False, highlight=False, soft_wrap=True
        )
        self.crew: Crew | None = None
        self._backend: Backend | None = None
        self._said: set[str] = set()
        self._workers_set_out = 0
        if not quiet:
            stack.enter_context(announcing())

    def _say(self, *lines: str) -> None:
        for line in lines:
            if line and line not in self._said:
                self._said.add(line)
                self.console.print(line)

    def _tell_progress(self, task: Bar) -> None:
        """Prints the progress at each tenth, where no bar can be drawn, as in a log or in R."""
        done = int(task.completed)
        total = int(task.total or 1)
        if done < total and 10 * done // total > 10 * (done - 1) // total:
            left = task.time_remaining
            rest = "" if left is None else f", and about {timedelta(seconds=left)} is left"
            self.console.print(f"{done:,} of {total:,} replicates are done{rest}.")

    def prepare(self, experiment: Experiment) -> list[Job]:
        """Check all that can be checked, before anything is written."""
        with pools.one_thread():
            jobs = build_jobs(experiment)
        missing = [problem for job in jobs for problem in job.missing_programs]
        if missing and not self._scheduler:
            raise InputError(f"{experiment.path}: {missing[0]}")
        name = self._backend_name
        if self._backend is None and self._scheduler and name in ("auto", "cpu", "gpu"):
            # Every worker must make the same choice, so there `auto` means the CPU.
            self._backend = Backend("gpu", "each worker's GPU") if name == "gpu" else Backend()
            self._hire(pools.Cluster(self._scheduler, self._backend.name))
        elif self._backend is None and name != "auto":
            self._settle(placement.as_asked(name, jobs, self._on_the_cpu(jobs)))
        return jobs

    def _on_the_cpu(self, jobs: list[Job]) -> placement.Placement:
        workers = min(self._workers, len(jobs) * jobs[0].scenario.replicates)
        if self._may_limit_workers:
            return placement.on_the_cpu(jobs, workers)
        return placement.Placement(Backend(), workers)

    def _settle(self, chosen: placement.Placement) -> Backend:
        """A crew that set out for more workers, or for the CPU, may have to go."""
        if self.crew and (chosen.backend.name == "gpu" or chosen.workers < self._workers_set_out):
            self.crew.close()
            self.crew = None
        self._backend = chosen.backend
        self._workers = chosen.workers
        self._say(chosen.note)
        return chosen.backend

    def _get_going(self, experiment: Experiment) -> None:
        """Workers load and compile while this process checks the scenario and builds its mesh."""
        scenario = experiment.scenario
        tasks = len(experiment.variants) * scenario.replicates
        if min(self._workers, tasks) < 2 or self._backend_name not in ("auto", "cpu"):
            return
        crew = self._crew_for(tasks, Backend())
        self._workers_set_out = min(self._workers, tasks)
        assert isinstance(crew, pools.Processes)
        crew.begin([precompile.of_imports(scenario)] * (self._workers_set_out - 1))
        if scenario.seabed:
            crew.begin(precompile.of_kernels(scenario.seabed.precision))

    def _hire(self, crew: Crew) -> Crew:
        self.crew = self._stack.enter_context(closing(crew))
        return crew

    def _crew_for(self, tasks: int, backend: Backend) -> Crew:
        if self.crew is not None and not isinstance(self.crew, pools.ThisProcess):
            return self.crew
        # Once this process has used a GPU, it would keep later workers off an exclusive one.
        count = self._workers if backend.name == "gpu" else max(min(self._workers, tasks), 1)
        backends = [backend.for_worker(n, max(cores() // count, 1)) for n in range(count)]
        return self._hire(
            pools.Processes(backends, not self.console.quiet)
            if count > 1
            else pools.ThisProcess(*backends)
        )

    def run(
        self, experiment: Experiment, folder: Path, histories: HistoryCache | None = None
    ) -> None:
        """Run the replicates that the folder lacks. With `histories` it is a round of trials, and
        keeps no maps."""
        marker = folder / folders.MANIFEST
        earlier = folders.read_marker(marker).get("backend") if marker.exists() else None
        if self._backend is None and earlier and self._backend_name == "auto" and self._scheduler:
            self._backend_name = earlier
        if self._backend is None and not (self._scheduler or earlier):
            self._get_going(experiment)
        jobs = self.prepare(experiment)
        refuse_unseen_code(experiment, marker)
        backend = self._backend or self._settle(
            placement.as_before(earlier, jobs, self._on_the_cpu(jobs))
            if earlier
            else placement.quickest(jobs, self._on_the_cpu(jobs))
        )
        jobs = [replace(job, has_details=histories is None) for job in jobs]
        warnings = list(dict.fromkeys(warning for job in jobs for warning in job.warnings))
        warnings += warnings_of(experiment.files.readings, unless_in=warnings)
        readings = words_of(experiment.files.readings)
        manifest = _manifest(experiment, backend)
        manifest |= {"warnings": warnings, "readings": readings}
        notes = list(dict.fromkeys(note for job in jobs for note in job.notes))
        fitted = [
            {"scenario": job.label} | history._asdict()
            for job in jobs
            for history in real_histories(job.design)
        ]
        manifest |= {"notes": notes, "histories": fitted}
        for scenario, job in zip(manifest["scenarios"], jobs, strict=True):
            scenario["actions"] = {plan.name: plan.actions for plan in job.plans}
        self._stack.enter_context(
            folders.claim(folder, folders.MANIFEST, manifest, folders.RUN_OUTPUTS)
        )
        folders.keep_given(folder, experiment.files.hashes)
        replicates = experiment.scenario.replicates

        def missing() -> Iterator[Task]:
            tasks = ((job, n) for job in range(len(jobs)) for n in range(1, replicates + 1))
            return (task for task in tasks if not folders.replicate_path(folder, *task).exists())

        def calls() -> Iterator[Call]:
            if left and isinstance(crew, pools.Processes):
                yield from precompile.of_models(jobs[0])
            for job, n in missing():
                known = histories.get((job, n)) if histories else None
                arguments = n, known, bool(histories and histories.has_room)
                yield Call(
                    f"replicate {n} of {jobs[job].label}", replicate_work, jobs[job], arguments
                )

        total = len(jobs) * replicates
        left = sum(1 for _ in missing())
        crew = self._crew_for(left, backend)
        numbers = {job.label: n for n, job in enumerate(jobs)}
        self._say(
            *(f"Read {reading}" for reading in readings), *(f"Note: {note}" for note in notes)
        )
        self._say(*(f"Warning: {warning}" for warning in warnings))
        self.console.print(
            f"{left:,} of {total:,} replicates to run, on {crew.description}; "
            f"back end: {backend.description}."
        )
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        finished = crew.do(calls())
        with closing(finished), Progress(*columns, console=self.console) as progress:  # type: ignore[type-var]
            bar = progress.add_task("Replicates", total=total, completed=total - left)
            for call, result in (
                outcome for outcome in finished if outcome[0].function is replicate_work
            ):
                packed, history = result
                task = numbers[call.shared.label], call.arguments[0]
                with folders.replacing(folders.replicate_path(folder, *task)) as path:
                    path.write_bytes(packed)
                if histories and history:
                    histories.keep(task, history)
                progress.advance(bar)
                if not self.console.is_terminal:
                    self._tell_progress(progress.tasks[0])
