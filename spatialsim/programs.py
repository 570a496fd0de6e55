"""Running a user's program, so that it and all that it starts end when their time is up."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import psutil

LAST_BYTES = 2000
MOST_OUTPUT_BYTES = 1e9
LOOK_SECONDS = 0.25
THREAD_LIMITS = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

_running: dict[int, set[psutil.Process]] = {}  # by process id, with all that each has started


@dataclass(frozen=True)
class Program:
    """A command, and the files that go with it, by their paths in its folder."""

    command: tuple[str, ...]
    packed: dict[str, bytes]

    @property
    def is_found(self) -> bool:
        return self.command[0] in self.packed or bool(shutil.which(self.command[0]))


class Ending(NamedTuple):
    """How a program ended. trouble: empty if it ended well. output: the last of what it printed."""

    trouble: str
    output: str


def adopt(number: int) -> None:
    """Have `end_all` end a process that was started elsewhere."""
    with suppress(psutil.Error):
        _running[number] = {psutil.Process(number)}


def end(number: int) -> None:
    family = _running.pop(number, set())
    for member in list(family):
        with suppress(psutil.Error):
            family.update(member.children(recursive=True))
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(number, signal.SIGKILL)
    for member in family:
        with suppress(psutil.Error):
            member.kill()


def end_all() -> None:
    for number in list(_running):
        end(number)


def _wait(process: subprocess.Popen[bytes], log: Path, seconds: float) -> str:
    """It notes the program's children as it goes, since they may outlive their parents."""
    deadline = time.monotonic() + seconds
    family = _running.setdefault(process.pid, set())
    while (left := deadline - time.monotonic()) > 0:
        with suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            family.update([parent, *parent.children(recursive=True)])
        with suppress(subprocess.TimeoutExpired):
            status = process.wait(min(left, LOOK_SECONDS))
            return f"ended with status {status}" if status else ""
        if log.stat().st_size > MOST_OUTPUT_BYTES:
            return f"was stopped after printing {MOST_OUTPUT_BYTES / 1e9:g} GB"
    return f"gave no answer within timeout_seconds ({seconds:g}), and was stopped"


def run_program(command: Sequence[str], folder: Path, log: Path, seconds: float) -> Ending:
    with log.open("w+b") as stream:
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env=THREAD_LIMITS | dict(os.environ),
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            return Ending(f"could not be started ({error})", "")
        try:
            trouble = _wait(process, log, seconds)
        finally:
            end(process.pid)
            process.kill()
            process.wait()
        stream.seek(max(log.stat().st_size - LAST_BYTES, 0))
        return Ending(trouble, stream.read().decode("utf-8", "replace").replace("\0", "").strip())
