"""Checks of the fit to a history, on real grounds.

python benchmarks/history_real.py casa FITTED DATA   a fit of georges-history, against NOAA's CASA
python benchmarks/history_real.py tows FITTED DATA   the same fit, against the tows with no model
python benchmarks/history_real.py spa3 DATA          SPA 3, at several M, knots and random draws
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import spatialsim
from spatialsim.api import projection_scenario
from spatialsim.api.history import WantedHistory, histories_to_fit
from spatialsim.conditioning.history.stages import fit_history
from spatialsim.conditioning.history.stored import StoredHistory
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.loop.running.processes import cores
from spatialsim.loop.running.workers import one_thread
from spatialsim.scenario.experiment.reading import experiment_of, read_table_of

POINTS = 60_000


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


def _raised_camera(wanted):
    """HabCam's tonnes by year, if each of many random points has the nearest segment's density."""
    ground = wanted.design.ground
    stations = wanted.real.stations[1]
    places = wanted.real.places[-len(stations.area) :]
    weight = wanted.design.species[0].weights.by_band[ground.band[stations.place]]
    density = (stations.counts * weight).sum(axis=1) / stations.area
    whole_m2 = ground.triangle_area.sum()
    random = np.random.default_rng(1)
    triangle = random.choice(len(ground.region), POINTS, p=ground.triangle_area / whole_m2)
    corners = ground.mesh.nodes[ground.grid.triangles[triangle]]
    points = np.einsum("pk,pkx->px", random.dirichlet([1, 1, 1], POINTS), corners)
    parts = _parts(ground)
    for year in np.unique(stations.year):
        is_then = stations.year == year
        nearest = density[is_then][KDTree(places[is_then]).query(points)[1]]
        tonnes = nearest * whole_m2 / POINTS / 1000
        yield year, {name: tonnes[inside[triangle]].sum() for name, inside in parts.items()}


def _parts(ground):
    masks = ground.areas.masks
    return {
        "NLS-South": masks["NLS-South"],
        "other closed": masks["closed"] & ~masks["NLS-South"],
        "open": masks["open"],
    }


def tows(folder, data):
    folder = Path(folder)
    wanted = histories_to_fit(spatialsim.load("georges-history", data=data))[0][0]
    patch = StoredHistory.read(folder / "posterior.npz").patch
    maps = pd.read_csv(folder / "recruits.csv").pivot(index="year", columns="patch")
    tonnes = maps["biomass_t_km2"] * maps["area_km2"]
    parts = _parts(wanted.design.ground)
    print("Tonnes: the fit on 1 January, and HabCam in summer with no model")
    for year, camera in _raised_camera(wanted):
        fitted = {
            name: tonnes.loc[year].iloc[np.unique(patch[parts[name]])].sum() for name in parts
        }
        print(year, *(f"{name} {fitted[name]:,.0f} and {camera[name]:,.0f};" for name in parts))

    history = pd.read_csv(folder / "history.csv").query("region == 'all'").set_index("year")
    print(f"Adults' M in 2003-09: {history['adult_mortality'].loc[2003:2009].mean():.2f}")
    sizes = pd.read_csv(folder / "sizes.csv")
    totals = sizes.groupby(["survey", "year"])[["observed", "expected"]].transform("sum")
    shares = sizes[["observed", "expected"]] / totals
    era = pd.cut(sizes["year"], [1981, 1993, 2002, 2012, 2019])
    group = pd.cut(sizes["length_mm"], [0, 60, 85, 115, 135, 200])
    by_era = shares.groupby([sizes["survey"], era, group], observed=True).sum()
    print("Observed over fitted shares of the numbers, by era and size")
    print((by_era["observed"] / by_era["expected"]).unstack().round(2).to_string())


def spa3_fit(data, mortality, knots, seed):
    """The seed changes the fit's own random draws too, which `--seed` does not."""
    one_thread()
    path, started = Path(data) / "scenario.toml", time.perf_counter()
    setting = "seabed.species.scallop.natural_mortality_per_year", mortality
    keys = {"survey": "tows_1997_2018.csv", "landings": "landings_simulated.csv", "knots": knots}
    given = read_table_of(path, [setting])[0]
    experiment = experiment_of(
        projection_scenario.to_be_fitted(given, "scallop", keys, ())[0], path, None
    )
    wanted = WantedHistory.of(experiment.scenario, experiment.files, "scallop", seed)
    fit = fit_history(wanted.real.history, knots, noise=seed).final
    history = FittedStock.of(fit, spawning_step=0, seed=seed).history_table()
    return {"M": mortality, "knots": knots, "seed": seed, "converged": fit.converged} | {
        "last_biomass_t": round(history.query("region == 'all'")["biomass_t"].iloc[-1]),
        "seconds": round(time.perf_counter() - started),
    }


def spa3(data):
    cases = product([data], (0.1, 0.3), (50, 400), (1, 2))
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        print(pd.DataFrame(pool.map(spa3_fit, *zip(*cases, strict=True))).to_string(index=False))


if __name__ == "__main__":
    {"casa": casa, "tows": tows, "spa3": spa3}[sys.argv[1]](*sys.argv[2:])
