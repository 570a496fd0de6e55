"""Georges Bank with weighted cells against the true scale, and on patchy ground against even.

python benchmarks/cells.py [weighted] [patchy]

The costs, the floor and the limits on effort are invented, and each binds in some years.
"""

import sys
import time

import numpy as np

import spatialsim
from seabed import GEORGES, SHARED
from spatialsim.loop.job import build_jobs
from spatialsim.loop.replicate import run_replicate
from spatialsim.loop.running.workers import one_thread
from spatialsim_kernels import Backend

FLEET = "seabed.fleets.dredge"
COSTS = {"ports": [[335_000, 4_610_000]], "cost_per_km": 0.4, "cost_per_trip": 100}
LIMITS = {"min_value_per_tow": 5, "max_tows_per_year": 1_500_000, "tows_per_day": 100}
FISHERIES = {
    "free": {},
    "with limits": {
        FLEET: COSTS | LIMITS,
        "years": {"history": 20, "feedback": 10},
        "procedures.none.rule": {"method": "effort", "days_at_sea": 12_000},
    },
}
COLUMNS = ["ssb", "catch", "tows", "cpue_kg_tow", "profit", "spr"]


def replicate(settings):
    """Its seconds, and its series for the whole bank."""
    experiment = spatialsim.load("georges-bank", GEORGES, SHARED / "data/georges_bank")
    (job,) = build_jobs(spatialsim.load(experiment, settings))
    started = time.perf_counter()
    series = run_replicate(job, 2, Backend())["timeseries"]
    return time.perf_counter() - started, series[series["region"] == "all"]


def weighted():
    print(f"{'16 tows a cell':16}{'quicker':>8}", *(f"{name:>12}" for name in COLUMNS))
    for name, settings in FISHERIES.items():
        (slow, true), (quick, found) = (
            replicate(settings | {"seabed.ground.tows_per_cell": tows}) for tows in (1, 16)
        )
        errors = np.sqrt(((found[COLUMNS] / true[COLUMNS] - 1) ** 2).mean())
        print(f"{name:16}{slow / quick:8.2f}", *(f"{error:12.2%}" for error in errors), "RMS error")
        print(f"  {slow:.1f} s at the true scale; limits met: {sorted(set(true['limit']) - {''})}")


def patchy():
    coarse = {"seabed.ground": {"nodes": 1500, "tows_per_cell": 49}, f"{FLEET}.targeting.power": 3}
    for name, settings in FISHERIES.items():
        even, uneven = (
            replicate(settings | coarse | {"seabed.ground.patchiness_cv": cv})[0] for cv in (0, 1)
        )
        print(f"Patchy, {name}: {uneven / even:.2f} times as long as even ground ({even:.1f} s)")


if __name__ == "__main__":
    one_thread()
    replicate({"seabed.ground": {"tows_per_cell": 200, "patchiness_cv": 1}, "years.history": 1})
    for part in sys.argv[1:] or ("weighted", "patchy"):
        {"weighted": weighted, "patchy": patchy}[part]()
