"""A fitted age model as a scenario, whose operating model replays the fitted history."""

from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.assessment.age import dynamics
from spatialsim.assessment.age.fitted import AgeEstimate
from spatialsim.assessment.engine.parameters import CORRELATION
from spatialsim.biology import recruitment, seasons
from spatialsim.biology.movement import matrices
from spatialsim.data.fishery import Series, cv_from_log_sd

DEVIATIONS = "deviations.csv"
FEEDBACK_YEARS = 15


def _by_year(values: Array) -> Any:
    """A single row if the years are alike."""
    return (values[0] if np.allclose(values, values[0], rtol=1e-12, atol=0) else values).tolist()


def _series(fit: AgeEstimate, n: int, series: Series) -> dict[str, Any]:
    years, inputs = len(series.total), fit.inputs
    sampled, known = inputs.used[:years, n].any(axis=1), inputs.has_total[:years, n] > 0
    return {
        "region": series.region,
        "gear": series.gear or fit.structure.labels[n].split(".")[0],
        "units": series.units,
        "selectivity": _by_year(fit.state.drivers.selectivity[:years, n]),
        "weight_kg": _by_year(series.weight),
        "cv": float(np.median(cv_from_log_sd(series.log_sd[known]))) if known.any() else 0.1,
        "sample_size": round(np.median(inputs.sample_size[:years, n][sampled]))
        if sampled.any()
        else 0,
        "compositions": fit.form.families[n],
        "dispersion": float(np.exp(fit.state.values["dispersion"][n])),
    }


def _stock(fit: AgeEstimate, n: int, numbers: Array) -> dict[str, Any]:
    form, regions, stock, values = fit.form, fit.structure.data.regions, fit.stock, fit.state.values
    assert stock
    homes, group = form.geography.spawning_regions[n], form.geography.stock_groups[n]
    own = form.geography.cell_stocks[group] == n

    def correlation(name: str) -> float:
        return float(CORRELATION.natural(values[name][n])) if name in values else 0.0

    curve = (
        {"mean": stock.alpha[n]}
        if form.curve == "mean"
        else {"alpha": stock.alpha[n], "beta": stock.beta[n]}
    )
    table = {
        "spawning_regions": [regions[home] for home in homes],
        "recruit_shares": {
            regions[home]: float(stock.rates.recruit_shares[0, n, home]) for home in homes
        },
        "first_numbers": {
            region: numbers[0, group, r].tolist() for r, region in enumerate(regions) if own[r]
        },
        "recruitment": {"curve": form.curve, "sd": float(np.exp(values["recruitment_sd"][n]))}
        | {"year_correlation": correlation("recruitment_correlation")}
        | {key: float(value) for key, value in curve.items()},
    }
    if form.all_ages:
        table["numbers_variation"] = {
            "sd": float(np.exp(values["numbers_sd"][n])),
            "year_correlation": correlation("numbers_year_correlation"),
            "age_correlation": correlation("numbers_age_correlation"),
        }
    return table


def _movement(fit: AgeEstimate) -> dict[str, Any]:
    """The mean rates, as estimated."""
    keys, mean, regions = (
        fit.structure.options.movement,
        fit.inputs.movement,
        fit.structure.data.regions,
    )
    assert keys and mean
    change = (
        fit.state.values["movement"] - fit.inputs.movement_start
        if "movement" in fit.state.values
        else 0.0
    )
    rates = matrices(mean._replace(homing=None), change, fit.form.simultaneous)[
        fit.form.simultaneous
    ]
    flows = [
        {
            "source": regions[source],
            "to": regions[to],
            "seasons": [season + 1],
            "rate": rates[group, season, :, source, to].tolist(),
        }
        | ({"stocks": [fit.structure.stocks[group]]} if mean.homing is not None else {})
        for group, season, source, to in np.argwhere(mean.leaving.any(axis=2)).tolist()
    ]
    return {"timing": keys.timing, "straying": keys.straying, "flows": flows}


def as_scenario(fit: AgeEstimate) -> tuple[dict[str, Any], pd.DataFrame]:
    """The scenario's table, and the log deviations of numbers that it reads from DEVIATIONS."""
    form, data, options, stock = fit.form, fit.structure.data, fit.structure.options, fit.stock
    assert stock
    years, state = len(data.years), fit.state
    numbers = dynamics.scattered(form, stock.rates, state.numbers[:years])
    expected = recruitment.recruits(form.curve, stock.ssb[:-1], stock.alpha, stock.beta)
    predicted = seasons.grow_older(seasons.carry(state.numbers, state.fates.survival))[: years - 1]
    predicted = predicted + dynamics.in_recruit_cells(form, expected)
    year, group, region, age = np.nonzero(predicted)
    deviations = pd.DataFrame(
        {
            "stock": np.array(fit.structure.stocks)[form.geography.cell_stocks[group, region]],
            "region": np.array(data.regions)[region],
            "year": data.years[year + 1],
            "age": age + 1,
            "deviation": np.log(state.numbers[1:years][predicted != 0] / predicted[predicted != 0]),
        }
    )
    f = np.exp(state.values["f"][:years]) * fit.inputs.fished[:years]
    fleets = {
        s.name: _series(fit, n, s) | {"history_f": f[:, n].tolist()}
        for n, s in enumerate(data.fleets)
    }
    for fleet, active in zip(fleets.values(), form.geography.fleet_seasons, strict=True):
        fleet |= {} if all(active) else {"seasons": (np.flatnonzero(active) + 1).tolist()}
    catchability = state.drivers.catchability[:years].mean(axis=0)
    regional = {
        "regions": list(data.regions),
        "ages": form.ages,
        "seasons": list(form.geography.season_lengths),
        "spawning_time": form.geography.spawning_time,
        "population": options.population
        if options.movement or options.population == "one-stock"
        else "metapopulation",
        "bias_correction": form.bias_correction,
        "deviations": DEVIATIONS,
        "stocks": {name: _stock(fit, n, numbers) for n, name in enumerate(fit.structure.stocks)},
        "region_biology": {
            name: {
                "weight_kg": _by_year(data.spawning_weight[:, r]),
                "maturity": _by_year(data.maturity[:, r]),
                "natural_mortality_per_year": _by_year(stock.rates.natural_mortality[:, 0, r]),
            }
            for r, name in enumerate(data.regions)
        },
        "fleets": fleets,
        "surveys": {
            s.name: _series(fit, form.fleets + n, s)
            | {"timing": s.timing, "catchability": float(catchability[n])}
            for n, s in enumerate(data.surveys)
        },
    } | ({"movement": _movement(fit)} if options.movement else {})
    yardstick = {
        "assessment": {"method": "perfect-knowledge"},
        "rule": {"method": "constant-f", "share": 0.75},
    }
    scenario = {
        "format_version": 1,
        "years": {"first": int(data.years[0]), "history": years, "feedback": FEEDBACK_YEARS},
        "procedures": {"perfect knowledge": yardstick, "status quo": {}},
        "regional": regional,
    }
    return scenario, deviations
