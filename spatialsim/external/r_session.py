"""The R process that answers this process's calls to R functions.

It is the user's own session if that started this process, so that `browser()` works there. A worker
starts one R process and keeps it. Either way a call is a message in a folder, and one line on a
pipe says that it or its answer is ready.
"""

import hashlib
import json
import os
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spatialsim import programs
from spatialsim.errors import PluginError
from spatialsim.external.r_messages import write_message

READY = "spatialsim: the message is ready"
ANSWER = "answer.json"
START_SECONDS = 60


def rscript() -> str:
    return os.environ.get("SPATIALSIM_RSCRIPT", "Rscript")


class Session:
    """An R process that answers calls. finished: the plug-ins that are gone, whose copies of their
    functions R may drop."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.finished: list[str] = []
        self.is_alive = True

    def _wait_for_answer(self, seconds: float) -> str:
        """It gives what R printed meanwhile."""
        raise NotImplementedError

    def saved(self, function: bytes) -> str:
        """The name of a file in the folder that has this function."""
        path = self.folder / f"{hashlib.sha256(function).hexdigest()[:16]}.rds"
        if not path.exists():
            path.write_bytes(function)
        return path.name

    def ask(self, call: Mapping[str, Any], seconds: float) -> Any:
        finished = self.finished
        self.finished = []
        write_message(self.folder, {**call, "finished": finished, "seconds": seconds})
        printed = self._wait_for_answer(seconds)
        answer = json.loads((self.folder / ANSWER).read_bytes())
        if "error" in answer:
            raise PluginError(f"R: {' '.join(answer['error'].split())}", printed)
        return answer["value"]


class UsersSession(Session):
    def _wait_for_answer(self, seconds: float) -> str:
        print(f"\n{READY}", file=sys.__stdout__, flush=True)
        if not sys.stdin.readline():  # R has gone
            raise KeyboardInterrupt
        return ""


class OwnSession(Session):
    def __init__(self) -> None:
        self._scratch = tempfile.TemporaryDirectory(
            prefix="spatialsim-", ignore_cleanup_errors=True
        )
        super().__init__(Path(self._scratch.name))
        script = self.folder / "serve.R"
        script.write_text("spatialsimr:::serve(commandArgs(trailingOnly = TRUE))\n", "ascii")
        try:
            self._process = subprocess.Popen(
                [shutil.which(rscript()) or rscript(), "--vanilla", script, self.folder],
                env=programs.THREAD_LIMITS | dict(os.environ),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except OSError as error:
            raise PluginError(f"R could not be started ({error})") from None
        programs.adopt(self._process.pid)
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        self._until_ready(START_SECONDS)

    def _listen(self) -> None:
        assert self._process.stdout
        for line in self._process.stdout:
            self._lines.put(line.decode("utf-8", "replace").rstrip())
        self._lines.put(None)

    def _until_ready(self, seconds: float) -> str:
        deadline = time.monotonic() + seconds
        printed = ""
        trouble = f"R gave no answer within timeout_seconds ({seconds:g}), and was stopped"
        while (left := deadline - time.monotonic()) > 0:
            try:
                line = self._lines.get(timeout=min(left, programs.LOOK_SECONDS))
            except queue.Empty:
                continue
            if line == READY:
                return printed.strip()
            if line is None:
                trouble = f"R ended: {' '.join(printed.split())[-300:]}"
                break
            printed = f"{printed}\n{line}"[-programs.LAST_BYTES :]
        raise PluginError(trouble, printed.strip())

    def _wait_for_answer(self, seconds: float) -> str:
        assert self._process.stdin
        try:
            self._process.stdin.write(b"\n")
            self._process.stdin.flush()
            return self._until_ready(seconds)
        except BaseException:  # a late answer would be taken for the next call's
            self.is_alive = False
            programs.end(self._process.pid)
            raise


_current: list[Session] = []


def answer_in_the_users_session(folder: Path) -> None:
    _current[:] = [UsersSession(folder)]


def forget(instance: str) -> None:
    for current in _current:
        current.finished.append(instance)


def session() -> Session:
    if not (_current and _current[0].is_alive):
        _current[:] = [OwnSession()]
    return _current[0]
