"""Does the fit of a history find the productivity? Against the tow-by-tow simulator's truth.

python benchmarks/history_simulated.py [HISTORIES] [FIRST_SEED]

Each history draws its life history, fields, fishing and survey, and is fitted with sizes and with
weights alone. In odd ones the fit is told the true M and growth; in even ones they are off, by
draws from its own priors. Histories are of four kinds in turn: surveyed throughout; surveyed in
their last 4 to 8 years; 45 years long and surveyed in the last 15; and with die-offs of crowded
seed, of which the fit is not told. All values are invented.
"""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

import spatialsim
from spatialsim.api import projection_scenario
from spatialsim.api.history import WantedHistory
from spatialsim.api.history_fit import DRAWS, HistoryFit
from spatialsim.conditioning.history.soundness import faults
from spatialsim.conditioning.history.stages import fit_history
from spatialsim.conditioning.history.summary import FittedStock, interval
from spatialsim.loop.running.processes import cores
from spatialsim.loop.running.workers import one_thread
from spatialsim.scenario.experiment.reading import experiment_of
from spatialsim.scenario.management.procedure import Reference
from spatialsim.scenario.seabed.fitted import Fitted
from spatialsim.seabed.productivity import productivity_of

KNOTS = 30
KINDS = "surveyed throughout", "late surveys", "long catch history", "die-offs of seed"
OF_ADVICE = "unfished_recruits_millions", "ssb_unfished_t", "catch_reference_t"


def kind_of(seed):
    return KINDS[seed // 2 % len(KINDS)]


def random_world(seed):
    random = np.random.default_rng(seed)
    between = random.uniform
    linf, years, k = between(90, 160), int(random.integers(18, 31)), between(0.2, 0.55)
    if kind_of(seed) == "long catch history":
        years = 45
    fleet_l50 = between(0.55, 0.75) * linf
    history_f = between(0.1, 0.4) * np.exp(np.cumsum(random.normal(0, 0.12, years)))
    species = {
        "sizes": 12,
        "min_length_mm": round(0.2 * linf),
        "max_length_mm": round(1.05 * linf),
        "ages": 4,
        "growth": {"linf_mm": linf, "k_per_year": k, "spread": 0.3},
        "weight": {"a_kg": 3.6e-8, "b": 2.9},
        "maturity": {"l50_mm": 0.5 * linf, "l95_mm": 0.7 * linf},
        "natural_mortality_per_year": between(0.12, 0.35),
        "recruitment": {
            "unfished_per_m2": between(0.03, 0.2),
            "steepness": between(0.7, 1),
            "months": [7, 8, 9, 10, 11, 12],
        },
    }
    if kind_of(seed) == "die-offs of seed":
        species["density_dependence"] = {
            "added_per_year": between(0.1, 0.4),
            "at_per_m2": species["recruitment"]["unfished_per_m2"],
            "below_mm": 0.55 * linf,
        }
    catches = {
        "efficiency": 0.5,
        "selectivity": {"l50_mm": fleet_l50, "l95_mm": 1.15 * fleet_l50},
        "history_f": np.minimum(history_f, 0.7).tolist(),
    }
    survey_l50 = between(0.2, 0.4) * linf
    seen = {"efficiency": 0.4, "selectivity": {"l50_mm": survey_l50, "l95_mm": 1.5 * survey_l50}}
    outline = [[0, 0], [30000, 0], [30000, 20000], [0, 20000]]
    return {
        "seed": seed,
        "years": {"history": years},
        "seabed": {
            "steps_per_year": 2,
            "burn_in_years": 25,
            "ground": {
                "outline": {"polygon": outline},
                "crs": "local",
                "nodes": 150,
                "cell_area_m2": 1000,
                "tows_per_cell": 60,
            },
            "recruitment_field": {
                "range_km": between(8, 20),
                "log_sd": between(0.4, 1),
                "time_correlation": between(0, 0.5),
            },
            "mortality_field": {
                "range_km": between(8, 20),
                "log_sd": between(0, 0.7),
                "time_correlation": between(0, 0.8),
            },
            "species": {"scallop": species},
            "fleets": {
                "dredge": {
                    "targeting": {"power": between(0, 2)},
                    "max_sweeps_per_year": 6,
                    "catches": {"scallop": catches},
                }
            },
            "surveys": {
                "survey": {
                    "tows": int(random.integers(40, 121)),
                    "tow_area_m2": 1000,
                    "tow_log_sd": between(0.2, 0.7),
                    "catches": {"scallop": seen},
                }
            },
        },
    }


def simulate(world, folder):
    """Writes the tows in both forms, and the landings. Gives the truth."""
    (folder / "world.toml").write_text(tomli_w.dumps(world), "utf-8")
    model = spatialsim.start(folder / "world.toml")
    for _ in range(world["years"]["history"]):
        model.advance()
    data, species = model.observations("scallop"), model.design.species[0]
    stations, truth = data.stations[0], model.truth().query("region == 'all'")
    x, y = data.ground.centres[stations.place].T
    tows = pd.DataFrame({"year": stations.year, "x_m": x, "y_m": y, "area_m2": stations.area})
    surveys = {"late surveys": 4 + world["seed"] % 5, "long catch history": 15}
    is_kept = stations.year > data.years[-1] - surveys.get(kind_of(world["seed"]), len(data.years))
    weights = tows.assign(weight_kg=stations.counts @ species.weight)
    weights[is_kept].to_csv(folder / "weights.csv", index=False)
    tows[[f"n_{edge:.3f}" for edge in species.edges[:-1]]] = stations.counts
    tows[is_kept].to_csv(folder / "sizes.csv", index=False)
    landings = truth[["year", "region"]].assign(catch_t=truth["catch"])
    landings.to_csv(folder / "landings.csv", index=False)
    return productivity_of(model.design, 0, Reference()) | {
        "mean_recruits": truth["recruitment"].mean() / 1000,
        "last_biomass": truth["biomass"].iloc[-1],
    }


def estimate(world, folder, data):
    """The lower end, median and upper end of each quantity; and whether the fit converged."""
    keys = {"survey": f"{data}.csv", "landings": "landings.csv", "knots": KNOTS}
    table, _ = projection_scenario.to_be_fitted(world, "scallop", keys, ())
    experiment = experiment_of(table, folder / "world.toml", None)
    wanted = WantedHistory.of(experiment.scenario, experiment.files, "scallop", seed=1)
    fit = fit_history(wanted.real.history, KNOTS).final
    fitted = FittedStock.of(fit, spawning_step=0, seed=1)
    handing_on = HistoryFit(wanted.design, wanted.real, "scallop", Reference(), seed=1)
    draws = handing_on.outlook(handing_on.stored(fitted), DRAWS).draws
    stock = fitted.draws.stock
    return {name: interval(draws[name].to_numpy()) for name in OF_ADVICE} | {
        "mean_recruits": interval(stock.recruits[:, :, -1].mean(axis=1) / 1e6),
        "last_biomass": interval(stock.biomass[:, -1, -1] / 1000),
    }, not faults(fitted)


def trial(seed):
    one_thread()
    world, rows = random_world(seed), []
    with tempfile.TemporaryDirectory() as name:
        truth, species = simulate(world, Path(name)), world["seabed"]["species"]["scallop"]
        field_sd = world["seabed"]["mortality_field"]["log_sd"]
        species.pop("density_dependence", None)
        if seed % 2 == 0:
            widths = [
                Fitted.model_fields[f"{key}_log_sd"].default for key in ("mortality", "growth")
            ]
            mortality, growth = np.exp(np.random.default_rng([seed, 1]).normal(0, widths))
            species["natural_mortality_per_year"] *= mortality
            species["growth"]["k_per_year"] *= growth
        for data in ("sizes", "weights"):
            started = time.perf_counter()
            found, converged = estimate(world, Path(name), data)
            about = {"seed": seed, "data": data, "told": "right" if seed % 2 else "off"}
            about |= {"converged": converged, "field_sd": field_sd, "kind": kind_of(seed)}
            rows += [
                about
                | {"quantity": quantity, "error": median / truth[quantity] - 1}
                | {"holds": lower <= truth[quantity] <= upper, "width": upper / lower}
                | {"seconds": time.perf_counter() - started}
                for quantity, (lower, median, upper) in found.items()
            ]
    return pd.DataFrame(rows)


def main(histories=32, first=1):
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        table = pd.concat(pool.map(trial, range(int(first), int(first) + int(histories))))
    for by in (["data", "quantity"], ["data", "told"], ["data", "kind", "quantity"], ["quantity"]):
        summary = table.groupby(by).agg(
            median_error=("error", "median"),
            median_size_of_error=("error", lambda errors: errors.abs().median()),
            coverage=("holds", "mean"),
            upper_over_lower=("width", "median"),
            converged=("converged", "mean"),
            seconds=("seconds", "median"),
        )
        print(summary.round(3).to_string(), end="\n\n")
    return table


if __name__ == "__main__":
    main(*sys.argv[1:])
