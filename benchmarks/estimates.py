"""What `check` foresees of the shipped cases, against what they take.

python benchmarks/estimates.py CASE[=DATA]...

Each case runs in a process of its own: any history's fit, and then two replicates of a few of its
scenarios. The first of each compiles, and is not timed. It needs Linux.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BUDGET_SECONDS = 15


def fit(case, data, folder):
    """Seconds foreseen and taken. It is apart, so that its memory is not counted as a worker's."""
    import spatialsim
    from spatialsim.api.history import histories_to_fit
    from spatialsim.api.running import fit_histories

    experiment = spatialsim.load(case, data=data)
    foreseen = sum(wanted.real.expected_seconds for wanted, _ in histories_to_fit(experiment))
    started = time.perf_counter()
    fit_histories(experiment, Path(folder), quiet=True, workers=None)
    return {"fit, s": (foreseen, time.perf_counter() - started)} if foreseen else {}


def replicates(case, data, folder):
    import spatialsim
    from spatialsim.api.running import fit_histories
    from spatialsim.loop.job import build_jobs
    from spatialsim.loop.replicate import run_replicate
    from spatialsim.loop.running import footprint, timing
    from spatialsim.loop.running.workers import one_thread
    from spatialsim_kernels import Backend

    one_thread()
    experiment = spatialsim.load(case, data=data)
    fit_histories(experiment, Path(folder), quiet=True, workers=None)
    jobs = build_jobs(experiment)
    count = min(max(int(BUDGET_SECONDS / timing.replicate_seconds(jobs)), 1), len(jobs))
    tried = [jobs[int((n + 0.5) * len(jobs) / count)] for n in range(count)]
    seconds = 0.0
    for job in tried:
        run_replicate(job, 1, Backend())
        started = time.perf_counter()
        run_replicate(job, 2, Backend())
        seconds += (time.perf_counter() - started) / len(tried)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return {
        "a replicate, s": (timing.replicate_seconds(tried), seconds),
        "a worker, GB": (footprint.worker_bytes(tried) / 1e9, peak),
    }


def main(*cases):
    print(f"{'':38}{'foreseen':>9}{'taken':>9}{'ratio':>7}")
    for case, _, data in (each.partition("=") for each in cases):
        with tempfile.TemporaryDirectory() as folder:
            for part in ("fit", "replicates"):
                task = json.dumps([part, case, data or None, folder])
                found = subprocess.check_output([sys.executable, __file__, "--here", task])
                for what, (foreseen, taken) in json.loads(found).items():
                    numbers = f"{foreseen:9.2f}{taken:9.2f}{foreseen / taken:7.2f}"
                    print(f"{case:22}{what:16}{numbers}", flush=True)


if __name__ == "__main__":
    if sys.argv[1] == "--here":
        part, *arguments = json.loads(sys.argv[2])
        print(json.dumps({"fit": fit, "replicates": replicates}[part](*arguments)))
    else:
        main(*sys.argv[1:])
