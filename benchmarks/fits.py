"""The reference fits from a neutral start, on one core: python benchmarks/fits.py [NAME...]

The first fit includes compilation, or loading from the disk cache. To time it cold, point
SPATIALSIM_CACHE at an empty folder.
"""

import os
import sys
import time
from pathlib import Path

from spatialsim.api.fitting import laid_out
from spatialsim.assessment.age.fitting import Problem
from spatialsim.assessment.analysis.model_file import ModelFile, read_data
from spatialsim.loop.running.workers import one_thread

try:
    from spatialsim.data.fishery.step import prepare
    from spatialsim.scenario.experiment.reading import read_toml
except ImportError:  # version 0.2.0
    from spatialsim.data.step import prepare
    from spatialsim.scenario.reading import read_toml


ROOT = Path(__file__).parents[1]
REFERENCE = Path(os.environ.get("SPATIALSIM_REFERENCE", ROOT.parent / "shared")) / "reference"
DATA = {
    "yellowtail_b": "yellowtail/ex1_SNEMAYT.dat",
    "two_region_pan": "two_region/data_pooled",
    "two_region_faa": "two_region/data",
    "two_region_spd": "two_region/data",
    "two_region_spe": "two_region/data",
}


def prepared(name):
    keys = ModelFile(**read_toml(ROOT / "tests/reference/models" / f"{name}.toml"))
    path = DATA.get(name, DATA["yellowtail_b" if "yellowtail" in name else "two_region_spe"])
    data = laid_out(read_data([REFERENCE / path]), keys.layout)
    return keys.model, prepare(data, keys.data, keys.structure)["all"]


def main():
    one_thread()
    print("model            first fit  compiled  Hessian  evaluations")
    for name in sys.argv[1:] or DATA:
        options, data = prepared(name)
        seconds = []
        for _ in range(6):
            start = time.perf_counter()
            fit = Problem(options, data).solve(hessian=False)
            seconds.append(time.perf_counter() - start)
        evaluations, start = fit.solution.objective.evaluations, time.perf_counter()
        assert fit.solution.judge(hessian=True).converged, fit.solution.reason
        hessian = time.perf_counter() - start
        print(f"{name:20}{seconds[0]:6.1f}{min(seconds):10.3f}{hessian:9.3f}{evaluations:13}")


if __name__ == "__main__":
    main()
