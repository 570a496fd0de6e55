"""Sharing batches of patches among threads. The batches are fixed, so threads change no result."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Outside this, as in a run's workers, `each` uses the calling thread alone."""
    with ThreadPoolExecutor(count) as pool:
        token = _pool.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def each(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The results in order. Work within the work stays on its own thread."""
    pool = _pool.get()
    items = list(items)
    if pool is None or len(items) < 2:
        return [work(item) for item in items]

    def alone(item: Item) -> Result:
        _pool.set(None)
        return work(item)

    # The context also holds NumPy's settings for warnings.
    started = [pool.submit(copy_context().run, alone, item) for item in items]
    return [task.result() for task in started]
