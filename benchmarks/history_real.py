"""Checks of the fit to a history, on real grounds.

python benchmarks/history_real.py casa FITTED DATA   a fit of georges-history, against NOAA's CASA
python benchmarks/history_real.py spa3 DATA          SPA 3, at several M, knots and clouds of draws
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from spatialsim.api import projection_scenario
from spatialsim.api.history import Wanted
from spatialsim.conditioning.history.stages import fit_history
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.loop.processes import cores
from spatialsim.loop.workers import one_thread
from spatialsim.scenario.experiment.reading import experiment_of, read_table_of


def casa(folder, data):
    theirs = pd.read_csv(Path(data) / "casa_1975_2019.csv")
    theirs = theirs.pivot(index="year", columns="region", values="biomass_t")
    theirs["all"] = theirs.sum(axis=1)
    for region, table in pd.read_csv(Path(folder) / "history.csv").groupby("region"):
        ours = table.set_index("year")["biomass_t"]
        other = theirs[region].loc[ours.index]
        correlation = np.corrcoef(np.log(ours), np.log(other))[0, 1]
        print(
            f"{region:7} r = {correlation:.3f}, median ratio {(ours / other).median():.2f}, "
            f"last year {ours.iloc[-1]:,.0f} t against {other.iloc[-1]:,.0f}"
        )


def spa3_fit(data, mortality, knots, seed):
    """The seed changes the fit's own cloud of draws too, which `--seed` does not."""
    one_thread()
    path, started = Path(data) / "scenario.toml", time.perf_counter()
    setting = "seabed.species.scallop.natural_mortality_per_year", mortality
    keys = {"survey": "tows_1997_2018.csv", "landings": "landings_simulated.csv", "knots": knots}
    given = read_table_of(path, [setting])[0]
    experiment = experiment_of(
        projection_scenario.to_be_fitted(given, "scallop", keys, ())[0], path, None
    )
    wanted = Wanted.of(experiment.scenario, experiment.files, "scallop", seed)
    fit = fit_history(wanted.real.history, knots, noise=seed).final
    history = FittedStock.of(fit, spawning_step=0, seed=seed).history_table()
    return {"M": mortality, "knots": knots, "seed": seed, "converged": fit.converged} | {
        "last_biomass_t": round(history.query("region == 'all'")["biomass_t"].iloc[-1]),
        "seconds": round(time.perf_counter() - started),
    }


def spa3(data):
    cases = product([data], (0.1, 0.2, 0.3), (50, 400), (1, 2))
    with ProcessPoolExecutor(cores()) as pool:
        print(pd.DataFrame(pool.map(spa3_fit, *zip(*cases, strict=True))).to_string(index=False))


if __name__ == "__main__":
    {"casa": casa, "spa3": spa3}[sys.argv[1]](*sys.argv[2:])
