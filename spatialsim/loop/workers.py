"""Running replicates here, in local processes, or on a Dask cluster. All give the same bytes."""

import itertools
import os
import pickle
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import lru_cache
from typing import Any

from spatialsim.data.archive import pack
from spatialsim.errors import InputError
from spatialsim.loop.job import Job
from spatialsim.loop.replicate import run_replicate
from spatialsim_kernels import Backend, choose_backend

Task = tuple[int, int]  # the job's index, and the replicate
Finished = Iterator[tuple[Task, bytes]]
MOST_ATTEMPTS = 3


class WorkerError(OSError):
    """A replicate keeps killing its worker."""


def one_thread() -> Any:
    """Threads in BLAS would compete with the workers, and could change the order of sums."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


@lru_cache(4)
def _unpickled(job: bytes) -> Job:
    one_thread()
    found: Job = pickle.loads(job)  # sent by this run's own driver; never read from a file
    return found


def _work(job: bytes, replicate: int, backend: Backend | str) -> bytes:
    chosen = _backend_here(backend) if isinstance(backend, str) else backend
    return pack(run_replicate(_unpickled(job), replicate, chosen))


_backend_here = lru_cache(2)(choose_backend)


def _pickled(jobs: list[Job]) -> list[bytes]:
    import cloudpickle  # it also carries classes that were defined in a notebook

    return [cloudpickle.dumps(job) for job in jobs]


def in_this_process(jobs: list[Job], tasks: Iterable[Task], backend: Backend) -> Finished:
    with one_thread():
        for task in tasks:
            yield task, pack(run_replicate(jobs[task[0]], task[1], backend))


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the driver, and stop if it is killed."""
    import psutil

    def watch() -> None:
        try:
            driver = psutil.Process(parent)
            while driver.is_running() and driver.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def in_processes(jobs: list[Job], tasks: Iterable[Task], backends: list[Backend]) -> Finished:
    """One process for each back end. Each has its own executor, so a death costs one replicate."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    def start() -> Any:
        return ProcessPoolExecutor(1, initializer=_follow, initargs=(os.getpid(),))

    pickled, waiting, retries = _pickled(jobs), iter(tasks), deque[Task]()
    pools, attempts = [start() for _ in backends], Counter[Task]()
    running: dict[Future[bytes], tuple[int, Task]] = {}

    def feed(worker: int) -> None:
        if task := retries.popleft() if retries else next(waiting, None):
            running[pools[worker].submit(_work, pickled[task[0]], task[1], backends[worker])] = (
                worker,
                task,
            )

    try:
        for worker in range(len(pools)):
            feed(worker)
        while running:
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                worker, task = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    attempts[task] += 1
                    if attempts[task] == MOST_ATTEMPTS:
                        raise WorkerError(
                            f"replicate {task[1]} of {jobs[task[0]].label} ended its worker "
                            f"{MOST_ATTEMPTS} "
                            "times; it may be out of memory, so try fewer workers"
                        )
                    pools[worker] = start()
                    retries.append(task)
                    feed(worker)
                else:
                    feed(worker)
                    yield task, future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; run `pip install ".[cluster]"` in the spatialsim folder'
        ) from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers ({error}); check the address"
        ) from None


def on_cluster(jobs: list[Job], tasks: Iterable[Task], backend: str, client: Any) -> Finished:
    """Jobs go out and results come back through the scheduler, so no disk need be shared."""
    from distributed import as_completed

    # Unlike scattered data, the result of a task is made again if its worker dies.
    sent = [client.submit(bytes, job, pure=False) for job in _pickled(jobs)]
    waiting, finished, running = iter(tasks), as_completed(loop=client.loop), dict[Any, Task]()

    def feed() -> None:
        room = 4 * max(sum(client.nthreads().values()), 1) - len(running)
        for task in itertools.islice(waiting, max(room, 0)):
            future = client.submit(_work, sent[task[0]], task[1], backend, pure=False)
            running[future] = task
            finished.add(future)

    feed()
    for future in finished:
        yield running.pop(future), future.result()
        feed()
