"""Triangle, in a process of its own. On a bad outline it can crash, exit, or refine for ever.

Run as a script, this file is that process: it answers pickled requests until its input closes.
"""

import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import Future
from contextlib import suppress
from threading import Lock, Thread
from typing import Any, NamedTuple

SECONDS = 60
SECONDS_FOR_A_NODE = 2e-4
BYTES = 500e6
BYTES_FOR_A_NODE = 2000


class TriangleError(Exception):
    """What Triangle did in place of meshing."""


class Request(NamedTuple):
    """Segments are pairs of places in `points`. A region is (x, y, label, largest area)."""

    points: list[list[float]]
    segments: list[list[int]]
    holes: list[tuple[float, float]]
    regions: list[tuple[float, float, int, float]]
    smallest_angle: float
    most_nodes: int


class _Process:
    """It is kept between meshes, since starting it takes longer than most of them."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._owner = os.getpid()
        self._child: subprocess.Popen[bytes] | None = None

    def ask(self, request: Request) -> Any:
        with self._lock:
            if self._child is None or self._owner != os.getpid() or self._child.poll() is not None:
                self._owner = os.getpid()
                self._child = subprocess.Popen(
                    [sys.executable, "-P", __file__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                )
            try:
                return _watch(self._child, request)
            except BaseException:
                _end(self._child)
                raise


def _family(child: subprocess.Popen[bytes]) -> list[Any]:
    """A process with all that it has started. On Windows, a virtual environment's Python is a
    launcher with the real one under it."""
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(child.pid)
        return [process, *process.children(recursive=True)]
    return []


def _end(child: subprocess.Popen[bytes]) -> None:
    for process in _family(child):
        with suppress(Exception):
            process.kill()
    child.wait()


def _watch(child: subprocess.Popen[bytes], request: Request) -> Any:
    answer: Future[Any] = Future()

    def converse() -> None:
        assert child.stdin and child.stdout
        try:
            pickle.dump(tuple(request), child.stdin)
            child.stdin.flush()
            answer.set_result(pickle.load(child.stdout))
        except (OSError, EOFError, pickle.UnpicklingError):
            answer.set_exception(TriangleError("crashed"))

    Thread(target=converse, daemon=True).start()
    deadline = time.monotonic() + SECONDS + SECONDS_FOR_A_NODE * request.most_nodes
    while time.monotonic() < deadline:
        with suppress(TimeoutError):
            return answer.result(timeout=0.1)
        held = 0
        for process in _family(child):
            with suppress(Exception):  # it may have just ended
                held += process.memory_info().rss
        if held > BYTES + BYTES_FOR_A_NODE * request.most_nodes:
            raise TriangleError("took too much memory")
    raise TriangleError("did not finish")


_PROCESS = _Process()


def run_triangle(request: Request) -> tuple[Any, Any, Any]:
    """Arrays of nodes [node, xy], triangles [triangle, 3], and their regions' labels."""
    nodes, triangles, labels = _PROCESS.ask(request)
    if len(nodes) >= request.most_nodes:
        raise TriangleError(f"needed over {request.most_nodes:,} nodes")
    return nodes, triangles, labels


def _mesh(request: Request) -> tuple[Any, Any, Any]:
    import numpy as np
    from meshpy import triangle

    given = triangle.MeshInfo()
    built = triangle.MeshInfo()
    given.set_points(request.points)
    given.set_facets(request.segments)
    if request.holes:
        given.set_holes(request.holes)
    given.regions.resize(len(request.regions))
    for index, region in enumerate(request.regions):
        given.regions[index] = region
    # MeshPy's `build` passes these switches too, but has no way to give S, the most nodes to add.
    switches = f"pzjq{request.smallest_angle:f}QAaS{request.most_nodes}"
    triangle.internals.triangulate(switches, given, built, triangle.MeshInfo(), None)
    return np.array(built.points), np.array(built.elements), np.array(built.element_attributes)


def _serve() -> None:
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Triangle prints its complaints
    with suppress(EOFError):
        while True:
            pickle.dump(_mesh(Request(*pickle.load(sys.stdin.buffer))), answers)
            answers.flush()


if __name__ == "__main__":
    _serve()
