"""Replicates against another version's. The two take turns, so they share the machine's noise.

python benchmarks/replicates_in_turn.py OTHER_PYTHON [WORKLOAD...]
"""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

HERE = Path(__file__).resolve().parent
SHARED = Path(os.environ.get("SPATIALSIM_REFERENCE", HERE.parents[1] / "shared"))
SMALL_BED = SHARED / "faults/verdicts/plus_group.toml"
FITTED = "fitted/scenario.toml"
CONSTANT_CATCH = {"method": "constant-catch", "catch_t": 100}
SHARE_OF_SURVEY = {"method": "exploitation-rate", "rate": 0.1}


def managed(rule, years):
    only = {"procedures.tried.rule": rule, "only.procedures": ["tried"]}
    return SMALL_BED, only | {"seabed.ground.nodes": 100, "years.feedback": years}


def after_a_real_history(method):
    """The other version fits the real tows of SPA 3, and both go on from that."""
    tried = {"assessment": {"method": method}, "rule": {"method": "constant-f"}}
    only = {"procedures.tried": tried | {"interval_years": 3}, "only.procedures": ["tried"]}
    return FITTED, only


# The scenario, its settings, and the turns that each version takes.
WORKLOADS = {
    "constant-catch": (*managed(CONSTANT_CATCH, 30), 10),
    "exploitation-rate": (*managed(SHARE_OF_SURVEY, 30), 10),
    "history-and-one-year": (*managed(SHARE_OF_SURVEY, 1), 10),
    "ten-times-the-years": (*managed(SHARE_OF_SURVEY, 300), 1),
    "five-assessments": ("five-assessments", {}, 5),
    "surfclam": ("surfclam", {}, 5),
    "size-structured": (*after_a_real_history("size-structured"), 4),
    "spatiotemporal": (*after_a_real_history("spatiotemporal"), 2),
}


def serve():
    """Run each workload and replicate that is named on the input, and print its seconds."""
    import spatialsim
    from spatialsim.loop.job import build_jobs
    from spatialsim.loop.replicate import run_replicate
    from spatialsim_kernels import Backend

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
    from first_answers import condition_spa3

    from spatialsim.programs import THREAD_LIMITS

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    one_thread = os.environ | THREAD_LIMITS
    script = HERE / Path(__file__).name
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        if any(WORKLOADS[name][0] == FITTED for name in names or WORKLOADS):
            words = other, "-m", "spatialsim", *condition_spa3(), "--out", "fitted"
            subprocess.run(words, cwd=folder, capture_output=True, check=True)
        servers = [
            stack.enter_context(
                subprocess.Popen([python, script], cwd=folder, env=one_thread, **pipes)
            )
            for python in (other, sys.executable)
        ]
        print(f"{'Mean seconds':24}{'other':>8}{'this':>8}{'share':>7}  fits that converged")
        for name in names or WORKLOADS:
            turns = WORKLOADS[name][2]
            for server in servers:  # this loads the compiled code
                ask(server, name if turns > 1 else "constant-catch", 1)
            found = [[ask(server, name, 2 + turn) for server in servers] for turn in range(turns)]
            theirs, ours = (sum(pair[n][0] for pair in found) / turns for n in range(2))
            verdicts = ["".join(pair[n][1] for pair in found) for n in range(2)]
            counts = [f"{each.count('1')} of {sum(map(str.isdigit, each))}" for each in verdicts]
            times = f"{theirs:8.2f}{ours:8.2f}{ours / theirs:7.2f}"
            print(f"{name:24}{times}  {', and '.join(counts)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else serve()
