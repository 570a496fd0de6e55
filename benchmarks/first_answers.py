"""Whole commands, cold and warm, against another version, in one run.

python benchmarks/first_answers.py OTHER_PYTHON [fit] [surfclam] [five]

Both run the other version's own cases, so the work is the same.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fits import DATA, REFERENCE

NO_REFITS = "[diagnostics]\nretrospective_peels = 0\njitter = 0\nself_tests = 0\n"
CACHES = "SPATIALSIM_CACHE", "NUMBA_CACHE_DIR", "MPLCONFIGDIR"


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


def timed(python, work, cases):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.toml").write_text(NO_REFITS)
        if work == "fit":
            first = "fit", REFERENCE.resolve() / DATA["yellowtail_b"]
            second = *first, "--model", "model.toml"
        else:
            first = second = "run", cases / work / "scenario.toml"
        return {
            f"{work}, {state}": call(python, folder, "-m", "spatialsim", *words, "--out", state)
            for state, words in (("cold", first), ("warm", second))
        }


def main(other, *chosen):
    with tempfile.TemporaryDirectory() as name:
        cases = Path(name)
        for work, case in (("surfclam", "surfclam"), ("five", "five-assessments")):
            call(other, cases, "-m", "spatialsim", "init", case, work)
        print(f"{'':32}{'other':>9}{'this':>9}{'share':>7}")
        for work in chosen or ("fit", "surfclam", "five"):
            theirs, ours = (timed(python, work, cases) for python in (other, sys.executable))
            for label, seconds in ours.items():
                print(f"{label:32}{theirs[label]:9.3f}{seconds:9.3f}{seconds / theirs[label]:7.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
