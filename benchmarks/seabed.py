"""Replicates of the seabed model on one core: python benchmarks/seabed.py [NAME...]

Each runs in its own process, so that its peak memory is its own. A short replicate first loads the
compiled kernels. Peak memory comes from `resource`, so this needs Linux.
"""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
SHARED = Path(os.environ.get("SPATIALSIM_REFERENCE", HERE.parents[1] / "shared"))
PEER = HERE / "peer_workload.toml"
SHORT = {"years.history": 10, "seabed.burn_in_years": 10}


def finer(times):
    """Smaller cells and a smaller catch, so that the number of tows stays."""
    catches = {
        f"seabed.fleets.{n}.catches.{n}.history_catch_t": 200 / times for n in ("Spisula", "Mactra")
    }
    window = {"window_cells": 10_000 * times, "window_share": max(0.1 / times, 0.001)}
    windows = {f"seabed.fleets.{n}.targeting": window for n in ("Spisula", "Mactra")}
    return SHORT | catches | windows | {"seabed.ground.cell_area_m2": 100 / times}


GEORGES = {
    "years": {"history": 30, "feedback": 0},
    "seabed.ground": {"nodes": 5000, "cell_area_m2": 4516},
    "seabed.species.scallop.start": "unset",
    "seabed.fleets.dredge.catches.scallop.history_f": 0.3,
    "procedures.none": {},
    "only.procedures": ["none"],
}
WORKLOADS = {
    "node": (PEER, {"seabed.depletion": "node"}, 5),
    "cell": (PEER, {}, 5),
    "short": (PEER, SHORT, 3),
    "ten-times-the-cells": (PEER, finer(10), 3),
    "ten-times-the-nodes": (PEER, SHORT | {"seabed.ground.nodes": 5000}, 1),
    "100-million-cells": (PEER, finer(180), 1),
    "georges-bank": ("georges-bank", GEORGES, 1),
}


def measure(name):
    import spatialsim
    from spatialsim.loop.job import build_jobs
    from spatialsim.loop.replicate import run_replicate
    from spatialsim.loop.workers import one_thread
    from spatialsim_kernels import Backend

    one_thread()
    scenario, settings, repeats = WORKLOADS[name]
    warm = spatialsim.load(PEER, {"years.history": 1, "seabed.burn_in_years": 0})
    run_replicate(build_jobs(warm)[0], 2, Backend())
    data = SHARED / "data/georges_bank" if name == "georges-bank" else None
    start = time.perf_counter()
    (job,), seconds = build_jobs(spatialsim.load(scenario, settings, data)), []
    set_up = time.perf_counter() - start
    for _ in range(repeats):
        start = time.perf_counter()
        table = run_replicate(job, 2, Backend())["timeseries"].query("region == 'all'")
        seconds.append(time.perf_counter() - start)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    cells, tows = len(job.design.ground.grid), table["tows"].sum()
    print(f"{name:20}{cells:12,}{tows:12,}{set_up:9.2f}{min(seconds):11.2f}{memory:8.0f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        measure(sys.argv[2])
    else:
        print(
            "workload                   cells        tows  set-up s  replicate s   MB", flush=True
        )
        for name in sys.argv[1:] or WORKLOADS:
            subprocess.run([sys.executable, __file__, "--here", name], check=True)
