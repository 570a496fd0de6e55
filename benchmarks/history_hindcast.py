"""Blind forecasts on real grounds, from every origin that has twelve years behind it.

python benchmarks/history_hindcast.py georges DATA       DATA: the folder of the case's converter
python benchmarks/history_hindcast.py mid-atlantic DATA  DATA: a scenario with its tows and landings
python benchmarks/history_hindcast.py spa3 DATA

Any further KEY=VALUE sets a key of `fitted`, such as juvenile_mortality_log_sd=0. Georges Bank has
its dredge alone and none of the case's own choices, so that all three test the same defaults.
"""

import sys
import tomllib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import spatialsim_cases
from spatialsim.api import projection_scenario
from spatialsim.api.history import WantedHistory
from spatialsim.conditioning.history.dynamics import AreaLandings, PatchRates
from spatialsim.conditioning.history.hindcast import blind_fit, last_year_forecast, possible_origins
from spatialsim.conditioning.history.layout import PatchLayout
from spatialsim.conditioning.history.skill import skill_table
from spatialsim.loop.running.processes import cores
from spatialsim.loop.running.workers import one_thread
from spatialsim.scenario.experiment.reading import experiment_of, read_table_of

KNOTS = 20
YEARS_BEHIND = 12
SEED_MM = 80
SEED_MORTALITY = 0.6  # is added below that size, in the plain projection
YEARS = {"georges": (1979, 2017), "mid-atlantic": (1979, 2005), "spa3": (1997, 2018)}  # surveyed
FILES = {
    "georges": ("dredge_1979_2017.csv", "landings_1975_2019.csv"),
    "mid-atlantic": ("dredge_1979_2005.csv", "landings_1975_2005.csv"),
    "spa3": ("tows_1997_2018.csv", "landings_simulated.csv"),
}


def real_data(ground, data, keys):
    path = data / "scenario.toml"
    first, last = YEARS[ground]
    settings = [("years.first", first), ("years.history", last - first + 1)]
    if ground == "georges":
        path = Path(spatialsim_cases.__file__).parent / "georges_history/scenario.toml"
        settings.append(("seabed.species.scallop.fitted", {"surveys": "unset"}))
        keys = {"gear": "dredge", "growth_areas": [], "growth_era_log_sd": 0} | keys
    keys = dict(zip(("survey", "landings"), FILES[ground], strict=True)) | keys
    table, _ = projection_scenario.to_be_fitted(
        read_table_of(path, settings)[0], "scallop", keys, ()
    )
    experiment = experiment_of(table, path, data)
    return WantedHistory.of(experiment.scenario, experiment.files, "scallop", seed=1).real


def three_blocks(ground):
    """Of equal area, along the ground's longer side: masks [place]."""
    along = ground.centres[:, np.ptp(ground.centres, axis=0).argmax()]
    order = np.argsort(along)
    third = np.empty(len(along), int)
    third[order] = 3 * (ground.area[order].cumsum() - ground.area[order] / 2) / ground.area.sum()
    return {f"block {number + 1}": third == number for number in range(3)}


def plain_projection(real, origin, year):
    """The multiple of the origin's survey that is expected in a later year. The survey's sizes are
    raised to the ground, and go on at the scenario's rates, with more deaths of seed. The landings
    are taken, and the recruits are those that would keep up the earlier surveys' mean of seed."""
    history = real.history
    stations = real.stations[0]
    caught = history.surveys[0].caught[0]
    is_seed = history.biology.lengths_mm < SEED_MM
    mortality = history.biology.natural_mortality + SEED_MORTALITY * is_seed
    biology = replace(history.biology, natural_mortality=mortality)
    layout = PatchLayout(replace(history, biology=biology), knots=1)
    dynamics = layout.dynamics

    def density(then):
        tows = stations.year == then
        return stations.counts[tows].sum(axis=0) / stations.area[tows].sum() / caught

    earlier = history.surveyed_years[history.surveyed_years <= origin]
    seed = np.mean([density(then) @ is_seed for then in earlier])
    rates = PatchRates.of(np.zeros((len(dynamics.area), 1, len(PatchRates._fields))))
    rates.recruits[:] = np.log(seed / (layout.mean_unfished @ is_seed))
    rates.effort[:] = -1
    numbers = np.tile(density(origin), (len(dynamics.area), 1, 1))
    everywhere = np.ones((1, len(dynamics.area)))
    for number in range(origin - history.years[0], year - history.years[0]):
        # The surveys are in summer, so half of each year's landings fall between two of them.
        landed = history.landings_kg[:, number : number + 2].sum() / 2
        landings = AreaLandings(np.array([landed]), everywhere)
        numbers = dynamics.year_landing(number, numbers, rates, landings)[0].numbers[-1]
    kg = caught * biology.weight
    return np.average(numbers[:, 0] @ kg, weights=dynamics.area) / (density(origin) @ kg)


def from_one_origin(history, origin):
    one_thread()
    last = last_year_forecast(history, origin)
    return blind_fit(history, KNOTS, origin, last, 1, three_blocks(history.ground)).forecasts


def main(ground, data, *settings):
    real = real_data(ground, Path(data), tomllib.loads("\n".join(settings)))
    history = real.history
    origins = [o for o in possible_origins(history) if o >= history.years[YEARS_BEHIND - 1]]
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        table = pd.concat(pool.map(partial(from_one_origin, history), origins), ignore_index=True)
    tables = [table.assign(series="the fit")]
    if real.stations[0].counts.any():
        factors = [plain_projection(real, row.origin, row.year) for row in table.itertuples()]
        plain = table.assign(forecast=table["last_survey"] * factors, lower=np.nan, upper=np.nan)
        tables.append(plain.assign(series="the plain projection"))
    print(skill_table(pd.concat(tables)).set_index(["series", "region"]).T.round(2).to_string())
    whole = table[table["region"] == "all"]
    print("not converged:", sorted(set(whole["origin"][~whole["converged"]])))
    errors = np.log(whole["forecast"] / whole["observed"]).round(2)
    print("log errors by origin:", errors.groupby(whole["origin"]).agg(list).to_dict())


if __name__ == "__main__":
    main(*sys.argv[1:])
