"""Starting a worker process, which ends when this one does."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from spatialsim.errors import InputError, whole_number
from spatialsim.garbage_collection import collect_seldom
from spatialsim.loop.running.notices import announce_compiling

SAFE_PATH = "PYTHONSAFEPATH"
OURS = "spatialsim"


def cores() -> int:
    from loky import cpu_count  # it honours affinity and container limits

    return int(cpu_count())


def checked_workers(workers: float | None) -> int | None:
    count = None if workers is None else whole_number("--workers", workers)
    if count is not None and count < 1:
        raise InputError(f"--workers: is {count}; use 1 or more")
    return count


def _follow(parent: int, announces: bool) -> None:
    """Leave Ctrl-C to the driver, and stop if it is killed."""
    import psutil
    from loky import process_executor

    from spatialsim.programs import end_all

    def watch() -> None:
        try:
            driver = psutil.Process(parent)
            while driver.is_running() and driver.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            end_all()
            os._exit(1)

    if os.environ.get(SAFE_PATH) == OURS:  # users' own scripts import the files beside them
        del os.environ[SAFE_PATH]
    if announces:
        announce_compiling()
    collect_seldom()
    # loky takes compiled code for a leak, and would replace the process that holds it.
    process_executor._MAX_MEMORY_LEAK_SIZE = float("inf")
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _without_the_working_folder() -> Iterator[None]:
    """Python starts a process with that folder first on its path, so a file there with the name of
    a standard module would be run."""
    is_ours = SAFE_PATH not in os.environ
    os.environ.setdefault(SAFE_PATH, OURS)
    try:
        yield
    finally:
        if is_ours:
            del os.environ[SAFE_PATH]


def new_worker(announces: bool = False) -> Any:
    """An executor of one process. Apple's Accelerate can be limited only before it loads."""
    from loky import ProcessPoolExecutor

    from spatialsim.programs import THREAD_LIMITS

    arguments = os.getpid(), announces
    with _without_the_working_folder():
        worker = ProcessPoolExecutor(1, initializer=_follow, initargs=arguments, env=THREAD_LIMITS)
        worker.submit(int)  # which starts its process
    return worker
