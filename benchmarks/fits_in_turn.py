"""Compiled fits against another version's. The two take turns, so they share the machine's noise.

python benchmarks/fits_in_turn.py OTHER_PYTHON
"""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from fits import DATA, Problem, one_thread, prepared

TURNS = 10


def serve():
    """Fit each model that is named on the input, and print its seconds."""
    one_thread()
    model = cache(prepared)
    for line in sys.stdin:
        options, data = model(line.strip())
        started = time.perf_counter()
        Problem(options, data).solve(hessian=False)
        print(time.perf_counter() - started, flush=True)


def seconds(server, name):
    print(name, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def main(other):
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        script = Path(__file__).resolve()
        servers = [
            stack.enter_context(subprocess.Popen([python, script], cwd=folder, **pipes))
            for python in (other, sys.executable)
        ]
        print(f"{'':20}{'other':>9}{'this':>9}{'share':>7}")
        for name in DATA:
            turns = [[seconds(server, name) for server in servers] for _ in range(TURNS)]
            theirs, ours = map(min, zip(*turns, strict=True))
            print(f"{name:20}{theirs:9.3f}{ours:9.3f}{ours / theirs:7.2f}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        main(sys.argv[1])
    else:
        serve()
