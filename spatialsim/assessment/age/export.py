"""A fitted age model as a scenario, whose operating model replays the fitted history."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.assessment.age import dynamics
from spatialsim.assessment.age.export_effects import EffectsAsKeys
from spatialsim.assessment.age.fitted import AgeEstimate
from spatialsim.assessment.age.observations import composition_correlations
from spatialsim.assessment.engine.parameters import CORRELATION
from spatialsim.biology import recruitment, seasons
from spatialsim.biology.curves import logistic
from spatialsim.biology.movement import matrices
from spatialsim.data.fishery.records import DataSeries, cv_from_log_sd

DEVIATIONS = "deviations.csv"
EFFECTS = "effects.csv"
FEEDBACK_YEARS = 15
MOST_YEARS_LATE = 2  # a yearly survey that has missed more than its last two years has ended


class Exported(NamedTuple):
    """A scenario's keys, the tables that it reads by their file names, and notes for the user."""

    scenario: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    notes: list[str]


def _by_year(values: Array) -> Any:
    """A single row if the years are alike."""
    return (values[0] if np.allclose(values, values[0], rtol=1e-12, atol=0) else values).tolist()


def _series(fit: AgeEstimate, n: int, series: DataSeries) -> dict[str, Any]:
    years = len(series.total)
    inputs = fit.inputs
    sampled = inputs.used[:years, n].any(axis=1)
    known = inputs.has_total[:years, n] > 0
    is_correlated = fit.form.families[n] == "logistic-normal-ar1"
    correlation = float(composition_correlations(fit.form, fit.state.values)[n])
    return {
        "region": series.region,
        "gear": series.gear or fit.structure.labels[n].split(".")[0],
        "units": series.units,
        "selectivity": _by_year(fit.state.drivers.selectivity[:years, n]),
        "weight_kg": _by_year(series.weight),
        "cv": float(np.median(cv_from_log_sd(inputs.total_log_sd[:years, n][known])))
        if known.any()
        else 0.1,
        "sample_size": round(np.median(inputs.sample_size[:years, n][sampled]))
        if sampled.any()
        else 0,
        "compositions": fit.form.families[n],
        "dispersion": float(np.exp(fit.state.values["dispersion"][n])),
    } | ({"composition_correlation": correlation} if is_correlated else {})


def _schedule(survey: DataSeries, years: Array, notes: list[str]) -> dict[str, Any]:
    """The years in which a survey ran, and whether it goes on."""
    has_ages = survey.ages.sampled if survey.ages else False
    ran = years[~np.isnan(survey.total) | has_ages]
    interval = int(np.median(np.diff(ran[-6:]))) if len(ran) > 1 else 1
    keys: dict[str, Any] = {} if len(ran) == len(years) else {"years": ran.tolist()}
    last = int(ran.max(initial=years[0] - 1))
    if not len(ran) or years[-1] - last > max(MOST_YEARS_LATE, interval):
        notes.append(f"In scenario.toml, survey {survey.name} has ended, as it has in the data.")
        return keys | {"last_year": last}
    return keys | {"interval_years": interval}


def _tagging(fit: AgeEstimate) -> dict[str, Any]:
    data = fit.structure.data
    assert data.tags
    released = data.tags.released.sum(axis=(1, 2))
    rates = logistic(fit.state.values["reporting_rate"]).tolist()
    return {
        "tags_per_year": float(released[released > 0].mean()),
        "interval_years": int(np.median(np.diff(np.flatnonzero(released), append=len(released)))),
        "years_followed": fit.form.tag_years,
        "reporting_rate": {
            fleet.name: fleet_rates for fleet, fleet_rates in zip(data.fleets, rates, strict=True)
        },
        "loss_per_year": fit.structure.options.tags.loss_per_year,
    }


def _stock(fit: AgeEstimate, n: int, numbers: Array) -> dict[str, Any]:
    form = fit.form
    regions = fit.structure.data.regions
    stock = fit.stock
    values = fit.state.values
    assert stock
    homes = form.geography.spawning_regions[n]
    group = form.geography.stock_groups[n]
    in_stock = form.geography.cell_stocks[group] == n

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
            region: numbers[0, group, r].tolist() for r, region in enumerate(regions) if in_stock[r]
        },
        "recruitment": {
            "curve": form.curve,
            "innovation_sd": float(np.exp(values["recruitment_sd"][n])),
        }
        | {"time_correlation": correlation("recruitment_correlation")}
        | {key: float(value) for key, value in curve.items()},
    }
    if form.all_ages:
        table["numbers_variation"] = {
            "innovation_sd": float(np.exp(values["numbers_sd"][n])),
            "time_correlation": correlation("numbers_year_correlation"),
            "age_correlation": correlation("numbers_age_correlation"),
        }
    return table | ({"coupled_recruitment": True} if form.coupled else {})


def _movement(fit: AgeEstimate) -> dict[str, Any]:
    """The mean rates, as estimated."""
    keys = fit.structure.options.movement
    mean = fit.inputs.movement
    regions = fit.structure.data.regions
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


def _deviations(fit: AgeEstimate) -> pd.DataFrame:
    """The deviations of log numbers, from what survival, the stock-recruit curve and any covariates
    predict."""
    form = fit.form
    data = fit.structure.data
    stock = fit.stock
    state = fit.state
    assert stock
    years = len(data.years)
    alpha = np.exp(state.drivers.log_alpha[1:years])
    parents = recruitment.parents(stock.ssb, form.recruit_age)[1:]
    expected = recruitment.recruits(form.curve, parents, alpha, stock.beta)
    predicted = seasons.grow_older(seasons.carry(state.numbers, state.fates.survival))[: years - 1]
    predicted = predicted + dynamics.in_recruit_cells(form, expected)
    year, group, region, age = np.nonzero(predicted)
    return pd.DataFrame(
        {
            "stock": np.array(fit.structure.stocks)[form.geography.cell_stocks[group, region]],
            "region": np.array(data.regions)[region],
            "year": data.years[year + 1],
            "age": age + 1,
            "deviation": np.log(state.numbers[1:years][predicted != 0] / predicted[predicted != 0]),
        }
    )


def as_scenario(fit: AgeEstimate) -> Exported:
    form = fit.form
    data = fit.structure.data
    options = fit.structure.options
    stock = fit.stock
    assert stock
    years = len(data.years)
    state = fit.state
    effects = EffectsAsKeys(fit)
    notes = effects.notes
    numbers = dynamics.scattered(form, stock.rates, state.numbers[:years])
    mortality = data.natural_mortality
    if "natural_mortality" in state.values:
        mortality = np.exp(state.values["natural_mortality"]) + 0 * mortality
    f = np.exp(state.values["f"][:years]) * fit.inputs.fished[:years]
    fleets = {
        s.name: _series(fit, n, s) | effects.of_series(n) | {"history_f": f[:, n].tolist()}
        for n, s in enumerate(data.fleets)
    }
    for fleet, active in zip(fleets.values(), form.geography.fleet_seasons, strict=True):
        fleet |= {} if all(active) else {"seasons": (np.flatnonzero(active) + 1).tolist()}
    catchability = np.exp(state.values["catchability"])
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
        "max_f": max(10.0, float(f.max())),
        "stocks": {name: _stock(fit, n, numbers) for n, name in enumerate(fit.structure.stocks)},
        "region_biology": {
            name: {
                "weight_kg": _by_year(data.spawning_weight[:, r]),
                "maturity": _by_year(data.maturity[:, r]),
                "natural_mortality_per_year": _by_year(mortality[:, r]),
            }
            for r, name in enumerate(data.regions)
        },
        "fleets": fleets,
        "surveys": {
            s.name: _series(fit, form.fleets + n, s)
            | effects.of_series(form.fleets + n)
            | _schedule(s, data.years, notes)
            | {"timing": s.timing, "catchability": float(catchability[n])}
            for n, s in enumerate(data.surveys)
        },
    } | effects.of_the_stock()
    if data.recruit_age != 1:
        regional["recruit_age"] = data.recruit_age
    if options.movement:
        regional["movement"] = _movement(fit) | effects.of_movement()
    if data.tags and data.tags.released.any():
        regional["tagging"] = _tagging(fit)
    tables = {DEVIATIONS: _deviations(fit)}
    if effects.rows:
        regional["effects"] = EFFECTS
        tables[EFFECTS] = pd.concat(effects.rows, ignore_index=True)
    perfect = {
        "assessment": {"method": "perfect-knowledge"},
        "rule": {"method": "constant-f", "share": 0.75},
    }
    scenario = {
        "format_version": 1,
        "years": {"first": int(data.years[0]), "history": years, "feedback": FEEDBACK_YEARS},
        "procedures": {"perfect knowledge": perfect, "status quo": {}},
        "regional": regional,
    }
    return Exported(scenario, tables, notes)
