"""Whole commands, against another version, in one run.

python benchmarks/first_answers.py OTHER_PYTHON [fit] [surfclam] [five-assessments] [hindcast]
python benchmarks/first_answers.py OTHER_PYTHON georges-history DATA

Each version runs its own shipped cases. DATA is the folder that georges-history's converter wrote.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fits import DATA, REFERENCE

SPA3 = REFERENCE.resolve().parent / "data/spa3"
NO_REFITS = "[diagnostics]\nretrospective_peels = 0\njitter = 0\nself_tests = 0\n"
CACHES = "SPATIALSIM_CACHE", "NUMBA_CACHE_DIR", "MPLCONFIGDIR"
ORIGINS = 2008, 2010, 2012, 2014
ONLY_THE_HISTORY = """
import inspect, pathlib, sys, spatialsim
from spatialsim.api.running import fit_histories
experiment = spatialsim.load("georges-history", data=sys.argv[1])
options = {"workers": None} if "workers" in inspect.signature(fit_histories).parameters else {}
pathlib.Path("fitted").mkdir()
fit_histories(experiment, pathlib.Path("fitted"), quiet=True, **options)
"""


def call(python, folder, *arguments):
    """Seconds that it takes. The caches are those in the folder."""
    caches = {name: str(folder / name) for name in CACHES}
    started = time.perf_counter()
    subprocess.run(
        [python, *map(str, arguments)],
        cwd=folder,
        env=os.environ | caches,
        capture_output=True,
        text=True,
        check=True,
    )
    return time.perf_counter() - started


def command(python, folder, *words):
    return call(python, folder, "-m", "spatialsim", *words, "--out", tempfile.mkdtemp(dir=folder))


def condition_spa3():
    tables = SPA3 / "tows_1997_2018.csv", "--landings", SPA3 / "landings_simulated.csv"
    return "condition", *tables, "--scenario", SPA3 / "scenario.toml"


def one_origin(python, folder):
    """This version's is what a hindcast adds for each origin, on one core. The other's is the whole
    command, which a version with no hindcast had to repeat."""
    words = *condition_spa3(), "--knots", 30
    if python == sys.executable:
        words = *words, "--workers", 1
    command(python, folder, *words)  # this compiles
    whole = command(python, folder, *words)
    if python != sys.executable:
        return whole
    asked = ",".join(map(str, ORIGINS))
    return (command(python, folder, *words, "--hindcast", asked) - whole) / len(ORIGINS)


def timed(python, work, data):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if work == "georges-history":
            return {f"{work}, cold": call(python, folder, "-c", ONLY_THE_HISTORY, data)}
        if work == "hindcast":
            return {"one origin of a hindcast": one_origin(python, folder)}
        if work != "fit":
            return {f"{work}, cold": command(python, folder, "run", work)}
        (folder / "model.toml").write_text(NO_REFITS)
        words = "fit", REFERENCE.resolve() / DATA["yellowtail_b"]
        cold = command(python, folder, *words)
        warm = min(command(python, folder, *words, "--model", "model.toml") for _ in range(3))
        return {"fit, cold": cold, "fit, warm": warm}


def main(other, *chosen):
    data = None
    if chosen[:1] == ("georges-history",):
        data = Path(chosen[1]).resolve()
        chosen = chosen[:1]
    print(f"{'Seconds':32}{'other':>9}{'this':>9}{'share':>7}")
    for work in chosen or ("fit", "surfclam", "five-assessments", "hindcast"):
        theirs, ours = (timed(python, work, data) for python in (other, sys.executable))
        for label, seconds in ours.items():
            share = seconds / theirs[label]
            print(f"{label:32}{theirs[label]:9.1f}{seconds:9.1f}{share:7.2f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
