"""Replicates of the seabed model: python benchmarks/seabed.py [NAME...] [--against PYTHON]

Each runs in its own process, so that its peak memory is its own. A short replicate first loads the
compiled kernels. `--against` names the Python of another install, which runs the same workloads in
turn with ours. Peak memory comes from `resource`, so this needs Linux.
"""

import argparse
import functools
import hashlib
import json
import os
import resource
import subprocess
import sys
import time
import timeit
from importlib.metadata import version
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
SHARED = Path(os.environ.get("SPATIALSIM_REFERENCE", HERE.parents[1] / "shared"))
PEER = HERE.parent / "spatialsim/api/workloads/peer_workload.toml"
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


class Device:
    """The time spent in calls that a GPU would serve, and the times that it would be waited for."""

    def __init__(self):
        from spatialsim_kernels import bed, books, fields
        from spatialsim_kernels.cpu.device import Cpu

        self.seconds, self.waits, self._inside, self._unread = 0.0, 0, False, []
        calls = {
            Cpu: "run zeros",
            bed.Bed: "_count copy",
            books.Books: "by_tract by_region aged enter weighed new_year",
            fields.FieldSeries: "multiplier",
            fields: "survival recruits",
        }
        for owner, names in calls.items():
            for name in filter(vars(owner).__contains__, names.split()):  # as this version has them
                setattr(owner, name, self._timed(getattr(owner, name)))
        Cpu.download = lambda _, values: self._wait() or np.array(values)
        Cpu.download_later = lambda _, values: self._reading(values)

    def _timed(self, function):
        @functools.wraps(function)
        def timed(*arguments, **keywords):
            if self._inside:
                return function(*arguments, **keywords)
            self._inside, start = True, time.perf_counter()
            result = function(*arguments, **keywords)
            self._inside = False
            self.seconds += time.perf_counter() - start
            return result

        return timed

    def _wait(self):
        self.waits += 1

    def _reading(self, values):
        """As on a GPU, one wait serves all the readings that are outstanding."""
        unread = self._unread

        def read():
            if unread is self._unread:
                self.waits, self._unread = self.waits + 1, []
            return values

        return read


def copy_seconds(job):
    """To copy every cell's numbers once in each step of the history."""
    seabed = job.scenario.seabed
    sizes = len(seabed.species) * max(species.sizes for species in seabed.species.values())
    state, spare = np.ones((2, len(job.design.ground.grid), sizes), seabed.precision)
    once = np.median(timeit.repeat(lambda: np.copyto(spare, state), number=1, repeat=21))
    return once * seabed.steps_per_year * job.scenario.years.history


def true_scale():
    """An older version has no such key."""
    return {} if version("spatialsim") == "0.2.0" else {"seabed.ground.tows_per_cell": 1}


def measure(name, threads):
    import spatialsim
    from spatialsim.loop.job import build_jobs
    from spatialsim.loop.replicate import run_replicate
    from spatialsim_kernels import Backend

    scenario, settings, repeats = WORKLOADS[name]
    backend = Backend(threads=threads)
    for depletion in ("cell", "node"):
        brief = {"years.history": 1, "seabed.burn_in_years": 0, "seabed.depletion": depletion}
        run_replicate(build_jobs(spatialsim.load(PEER, brief))[0], 2, backend)
    data = SHARED / "data/georges_bank" if name == "georges-bank" else None
    (job,), seconds = build_jobs(spatialsim.load(scenario, settings | true_scale(), data)), []
    device = Device()
    for _ in range(repeats):
        start = time.perf_counter()
        table = run_replicate(job, 2, backend)["timeseries"]
        seconds.append(time.perf_counter() - start)
    return {
        "cells": len(job.design.ground.grid),
        "tows": int(table.query("region == 'all'")["tows"].sum()),
        "seconds": min(seconds),
        "host": (sum(seconds) - device.seconds) / repeats,
        "waits": device.waits // repeats,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6,
        "bytes": hashlib.sha256(table.to_csv().encode()).hexdigest(),
        "copy": copy_seconds(job) if name == "georges-bank" else None,
    }


def apart(name, python=None, threads=1):
    from spatialsim.programs import THREAD_LIMITS

    task = json.dumps([name, threads])
    one_thread = os.environ | THREAD_LIMITS
    words = python or sys.executable, __file__, "--here", task
    return json.loads(subprocess.check_output(words, env=one_thread))


def report(name, against):
    ours = apart(name)
    print(f"{name}: {ours['cells']:,} cells, {ours['tows']:,} tows")
    print(f"  {ours['seconds']:.2f} s on one core, in {ours['megabytes']:,.0f} MB")
    print(
        f"  {ours['waits']:,} waits, and {ours['host']:.2f} s on the host, so no GPU can gain more "
        f"than {ours['seconds'] / ours['host']:.1f} times over one core"
    )
    if ours["copy"]:
        print(f"  {ours['seconds'] / ours['copy']:.2f} times a copy a step ({ours['copy']:.2f} s)")
    if ours["copy"]:
        two = apart(name, threads=2)
        same = "the same" if two["bytes"] == ours["bytes"] else "DIFFERENT"
        print(
            f"  {ours['seconds'] / two['seconds']:.2f} times as fast on two threads; {same} bytes"
        )
    if against:
        other = apart(name, against)
        print(
            f"  {other['seconds'] / ours['seconds']:.2f} times as fast as the other install "
            f"({other['seconds']:.2f} s, {other['megabytes']:,.0f} MB, {other['tows']:,} tows, "
            f"{other['waits']:,} waits, {other['host']:.2f} s on the host)"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(WORKLOADS))
    parser.add_argument("--against", metavar="PYTHON")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.here:
        print(json.dumps(measure(*json.loads(given.here))))
    for name in () if given.here else given.names or WORKLOADS:
        report(name, given.against)
