"""Trying the GPUs before a run relies on them. All of it happens in a process of its own, so the
driver holds no context on a device, and outlives a driver that crashes."""

import hashlib
import json
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from typing import Any, NamedTuple, TypeVar

from spatialsim.contracts.models import Design
from spatialsim.data.store import folders
from spatialsim.loop.running.processes import new_worker
from spatialsim.loop.running.workers import one_thread
from spatialsim.machine import cache_folder
from spatialsim.streams import Streams
from spatialsim_kernels import Backend, BackendError
from spatialsim_kernels.backends import find_gpus, first_line

LONGEST_SECONDS = 600

Result = TypeVar("Result")


class DeviceTrial(NamedTuple):
    """What a trial of the GPUs found. wrong: the operations in which a device differed from the
    reference, if any. Otherwise, the seconds that a year of the model took."""

    wrong: list[str]
    cpu_seconds: float = 0.0
    gpu_seconds: float = 0.0


def _apart(function: Callable[..., Result], *arguments: Any) -> Result:
    """A program that has imported CuPy itself may hold the only context that a device allows, so
    then the work is done here."""
    worker = None if "cupy" in sys.modules else new_worker()
    try:
        if worker is None:
            return function(*arguments)
        result: Result = worker.submit(function, *arguments).result(LONGEST_SECONDS)
        return result
    except BackendError:
        raise
    except Exception as error:  # whatever a driver raises, or the death of the process
        raise BackendError(f"trying the GPU failed ({first_line(error)})") from None
    finally:
        if worker:
            worker.shutdown(kill_workers=True)


def gpus() -> Backend:
    """The usable devices. Raises BackendError if there are none."""
    return _apart(find_gpus)


def _seconds_for_a_year(design: Design, backend: Backend) -> float:
    model = design.start(Streams(0, 0), backend, False)
    model.advance()  # this year compiles, and makes room for the rows
    started = time.perf_counter()
    model.advance()
    return time.perf_counter() - started


def _try(found: Backend, design: Design, precision: str, threads: int) -> DeviceTrial:
    from spatialsim_kernels.selfcheck import wrong_operations

    each = [found.for_worker(number, 1) for number in range(len(found.devices))]
    with one_thread():
        wrong = {name for backend in each for name in wrong_operations(backend.device(precision))}
        if wrong:
            return DeviceTrial(sorted(wrong))
        return DeviceTrial(
            wrong=[],
            cpu_seconds=_seconds_for_a_year(design, Backend(threads=threads)),
            gpu_seconds=max(_seconds_for_a_year(design, backend) for backend in each),
        )


def tried(found: Backend, design: Design, threads: int) -> DeviceTrial:
    """Tries the GPUs against a worker with so many threads. The result is kept for these devices
    and this size of problem."""
    import platform

    from spatialsim_kernels.gpu.source import source

    needs = design.needs()
    assert needs
    about = [
        metadata.version("spatialsim"),
        platform.node(),
        [(card.name, card.software) for card in found.cards],
        source(needs.precision),
        needs,
        f"{design.expected_seconds(1):.2g}",
        threads,
    ]
    name = hashlib.sha256(repr(about).encode()).hexdigest()[:32]
    path = cache_folder() / f"gpu-trial-{name}.json"
    with suppress(OSError, ValueError, TypeError):  # if it is missing or damaged, it is made again
        return DeviceTrial(**json.loads(path.read_text("utf-8")))
    trial = _apart(_try, found, design, needs.precision, threads)
    with suppress(OSError), folders.replacing(path) as partial:
        partial.write_text(json.dumps(trial._asdict()), "utf-8")
    return trial
