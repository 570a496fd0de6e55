"""Doing work here, in local processes, or on a Dask cluster. All give the same bytes."""

import itertools
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from functools import lru_cache
from importlib import metadata
from pickle import PicklingError
from typing import Any, NamedTuple, Protocol

from spatialsim.errors import InputError
from spatialsim.loop.running.processes import new_worker
from spatialsim_kernels import Backend, choose_backend

MOST_ATTEMPTS = 3


class WorkerError(OSError):
    """Some work keeps killing its worker."""


class Call(NamedTuple):
    """`function(backend, shared, *arguments)`. `shared` is large, and many calls have the same."""

    name: str
    function: Callable[..., Any]
    shared: Any
    arguments: tuple[Any, ...]


Finished = Iterator[tuple[Call, Any]]


class Crew(Protocol):
    """Workers that last for a whole command, and so keep what they have compiled."""

    description: str

    def do(self, calls: Iterable[Call]) -> Finished:
        """Each call with its result, as it finishes."""

    def close(self) -> None: ...


def one_thread() -> Any:
    """Threads in BLAS would compete with the workers, and could change the order of sums."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


@lru_cache(4)
def _unpickled(shared: bytes) -> Any:
    import pickle

    one_thread()
    return pickle.loads(shared)  # sent by this run's own driver; never read from a file


_backend_here = lru_cache(2)(choose_backend)


def _work(function: Callable[..., Any], backend: Backend | str, shared: bytes, *more: Any) -> Any:
    chosen = _backend_here(backend) if isinstance(backend, str) else backend
    return function(chosen, _unpickled(shared), *more)


class _Packer:
    """Pickles what calls share, once. It also carries classes that were defined in a notebook."""

    def __init__(self, send: Callable[[bytes], Any] = bytes) -> None:
        self._send = send
        self._sent = dict[int, tuple[Any, Any]]()

    def __call__(self, shared: Any) -> Any:
        import cloudpickle

        if id(shared) not in self._sent:
            try:
                packed = cloudpickle.dumps(shared)
            except (TypeError, PicklingError) as error:
                raise InputError(
                    f"a plug-in cannot be sent to other processes ({error}); use one worker. An R "
                    "function can be, through the R package spatialsimr"
                ) from None
            self._sent[id(shared)] = shared, self._send(packed)
        return self._sent[id(shared)][1]


def _deadly(names: list[str]) -> WorkerError:
    more = f", and {len(names) - 1} more," if len(names) > 1 else ""
    return WorkerError(
        f"{names[0]}{more} ended its worker every time; it may be out of memory, so try fewer "
        "workers. All that finished is stored"
    )


class ThisProcess:
    description = "1 worker"

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def do(self, calls: Iterable[Call]) -> Finished:
        with one_thread():
            for call in calls:
                yield call, call.function(self._backend, call.shared, *call.arguments)

    def close(self) -> None:
        pass


class Processes:
    """One process for each back end. Each has its own executor, so a death costs one call."""

    def __init__(self, backends: list[Backend], announces: bool = False) -> None:
        self._announces = announces
        self.description = f"{len(backends)} workers"
        self._backends = backends
        self._pools = [self._start() for _ in backends]

    def begin(self, calls: list[Call]) -> None:
        """Set all but the first worker to calls whose results are not wanted, and do not wait."""
        packed = _Packer()
        workers = itertools.cycle(range(len(self._pools) - 1, 0, -1) or [0])
        for call, worker in zip(calls, workers, strict=False):
            work = call.function, self._backends[worker], packed(call.shared), *call.arguments
            self._pools[worker].submit(_work, *work)

    def _start(self) -> Any:
        return new_worker(self._announces)

    def do(self, calls: Iterable[Call]) -> Finished:
        from loky import BrokenProcessPool

        packed = _Packer()
        waiting = iter(calls)
        retries = deque[Call]()
        deaths = Counter[str]()
        running: dict[Future[Any], tuple[int, Call]] = {}
        deadly: list[str] = []

        def feed(worker: int) -> None:
            call = retries.popleft() if retries else None if deadly else next(waiting, None)
            if call:
                work = call.function, self._backends[worker], packed(call.shared), *call.arguments
                try:
                    future = self._pools[worker].submit(_work, *work)
                except BrokenProcessPool:  # it died between calls
                    self._pools[worker] = self._start()
                    future = self._pools[worker].submit(_work, *work)
                running[future] = worker, call

        for worker in range(len(self._pools)):
            feed(worker)
        while running:
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                worker, call = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    self._pools[worker] = self._start()
                    deaths[call.name] += 1
                    if deaths[call.name] < MOST_ATTEMPTS:
                        retries.append(call)
                    else:
                        deadly.append(call.name)
                    feed(worker)
                else:
                    feed(worker)
                    yield call, future.result()
        if deadly:
            raise _deadly(deadly)

    def close(self) -> None:
        for pool in self._pools:
            pool.shutdown(kill_workers=True)


def _other_version() -> Callable[[str], str]:
    """A function that travels as its code, and so runs where spatialsim is older or absent."""

    def other_version(wanted: str) -> str:
        from importlib import metadata

        try:
            found = metadata.version("spatialsim")
        except metadata.PackageNotFoundError:
            return "no spatialsim"
        return "" if found == wanted else f"spatialsim {found}"

    return other_version


def _checked_work(version: str, *work: Any) -> Any:
    """A worker may join after the run has begun."""
    if other := _other_version()(version):
        raise InputError(_wrong_version("a worker", other, version))
    return _work(*work)


def _wrong_version(worker: str, other: str, wanted: str) -> str:
    return (
        f"--scheduler: {worker} has {other}, and this is {wanted}; install the same version on "
        "every worker, and run the same command again"
    )


class Cluster:
    """Work goes out and results come back through the scheduler, so no disk need be shared."""

    def __init__(self, address: str, backend: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask; run `pip install ".[cluster]"` in the spatialsim folder'
            ) from None
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address}: no Dask scheduler answers ({error}); check the address"
            ) from None
        self.description = f"the cluster at {address}"
        self._backend = backend
        self._version = metadata.version("spatialsim")
        try:
            self._check_versions()
        except InputError:
            self.close()
            raise

    def _check_versions(self) -> None:
        found = self._client.run(_other_version(), self._version, on_error="ignore")
        for worker, other in found.items():
            if other:
                raise InputError(
                    _wrong_version(f"the worker {worker}", found[worker], self._version)
                )

    def do(self, calls: Iterable[Call]) -> Finished:
        from distributed import KilledWorker, as_completed

        client = self._client
        deadly = list[str]()
        # Unlike scattered data, the result of a task is made again if its worker dies.
        packed = _Packer(lambda shared: client.submit(bytes, shared, pure=False))
        waiting = iter(calls)
        finished = as_completed(loop=client.loop)
        running = dict[Any, Call]()

        def feed() -> None:
            room = 4 * max(sum(client.nthreads().values()), 1) - len(running)
            for call in itertools.islice(waiting, 0 if deadly else max(room, 0)):
                work = call.function, self._backend, packed(call.shared), *call.arguments
                future = client.submit(_checked_work, self._version, *work, pure=False)
                running[future] = call
                finished.add(future)

        feed()
        for future in finished:
            call = running.pop(future)
            try:
                result = future.result()
            except KilledWorker:
                deadly.append(call.name)
                if not client.nthreads():  # nothing is left to finish the rest
                    break
                continue
            except (ImportError, AttributeError, RuntimeError):
                self._check_versions()
                raise
            yield call, result
            feed()
        if deadly:
            raise _deadly(deadly)

    def close(self) -> None:
        with suppress(OSError):
            self._client.close()
