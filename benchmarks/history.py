"""Checks of the fit to a history.

python benchmarks/history.py simulated [SEEDS]    against the tow-by-tow simulator's truth
python benchmarks/history.py casa FITTED DATA     a fit of georges-history, against NOAA's CASA
python benchmarks/history.py forecast DATA        three years ahead, against the last survey
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import spatialsim
from spatialsim.api.history import LEARNING_ROUNDS, SETTLED_CHANGE
from spatialsim.conditioning.history.known import history_of
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.posterior import first_guess
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.conditioning.spacetime.fitting import fit_fields
from spatialsim.loop.job import build_design
from spatialsim.loop.workers import one_thread
from spatialsim.seabed.real_data import read_real_data

KNOTS, AHEAD, NEIGHBOURS = 150, 3, 5
GROUNDS = {"surfclam": {}, "rotation": {"years.history": 20}}


def fitted(history):
    fit = fit_fields(
        first_guess(HistoryModel(history, KNOTS)),
        is_cold=True,
        learning_rounds=LEARNING_ROUNDS,
        settled_change=SETTLED_CHANGE,
    )
    return FittedStock.of(fit, spawning_step=0, seed=1)


def simulated(seeds=10):
    rows = []
    for case, settings in GROUNDS.items():
        for seed in range(1, int(seeds) + 1):
            experiment = spatialsim.load(case, settings | {"seed": seed})
            model = spatialsim.start(experiment)
            for _ in range(experiment.scenario.years.history):
                model.advance()
            for stock, truth in model.truth().query("region == 'all'").groupby("stock"):
                data, started = model.observations(stock), time.perf_counter()
                found = fitted(history_of(data, data.stations[0], 0))
                table = found.history_table().query("region == 'all'")
                true = truth["biomass"].to_numpy()
                holds = (table["biomass_lower_t"] <= true) & (true <= table["biomass_upper_t"])
                error = table["biomass_t"].iloc[-1] / true[-1] - 1
                seconds = time.perf_counter() - started
                rows.append((stock, error, holds.mean(), found.fit.converged, seconds))
    table = pd.DataFrame(rows, columns=["stock", "error", "coverage", "converged", "seconds"])
    summary = table.groupby("stock").agg(
        median_error=("error", "median"),
        median_size_of_error=("error", lambda errors: errors.abs().median()),
        coverage=("coverage", "mean"),
        converged=("converged", "sum"),
        seconds=("seconds", "median"),
    )
    print(summary.round(3).to_string())


def casa(folder, data):
    theirs = pd.read_csv(Path(data) / "casa_1975_2019.csv")
    theirs = theirs.pivot(index="year", columns="region", values="biomass_t")
    theirs["all"] = theirs.sum(axis=1)
    for region, own in pd.read_csv(Path(folder) / "history.csv").groupby("region"):
        ours = own.set_index("year")["biomass_t"]
        other = theirs[region].loc[ours.index]
        correlation = np.corrcoef(np.log(ours), np.log(other))[0, 1]
        print(
            f"{region:7} r = {correlation:.3f}, median ratio {(ours / other).median():.2f}, "
            f"last year {ours.iloc[-1]:,.0f} t against {other.iloc[-1]:,.0f}"
        )


def only(catches, kept):
    names = ("place", "year", "area", "total", "counts")
    return catches._replace(**{name: getattr(catches, name)[kept] for name in names})


def forecast(data):
    """The fit sees all the landings, and no tow after its last year. Its rivals give each later
    tow the catch of the last survey's nearest tow, or the mean of the nearest few."""
    rows = []
    for last in (2005, 2012):
        years = last + AHEAD - 1982 + 1
        experiment = spatialsim.load("georges-history", {"years.history": years}, data)
        design = build_design(experiment.scenario, experiment.files)
        real = read_real_data(design, "scallop", experiment.files)
        history, stations = real.history, real.stations
        found = fitted(replace(history, catches=only(history.catches, stations.year <= last)))
        weight, patch = history.biology.weight, found.model.patches.of_place[stations.place]
        observed, is_last = stations.counts @ weight, stations.year == last
        _, nearest = KDTree(real.places[is_last]).query(real.places, NEIGHBOURS)
        standing = (observed / stations.area)[is_last][nearest] * stations.area[:, None]
        expected = found.outcome.surveyed[patch, history.catches.year] @ weight * stations.area
        forecasts = {
            "the fit": expected,
            "nearest tow": standing[:, 0],
            f"nearest {NEIGHBOURS}": standing.mean(axis=1),
        }
        later = stations.year > last
        for name, kg in forecasts.items():
            ours, theirs = kg[later], observed[later]
            rows.append(
                {
                    "fitted to": last,
                    "forecast": name,
                    "tows": later.sum(),
                    "rms of ln(kg + 0.1)": np.sqrt(
                        np.mean(np.log((ours + 0.1) / (theirs + 0.1)) ** 2)
                    ),
                    "mean absolute, kg": np.abs(ours - theirs).mean(),
                    "rms, kg": np.sqrt(np.mean((ours - theirs) ** 2)),
                    "total over observed": ours.sum() / theirs.sum(),
                }
            )
    print(pd.DataFrame(rows).round(2).to_string(index=False))


if __name__ == "__main__":
    one_thread()
    {"simulated": simulated, "casa": casa, "forecast": forecast}[sys.argv[1]](*sys.argv[2:])
