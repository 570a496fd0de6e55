"""With no survey, does the fit of a history find the depletion? Against the tow-by-tow simulator.

python benchmarks/history_no_survey.py [HISTORIES] [FIRST_SEED]

Each history is fished from an unfished start, by a fleet that seeks out dense ground. The fit gets
the landings, and the catch rates and landed sizes of the last 25 years. The catch rates follow a
power of the exploitable biomass, which is drawn about 0.7. Each history is fitted with that power
estimated, and with it taken as one. In odd histories the fit is told the true M and growth; in even
ones they are off, by draws from its own priors. All values are invented.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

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

YEARS, SAMPLED_YEARS = 40, 25
POWER, POWER_LOG_SD = 0.7, 0.25
RATE_CV = 0.1
FITS = {"power estimated": {"power": POWER, "power_log_sd": POWER_LOG_SD}, "power ignored": {}}


def random_world(seed):
    random = np.random.default_rng(seed)
    between = random.uniform
    linf, mortality = between(90, 180), between(0.12, 0.3)
    fleet_l50 = between(0.55, 0.75) * linf
    # The fishery builds up over 20 years, and is then cut back by a random share.
    peak = between(1, 3) * mortality
    trend = np.interp(range(YEARS), [0, 20, 28, YEARS], [0.02, peak, *between(0.3, 1, 2) * peak])
    species = {
        "sizes": 16,
        "min_length_mm": round(0.2 * linf),
        "max_length_mm": round(1.05 * linf),
        "ages": 4,
        "growth": {"linf_mm": linf, "k_per_year": between(0.2, 0.45), "spread": 0.3},
        "weight": {"a_kg": 6e-8, "b": 3},
        "maturity": {"l50_mm": 0.55 * linf, "l95_mm": 0.7 * linf},
        "natural_mortality_per_year": mortality,
        "recruitment": {"unfished_per_m2": between(0.05, 0.2), "steepness": between(0.6, 0.95)},
    }
    catches = {
        "efficiency": 0.7,
        "selectivity": {"l50_mm": fleet_l50, "l95_mm": 1.15 * fleet_l50},
        "history_f": (trend * np.exp(random.normal(0, 0.15, YEARS))).tolist(),
    }
    fleet = {"targeting": {"power": between(0, 2)}, "max_sweeps_per_year": 6}
    return {
        "seed": seed,
        "years": {"history": YEARS},
        "seabed": {
            "steps_per_year": 1,
            "burn_in_years": 25,
            "ground": {"area_km2": 25, "nodes": 100, "cell_area_m2": 2000},
            "recruitment_field": {
                "range_km": between(3, 8),
                "log_sd": between(0.3, 0.7),
                "time_correlation": between(0, 0.5),
            },
            "species": {"abalone": species},
            "fleets": {"dive": fleet | {"catches": {"abalone": catches}}},
        },
    }


def simulate(world, folder):
    """Writes the three tables, and gives the truth."""
    model, random = spatialsim.start(world), np.random.default_rng([world["seed"], 2])
    for _ in range(YEARS):
        model.advance()
    truth = model.truth().query("region == 'all'")
    landings = truth[["year", "region"]].assign(catch_t=truth["catch"])
    landings.to_csv(folder / "landings.csv", index=False)
    power = POWER * np.exp(random.normal(0, POWER_LOG_SD))
    # A season meets the stock halfway through its catch.
    met_t = truth["catch"] / truth["f_exploitable"]
    rates = met_t**power * np.exp(random.normal(0, RATE_CV, YEARS))
    rates = truth[["year"]].assign(value=rates, cv=RATE_CV)
    rates.tail(SAMPLED_YEARS).to_csv(folder / "rates.csv", index=False)
    names = [f"n_{edge:.3f}" for edge in model.design.species[0].edges[:-1]]
    sizes = pd.DataFrame(model.observations("abalone").fleets[0].sizes.proportions, columns=names)
    sizes.insert(0, "year", truth["year"].to_numpy())
    sizes.tail(SAMPLED_YEARS).to_csv(folder / "sizes.csv", index=False)
    productivity = productivity_of(model.design, 0, Reference())
    return {
        "last_ssb_over_unfished": truth["ssb"].iloc[-1] / productivity["ssb_unfished_t"],
        "ssb_unfished_t": productivity["ssb_unfished_t"],
        "catch_reference_t": productivity["catch_reference_t"],
    }


def estimate(world, folder, keys):
    """The draws of each quantity, and whether the fit converged."""
    series = {
        "rates": {"file": "rates.csv", "fleet": "dive", "is_relative": True} | keys,
        "sizes": {"file": "sizes.csv", "fleet": "dive", "holds": "sizes"},
    }
    fitted_keys = {"landings": "landings.csv", "series": series, "start": "unfished"}
    table, _ = projection_scenario.to_be_fitted(world, "abalone", fitted_keys, ())
    experiment = experiment_of(table, folder / "world.toml", None)
    wanted = WantedHistory.of(experiment.scenario, experiment.files, "abalone", seed=1)
    fit = fit_history(wanted.real.history, wanted.real.knots).final
    fitted = FittedStock.of(fit, spawning_step=0, seed=1)
    handing_on = HistoryFit(wanted.design, wanted.real, "abalone", Reference(), seed=1)
    return handing_on.outlook(handing_on.stored(fitted), DRAWS).draws, not faults(fitted)


def trial(seed):
    one_thread()
    world, rows = random_world(seed), []
    with tempfile.TemporaryDirectory() as name:
        truth, species = simulate(world, Path(name)), world["seabed"]["species"]["abalone"]
        if seed % 2 == 0:
            priors = Fitted()
            widths = priors.mortality_log_sd, priors.growth_log_sd
            mortality, growth = np.exp(np.random.default_rng([seed, 1]).normal(0, widths))
            species["natural_mortality_per_year"] *= mortality
            species["growth"]["k_per_year"] *= growth
        for fit, keys in FITS.items():
            draws, converged = estimate(world, Path(name), keys)
            for quantity, true in truth.items():
                lower, median, upper = interval(draws[quantity].to_numpy())
                rows.append(
                    {"seed": seed, "fit": fit, "converged": converged, "quantity": quantity}
                    | {"true": true, "error": median / true - 1, "width": upper / lower}
                    | {"holds": lower <= true <= upper}
                )
    return pd.DataFrame(rows)


def main(histories=40, first=1):
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        table = pd.concat(pool.map(trial, range(int(first), int(first) + int(histories))))
    summary = table.groupby(["quantity", "fit"]).agg(
        median_error=("error", "median"),
        mean_log_error=("error", lambda errors: np.log1p(errors).mean()),
        its_standard_error=("error", lambda errors: np.log1p(errors).sem()),
        median_size_of_error=("error", lambda errors: errors.abs().median()),
        coverage=("holds", "mean"),
        upper_over_lower=("width", "median"),
        converged=("converged", "mean"),
    )
    print(summary.round(3).to_string())
    return table


if __name__ == "__main__":
    main(*sys.argv[1:])
