"""Replicates' histories, kept in memory so that later rounds of trials need not run them again."""

import pickle

import pandas as pd

from spatialsim.data.store.archive import pack
from spatialsim.loop.job import Job
from spatialsim.loop.replicate import run_history, run_replicate
from spatialsim.machine import available_bytes
from spatialsim_kernels import Backend

SHARE_OF_MEMORY = 0.25
LARGEST_BYTES = 3e8  # of one; a larger one takes about as long to send as to run

Task = tuple[int, int]  # the job's index, and the replicate


def replicate_work(
    backend: Backend, job: Job, replicate: int, history: bytes | None, keeps: bool
) -> tuple[bytes, bytes | None]:
    """A replicate's stored form; and its history, if that is new and is to be kept. Histories
    pass only between this run's own processes, and are never written."""
    tables: dict[str, pd.DataFrame]
    if history:
        tables = run_replicate(job, replicate, backend, pickle.loads(history))
        return pack(tables), None
    known = run_history(job, replicate, backend)
    needs = job.design.needs()
    kept = None
    if keeps and (needs is None or (backend.name == "cpu" and needs.state_bytes < LARGEST_BYTES)):
        kept = pickle.dumps(known, pickle.HIGHEST_PROTOCOL)
    return pack(run_replicate(job, replicate, backend, known)), kept


class HistoryCache:
    def __init__(self) -> None:
        self._room = SHARE_OF_MEMORY * available_bytes()
        self._kept: dict[Task, bytes] = {}

    @property
    def has_room(self) -> bool:
        return bool(self._room > 0)

    def get(self, task: Task) -> bytes | None:
        return self._kept.get(task)

    def keep(self, task: Task, history: bytes) -> None:
        if self.has_room:
            self._kept[task] = history
            self._room -= len(history)
