"""Where a run's replicates go: the back end, and the number of workers that there is room for."""

import sys
from dataclasses import replace
from importlib.util import find_spec
from math import ceil
from typing import NamedTuple

from spatialsim.errors import InputError
from spatialsim.loop.job import Job
from spatialsim.loop.running import gpu_trial, timing
from spatialsim.loop.running.footprint import worker_bytes
from spatialsim.loop.running.processes import cores
from spatialsim.machine import available_bytes
from spatialsim_kernels import Backend, BackendError, choose_backend
from spatialsim_kernels.backends import MemoryNeeds

LARGE_BYTES = 1e8  # of one state; on a smaller ground, most of a step is the host's work
WORTH_A_TRIAL_SECONDS = 120
CLEAR_GAIN = 1.25


class Placement(NamedTuple):
    """A back end, and its number of workers. note: why it is so, if that is worth saying."""

    backend: Backend
    workers: int
    note: str = ""


def _needs(jobs: list[Job]) -> list[MemoryNeeds]:
    return [needs for job in jobs if (needs := job.design.needs(len(job.plans)))]


def on_the_cpu(jobs: list[Job], workers: int) -> Placement:
    """A placement on the CPU, with no more workers than the memory holds."""
    room = max(int(available_bytes() // worker_bytes(jobs)), 1)
    note = f"The memory holds {room} of {workers} workers; --workers overrules this."
    return Placement(Backend(), min(room, workers), note if room < workers else "")


def _on_gpus(jobs: list[Job], workers: int) -> Placement:
    found = gpu_trial.gpus()
    if not _needs(jobs):
        return Placement(found, workers)
    seats = min((found.seats(needs, workers) for needs in _needs(jobs)), key=len)
    note = (
        f"The GPU has room for {len(seats)} of {workers} workers." if len(seats) < workers else ""
    )
    return Placement(replace(found, devices=seats), len(seats), note)


def as_asked(name: str, jobs: list[Job], cpu: Placement) -> Placement:
    """The placement for --backend cpu or gpu."""
    try:
        return (
            _on_gpus(jobs, cpu.workers)
            if name == "gpu"
            else cpu._replace(backend=choose_backend(name))
        )
    except BackendError as error:
        raise InputError(f"--backend {name}: {error}") from None


def as_before(name: str, jobs: list[Job], cpu: Placement) -> Placement:
    """The placement for `auto`, where some replicates are stored. Back ends can differ as two seeds
    would."""
    try:
        return _on_gpus(jobs, cpu.workers) if name == "gpu" else cpu
    except BackendError as error:
        raise InputError(
            f"this run began on a GPU and must end on one, but {error}. Or choose another --out"
        ) from None


def quickest(jobs: list[Job], cpu: Placement) -> Placement:
    """The placement for `auto`, which has the GPUs only where they are right, and clearly quicker
    than the cores."""
    has_cupy = sys.modules["cupy"] if "cupy" in sys.modules else find_spec("cupy")
    needs = _needs(jobs)
    tasks = len(jobs) * jobs[0].scenario.replicates
    if not has_cupy or len(needs) < len(jobs):
        return cpu
    is_long = timing.replicate_seconds(jobs) * ceil(tasks / cpu.workers) > WORTH_A_TRIAL_SECONDS
    if min(each.state_bytes for each in needs) < LARGE_BYTES or not is_long:
        return _because("a run of this size would gain little from a GPU", cpu)
    try:
        gpu = _on_gpus(jobs, cpu.workers)
        smallest = jobs[needs.index(min(needs, key=lambda each: each.state_bytes))]
        devices = replace(gpu.backend, devices=tuple(dict.fromkeys(gpu.backend.devices)))
        trial = gpu_trial.tried(devices, smallest.design, max(cores() // cpu.workers, 1))
    except BackendError as error:
        return _because(str(error), cpu)
    if trial.wrong:
        wrong = ", ".join(trial.wrong)
        return _because(f"the GPU gave wrong answers ({wrong}); see spatialsim doctor", cpu)
    if gpu.workers < cpu.workers and timing.has_foreign_plugins(jobs):
        return _because("the GPU has room for too few workers to run your plug-ins as fast", cpu)
    gain = _gain(trial, smallest, tasks, cpu, gpu)
    timed = f"a trial found the GPU {gain:.2g} times as fast as this machine's {cores()} cores"
    if gain < CLEAR_GAIN:
        return _because(timed, cpu)
    return gpu._replace(note=f"The GPU is used, since {timed}. {gpu.note}".strip())


def _because(reason: str, cpu: Placement) -> Placement:
    return cpu._replace(note=f"The CPU is used, since {reason}. {cpu.note}".strip())


def _gain(
    trial: gpu_trial.DeviceTrial, job: Job, tasks: int, cpu: Placement, gpu: Placement
) -> float:
    """The gain in the speed of the whole run. Workers that share a device take turns on it, but
    assess side by side."""
    years = job.scenario.years.history + len(job.plans) * job.scenario.years.feedback
    assessing = timing.assessing_seconds(job)
    devices = len(set(gpu.backend.devices))
    on_cpu = ceil(tasks / cpu.workers) * (years * trial.cpu_seconds + assessing)
    device_bound = ceil(tasks / devices) * years * trial.gpu_seconds
    worker_bound = ceil(tasks / gpu.workers) * (years * trial.gpu_seconds + assessing)
    return on_cpu / max(device_bound, worker_bound)
