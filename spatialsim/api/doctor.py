"""What is installed, whether each back end gives the reference's answers, and how fast it is."""

import platform
import time
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from spatialsim.errors import InputError
from spatialsim_kernels import Backend, BackendError
from spatialsim_kernels.backends import find_gpus
from spatialsim_kernels.selfcheck import TOLERANCE, USUAL_SHAPES, errors

Say = Callable[[str], None]

SHAPES = USUAL_SHAPES
WORKLOADS = {
    "A ground of Georges Bank's size": Path(__file__).with_name("workloads") / "georges_bank.toml",
    "spatialSim's example": Path(__file__).with_name("workloads") / "peer_workload.toml",
}


def find_backends(say: Say, wanted: str = "auto") -> list[Backend]:
    """The CPU, and each GPU. wanted: "cpu" seeks no GPU, and "gpu" raises InputError without
    one."""
    if wanted == "cpu":
        return [Backend()]
    try:
        gpus = find_gpus()
    except BackendError as error:
        if wanted == "gpu":
            raise InputError(f"{error}; or add --backend cpu") from None
        say(f"GPU: {error}")
        return [Backend()]
    each = [Backend("gpu", f"{gpus.description}, device {n}", devices=(n,)) for n in gpus.devices]
    return [Backend(), *each]


def examine(say: Say, backends: list[Backend]) -> bool:
    """Say what is found, line by line. Returns whether every back end is sound."""
    is_sound = True
    for backend in backends:
        say(f"{backend.description}: largest relative error against NumPy")
        found = {
            precision: [errors(backend.device(precision), shape) for shape in SHAPES]
            for precision in TOLERANCE
        }
        for name in found["float32"][0]:
            gaps = {key: max(trial[name] for trial in trials) for key, trials in found.items()}
            is_right = all(gaps[precision] <= limit for precision, limit in TOLERANCE.items())
            is_sound &= is_right
            shown = "  ".join(f"{precision} {gap:.0e}" for precision, gap in gaps.items())
            say(f"  {name:13}{'ok' if is_right else 'WRONG':6}{shown}")
    solver = "CHOLMOD" if find_spec("sksparse") else "SciPy (the cholmod extra is optional)"
    say(f"Sparse solver: {solver}")
    say(f"Dask: {'installed' if find_spec('distributed') else 'not installed (the cluster extra)'}")
    return is_sound


def benchmark(say: Say, backends: list[Backend], settings: Mapping[str, Any] | None = None) -> None:
    """Time a whole replicate of each workload on each back end, as tables to publish."""
    from spatialsim.loop.running.processes import cores
    from spatialsim.loop.running.workers import one_thread

    cpu, *gpus = backends
    all_cores = Backend(description=f"CPU, {cores()} threads", threads=cores())
    timed = [cpu, all_cores, *gpus] if cores() > 1 else backends
    packages = ["spatialsim", "numba", *metadata.packages_distributions().get("cupy", [])]
    say("")
    say(", ".join(f"{name} {metadata.version(name)}" for name in dict.fromkeys(packages)))
    say(f"{platform.platform()}, {platform.machine()}, {cores()} cores")
    for title, path in WORKLOADS.items():
        say("")
        say(f"| {title:44} | Seconds | Speed | {'Tows':>10} | {'Catch (t)':>9} |")
        say(f"|{'-' * 46}|--------:|------:|-----------:|----------:|")
        with one_thread():
            for row in _rows(path, timed, dict(settings or {})):
                say(row)


def _rows(path: Path, backends: list[Backend], settings: dict[str, Any]) -> Iterator[str]:
    """A speed is a multiple of the first back end's."""
    from spatialsim.api.scenarios import load
    from spatialsim.loop.job import build_jobs
    from spatialsim.loop.replicate import run_replicate

    (job,) = build_jobs(load(path, settings))
    (short,) = build_jobs(load(path, settings | {"years.history": 1}))
    first_seconds = None
    for backend in backends:
        run_replicate(short, 2, backend)  # so that compiling is not timed
        start = time.perf_counter()
        truth = run_replicate(job, 2, backend)["timeseries"].query("region == 'all'")
        seconds = time.perf_counter() - start
        first_seconds = first_seconds or seconds
        yield (
            f"| {backend.description:44} | {seconds:7.2f} | {first_seconds / seconds:5.1f} "
            f"| {truth['tows'].sum():10,} | {truth['catch'].sum():9,.0f} |"
        )
