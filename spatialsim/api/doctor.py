"""What is installed, whether each back end gives the reference's answers, and how fast it is."""

import platform
import time
from collections.abc import Callable, Mapping
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from spatialsim_kernels import Backend, BackendError
from spatialsim_kernels.backends import find_gpus
from spatialsim_kernels.selfcheck import TOLERANCE, USUAL_SHAPES, errors

Say = Callable[[str], None]

SHAPES = USUAL_SHAPES
TIMED = Path(__file__).with_name("doctor_benchmark.toml")


def _backends(say: Say) -> list[Backend]:
    try:
        gpus = find_gpus()
    except BackendError as error:
        say(f"GPU: {error}")
        return [Backend()]
    each = [Backend("gpu", f"{gpus.description}, device {n}", devices=(n,)) for n in gpus.devices]
    return [Backend(), *each]


def examine(say: Say) -> bool:
    """Say what is found, line by line. Returns whether every back end found is sound."""
    is_sound = True
    for backend in _backends(say):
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


def benchmark(say: Say, settings: Mapping[str, Any] | None = None) -> None:
    """Time a whole replicate on each back end, as a table to send to the authors."""
    from spatialsim.api.scenarios import load
    from spatialsim.loop.job import build_jobs
    from spatialsim.loop.replicate import run_replicate
    from spatialsim.loop.running.processes import cores
    from spatialsim.loop.running.workers import one_thread

    backends = _backends(lambda _: None)
    if cores() > 1:
        backends.insert(1, Backend(description=f"CPU, {cores()} threads", threads=cores()))
    packages = ["spatialsim", "numba", *metadata.packages_distributions().get("cupy", [])]
    say("")
    say(", ".join(f"{name} {metadata.version(name)}" for name in dict.fromkeys(packages)))
    say(f"{platform.platform()}, {platform.machine()}, {cores()} cores")
    say("")
    say(f"| {'Back end':44} | Seconds | Speed | {'Tows':>10} | {'Catch (t)':>9} |")
    say(f"|{'-' * 46}|--------:|------:|-----------:|----------:|")
    with one_thread():
        (job,) = build_jobs(load(TIMED, settings))
        (short,) = build_jobs(load(TIMED, {**(settings or {}), "years.history": 1}))
        one_core = None
        for backend in backends:
            run_replicate(short, 2, backend)  # so that compiling is not timed
            start = time.perf_counter()
            truth = run_replicate(job, 2, backend)["timeseries"].query("region == 'all'")
            seconds = time.perf_counter() - start
            one_core = one_core or seconds
            say(
                f"| {backend.description:44} | {seconds:7.2f} | {one_core / seconds:5.1f} "
                f"| {truth['tows'].sum():10,} | {truth['catch'].sum():9,.0f} |"
            )
