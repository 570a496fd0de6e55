"""Diagnostics that fit the model again: retrospective peels, jitter and a self-test."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.assessment.age import observations
from spatialsim.assessment.age.fitted import AgeEstimate
from spatialsim.assessment.age.fitting import Problem, fit
from spatialsim.assessment.analysis.uncertainty import mean_f
from spatialsim.data.fishery import compositions
from spatialsim.data.fishery.records import Composition, FisheryData
from spatialsim.data.retrospective import peel_table
from spatialsim.streams import Streams

JITTER_SD = 0.3  # on the scale of estimation


def _series(estimate: AgeEstimate) -> dict[str, Array]:
    assert estimate.stock
    stock = estimate.stock
    data = estimate.structure.data
    return {
        "year": data.years,
        "ssb": stock.ssb.sum(axis=1),
        "mean_f": mean_f(stock, data),
        "recruitment": stock.recruits.sum(axis=1),
    }


def _refit(full: AgeEstimate, data: FisheryData) -> AgeEstimate:
    options = full.structure.options.model_copy(update={"convergence": "gradient"})
    return fit(options, data, full, full.form.years)


def retrospective(full: AgeEstimate, peels: int) -> pd.DataFrame:
    """The series of each peel; peel 0 is the full fit."""

    def refit(data: FisheryData) -> dict[str, Any]:
        found = full if data is full.structure.data else _refit(full, data)
        return {"converged": found.converged} | _series(found)

    return peel_table(full.structure.data, peels, refit)


def jitter(full: AgeEstimate, runs: int, seed: int) -> pd.DataFrame:
    """Fits from the neutral start plus noise. A lower nll than the fit's means that it was a local
    optimum."""
    rows = []
    for run in range(1, runs + 1):
        problem = Problem(full.structure.options, full.structure.data, full.form.years)
        free = problem.parameters.free
        problem.parameters.values[free] += JITTER_SD * Streams(seed, run)("jitter").standard_normal(
            len(free)
        )
        found = problem.solve(hessian=False)
        change = found.solution.point.nll - full.solution.point.nll
        rows.append((run, found.converged, change, _series(found)["ssb"][-1]))
    return pd.DataFrame(rows, columns=["run", "converged", "nll_change", "last_ssb"])


def simulated(full: AgeEstimate, streams: Streams) -> FisheryData:
    """New totals and compositions around the fitted stock, wherever the data have them."""
    form = full.form
    inputs = full.inputs
    data = full.structure.data
    years = len(data.years)
    at_age = observations.predicted_at_age(form, full.state)
    series = []
    scores = observations.total_scores(form, at_age, inputs)
    for n, old in enumerate(full.structure.series):
        random = streams("self-test", n)
        ages = old.ages
        change = (random.standard_normal(years) - scores[:years, n]) * inputs.total_log_sd[
            :years, n
        ]
        if ages:
            expected = (observations.composed(form, at_age, inputs) * inputs.used)[:years, n]
            dispersion = np.exp(full.state.values["dispersion"][n])
            correlation = observations.composition_correlations(form, full.state.values)[n]
            drawn = [
                compositions.draw(form.families[n], amounts, size, dispersion, random, correlation)
                for amounts, size in zip(expected, ages.sample_size, strict=True)
            ]
            ages = Composition(np.array(drawn), ages.sample_size)
        series.append(
            replace(old, total=old.total * np.exp(change * inputs.has_total[:years, n]), ages=ages)
        )
    return replace(data, fleets=tuple(series[: form.fleets]), surveys=tuple(series[form.fleets :]))


def self_test(full: AgeEstimate, runs: int, seed: int) -> pd.DataFrame:
    """Relative errors of fits to simulated data, against the fit that made them."""
    true = _series(full)
    tables = []
    for run in range(1, runs + 1):
        found = _refit(full, simulated(full, Streams(seed, run)))
        with np.errstate(all="ignore"):
            errors = {
                f"{name}_error": v / true[name] - 1
                for name, v in _series(found).items()
                if name != "year"
            }
        tables.append(
            pd.DataFrame({"run": run, "converged": found.converged, "year": true["year"]} | errors)
        )
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
