"""Replicates against another version's. The two take turns, so they share the machine's noise.

python benchmarks/replicates_in_turn.py OTHER_PYTHON [WORKLOAD...]
"""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
SHARED = Path(os.environ.get("SPATIALSIM_REFERENCE", HERE.parents[1] / "shared"))
SMALL_BED = SHARED / "faults/verdicts/plus_group.toml"
CONSTANT_CATCH = {"method": "constant-catch", "catch_t": 100}
SHARE_OF_SURVEY = {"method": "exploitation-rate", "rate": 0.1}


def managed(rule, years):
    only = {"procedures.tried.rule": rule, "only.procedures": ["tried"]}
    return SMALL_BED, only | {"seabed.ground.nodes": 100, "years.feedback": years}


# The scenario, its settings, and the turns that each version takes.
WORKLOADS = {
    "constant-catch": (*managed(CONSTANT_CATCH, 30), 10),
    "exploitation-rate": (*managed(SHARE_OF_SURVEY, 30), 10),
    "history-and-one-year": (*managed(SHARE_OF_SURVEY, 1), 10),
    "ten-times-the-years": (*managed(SHARE_OF_SURVEY, 300), 1),
    "five-assessments": ("five-assessments", {}, 5),
}


def serve():
    """Run each workload and replicate that is named on the input, and print its seconds."""
    import spatialsim
    from spatialsim.loop.job import build_jobs
    from spatialsim.loop.replicate import run_replicate
    from spatialsim.loop.running.workers import one_thread
    from spatialsim_kernels import Backend

    one_thread()
    job = cache(lambda name: build_jobs(spatialsim.load(*WORKLOADS[name][:2]))[0])
    for name, replicate in map(str.split, sys.stdin):
        started = time.perf_counter()
        fits = run_replicate(job(name), int(replicate), Backend())["fits"]
        verdicts = "".join(str(int(verdict)) for verdict in fits["converged"])
        print(time.perf_counter() - started, f"verdicts:{verdicts}", flush=True)


def ask(server, name, replicate):
    print(name, replicate, file=server.stdin, flush=True)
    seconds, verdicts = server.stdout.readline().split()
    return float(seconds), verdicts


def main(other, *names):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with ExitStack() as stack:
        servers = [
            stack.enter_context(subprocess.Popen([python, __file__], **pipes))
            for python in (other, sys.executable)
        ]
        print(f"{'Mean seconds':24}{'other':>8}{'this':>8}{'quicker':>9}  verdicts")
        for name in names or WORKLOADS:
            turns = WORKLOADS[name][2]
            for server in servers:  # this loads the compiled code
                ask(server, name if turns > 1 else "constant-catch", 1)
            found = [[ask(server, name, 2 + turn) for server in servers] for turn in range(turns)]
            theirs, ours = (sum(pair[n][0] for pair in found) / turns for n in range(2))
            same = "the same" if all(one[1] == two[1] for one, two in found) else "DIFFERENT"
            print(f"{name:24}{theirs:8.2f}{ours:8.2f}{theirs / ours:9.2f}  {same}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else serve()
