"""A whole run: check everything, then store each replicate as it finishes."""

import hashlib
import json
from contextlib import ExitStack, closing
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from spatialsim.data import store
from spatialsim.errors import InputError
from spatialsim.loop import workers as pools
from spatialsim.loop.job import Job, build_jobs
from spatialsim.scenario.reading import Experiment
from spatialsim.scenario.root import FORMAT_VERSION
from spatialsim_kernels import Backend, BackendError, choose_backend

PACKAGES = ("spatialsim", "numpy", "scipy", "numba", "jax", "meshpy", "pandas")


def cores() -> int:
    from loky import cpu_count  # it honours affinity and container limits

    return int(cpu_count())


def _manifest(experiment: Experiment, backend: Backend) -> dict[str, Any]:
    scenario = experiment.scenario.model_dump(mode="json")
    versions = {name: metadata.version(name) for name in PACKAGES}
    # The words and the number of replicates may change between the sittings of a run.
    deciding = {
        key: value for key, value in scenario.items() if key not in ("replicates", "description")
    }
    return {
        "format_version": FORMAT_VERSION,
        "scenario": scenario,
        "scenarios": [
            {
                "name": variant.label,
                "levels": variant.levels,
                "procedures": list(variant.scenario.chosen_procedures),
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
        "input_hashes": dict(sorted(experiment.files.hashes.items())),
        "identity": {
            "version of spatialsim": versions["spatialsim"],
            "scenario or seed": hashlib.sha256(json.dumps(deciding).encode()).hexdigest(),
            "input file": hashlib.sha256(
                json.dumps(sorted(experiment.files.hashes.items())).encode()
            ).hexdigest(),
            "back end": backend.name,
        },
    }


def _backend(name: str, jobs: list[Job], workers: int, remote: bool) -> tuple[Backend, int, str]:
    """The back end, the workers that it has room for, and a note if either is less than asked."""
    needs = [own for job in jobs if (own := job.design.needs())]
    try:
        if remote and name in ("auto", "cpu", "gpu"):  # every worker must make the same choice
            return Backend("gpu", "each worker's GPU") if name == "gpu" else Backend(), workers, ""
        backend = choose_backend("cpu" if name == "auto" and not needs else name)
        if backend.name == "cpu" or not needs:
            return backend, workers, ""
        seats = min((backend.seats(own, workers) for own in needs), key=len)
    except BackendError as error:
        if name == "auto":
            return Backend(), workers, f"The CPU is used, since {error}."
        raise InputError(f"--backend {name}: {error}") from None
    note = f"The GPU's memory holds {len(seats)} of {workers} workers." * (len(seats) < workers)
    return replace(backend, devices=seats), len(seats), note


def run(
    experiment: Experiment,
    folder: Path,
    stack: ExitStack,
    workers: int | None = None,
    backend_name: str = "auto",
    scheduler: str | None = None,
    quiet: bool = False,
) -> None:
    """Run the replicates that the folder lacks. The folder stays locked until `stack` closes."""
    if workers is not None and workers < 1:
        raise InputError(f"--workers: is {workers}; use 1 or more")
    console = Console(stderr=True, quiet=quiet, markup=False, highlight=False, soft_wrap=True)
    with pools.one_thread():
        jobs = build_jobs(experiment)
    replicates = experiment.scenario.replicates
    workers = min(workers or cores(), len(jobs) * replicates)
    backend, workers, note = _backend(backend_name, jobs, workers, scheduler is not None)
    client = stack.enter_context(pools.connect(scheduler)) if scheduler else None
    warnings = list(dict.fromkeys(warning for job in jobs for warning in job.warnings))
    readings = list(dict.fromkeys(experiment.files.readings))
    manifest = _manifest(experiment, backend) | {"warnings": warnings, "readings": readings}
    stack.enter_context(store.claim(folder, store.MANIFEST, manifest, store.RUN_OUTPUTS))

    def missing() -> Any:
        tasks = (
            (job, replicate) for job in range(len(jobs)) for replicate in range(1, replicates + 1)
        )
        return (task for task in tasks if not store.replicate_path(folder, *task).exists())

    total, left = len(jobs) * replicates, sum(1 for _ in missing())
    workers = max(min(workers, left), 1)
    for reading in readings:
        console.print(f"Read {reading}")
    for warning in warnings:
        console.print(f"Warning: {warning}")
    if note:
        console.print(note)
    where = f"the cluster at {scheduler}" if client else f"{workers} worker{'s' * (workers > 1)}"
    console.print(
        f"{left:,} of {total:,} replicates to run, on {where}; back end: {backend.description}."
    )
    backends = [backend.for_worker(worker, max(cores() // workers, 1)) for worker in range(workers)]
    if client:
        finished = pools.on_cluster(jobs, missing(), backend.name, client)
    elif workers > 1:
        finished = pools.in_processes(jobs, missing(), backends)
    else:
        finished = pools.in_this_process(jobs, missing(), backends[0])
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with closing(finished), Progress(*columns, console=console) as progress:  # type: ignore[type-var]
        bar = progress.add_task("Replicates", total=total, completed=total - left)
        for task, packed in finished:
            with store.replacing(store.replicate_path(folder, *task)) as path:
                path.write_bytes(packed)
            progress.advance(bar)
