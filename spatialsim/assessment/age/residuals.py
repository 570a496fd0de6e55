"""One-step-ahead residuals of the age model."""

import numpy as np
import pandas as pd

from spatialsim.arrays import Array
from spatialsim.assessment.age import dynamics, observations
from spatialsim.assessment.age.fitted import AgeEstimate
from spatialsim.assessment.age.model import AgeModel
from spatialsim.assessment.age.pearson import pearson_table
from spatialsim.assessment.engine import sequential
from spatialsim.data.fishery.compositions import concentration
from spatialsim.scenario.section import LOGISTIC_NORMAL
from spatialsim.streams import Streams

NUDGE = 1e-5
MOST_STATES = 4000  # the filter holds their full covariance


def residual_table(fit: AgeEstimate, one_step_ahead: bool, seed: int) -> pd.DataFrame:
    """A row for each total (with no age) and each proportion that was fitted."""
    at_age = observations.predicted_at_age(fit.form, fit.state)
    composed = observations.composed(fit.form, at_age, fit.inputs)
    amounts = observations.with_constant(fit.form, composed) * fit.inputs.used
    ahead = _one_step_ahead(fit, at_age, amounts, seed) if one_step_ahead else None
    return pearson_table(fit.structure, fit.form, fit.state, fit.inputs, ahead)


def _linearise(fit: AgeEstimate) -> tuple[sequential.StateFilter, Array]:
    """The filter at the states' prior, and the slopes of numbers at age [year, series, a,
    state]."""
    form = fit.form
    active = fit.solution.objective.active
    if not active.any():
        return sequential.StateFilter(np.zeros(0), np.zeros((0, 0))), np.zeros(
            (*fit.inputs.used.shape, 0)
        )
    parts = dynamics.innovations(form, fit.state, fit.inputs)
    scores, counted = (
        np.hstack([part[n].reshape(form.years, -1) for part in parts]) for n in (0, 2)
    )
    slopes = _slopes(fit, active)
    root = np.linalg.inv(slopes[:, : scores.shape[1]][counted > 0])
    at_age = slopes[:, scores.shape[1] :].reshape(*fit.inputs.used.shape, -1)
    return sequential.StateFilter(-root @ scores[counted > 0], root @ root.T), at_age


def _slopes(fit: AgeEstimate, active: Array) -> Array:
    """The slopes [year, innovation and then series × age, state], by central differences. A state
    touches only nearby years, so those of years far enough apart are nudged together."""
    form = fit.form
    mode = fit.solution.point.states
    reach = AgeModel(fit.form).reach

    def outputs(states: Array) -> Array:
        state = dynamics.stock(form, fit.solution.vector, states, fit.inputs)
        scores = [part[0] for part in dynamics.innovations(form, state, fit.inputs)]
        parts = *scores, observations.predicted_at_age(form, state)
        return np.hstack([part.reshape(form.years, -1) for part in parts])

    year, column = np.nonzero(active)
    colour = year % (2 * reach + 1) * form.width + column
    found = np.zeros((*outputs(mode).shape, len(year)))
    for members in (colour == shade for shade in np.unique(colour)):
        change = np.zeros(mode.shape)
        change[year[members], column[members]] = NUDGE
        slope = (outputs(mode + change) - outputs(mode - change)) / (2 * NUDGE)
        is_near = np.abs(np.arange(form.years)[:, None] - year[members]) <= reach
        found[..., members] = slope[..., None] * is_near[:, None]
    return found


def _of_log_ratios(
    states: sequential.StateFilter,
    ages: Array,
    gaps: Array,
    slopes: Array,
    sd: float,
    correlation: float,
) -> list[float]:
    """The residuals for a logistic-normal composition at these ages, from the logs of observed over
    predicted [age] and the slopes of the predicted logs [age, state]. The oldest age has no
    residual."""
    gaps = gaps - gaps[-1:]
    slopes = slopes - slopes[-1:]
    residuals = []
    for k in range(len(ages) - 1):
        carried = correlation ** (ages[k] - ages[k - 1]) if k else 0.0
        gap = gaps[k] - carried * gaps[k - 1]
        slope = slopes[k] - carried * slopes[k - 1]
        residuals.append(states.normal(gap, sd * np.sqrt(1 - carried**2), 0, slope))
    return residuals


def _one_step_ahead(fit: AgeEstimate, at_age: Array, amounts: Array, seed: int) -> Array:
    """The residuals [year, series, the total and then each age]. The last age of a composition has
    none."""
    form = fit.form
    inputs = fit.inputs
    (states, slopes) = _linearise(fit)
    random = Streams(seed, 0)("residuals")
    active = fit.solution.objective.active
    found = np.full((*at_age.shape[:2], form.ages + 1), np.nan)
    scores = observations.total_scores(form, at_age, inputs)
    position = active.cumsum().reshape(active.shape) - 1
    composed_slopes = observations.in_classes(
        form, inputs.composition_weight[..., None] * slopes, inputs
    )
    correlations = observations.composition_correlations(form, fit.state.values)
    for year in range(form.years):
        for n in np.flatnonzero(inputs.has_covariate[year] * active.any()).tolist():
            column = form.width - inputs.covariate.shape[1] + n  # covariates are the last states
            true = fit.state.values["covariate_mean"][n] + fit.state.states[year, column]
            slope = (np.arange(active.sum()) == position[year, column]) * 1.0 * active[year, column]
            states.normal(inputs.covariate[year, n], inputs.covariate_sd[year, n], true, slope)
        for n in np.flatnonzero(inputs.has_total[year]).tolist():
            weight = inputs.total_weight[year, n]
            sd = inputs.total_log_sd[year, n]
            slope = weight @ slopes[year, n] / (weight @ at_age[year, n])
            found[year, n, 0] = states.normal(scores[year, n] * sd, sd, 0, slope)
        for n, family in enumerate(form.families):
            ages = np.flatnonzero(inputs.used[year, n])
            amount = amounts[year, n, ages] + 1e-300
            observed = inputs.proportions[year, n, ages]
            change = composed_slopes[year, n, ages]
            size = inputs.sample_size[year, n]
            dispersion = np.exp(fit.state.values["dispersion"][n])
            if family in LOGISTIC_NORMAL:
                found[year, n, ages[:-1] + 1] = _of_log_ratios(
                    states,
                    ages,
                    gaps=np.log(observed / amount),
                    slopes=change / amount[:, None],
                    sd=dispersion / np.sqrt(size),
                    correlation=correlations[n] * (family == "logistic-normal-ar1"),
                )
                continue
            counts = np.diff(np.rint(np.cumsum(size * observed)), prepend=0).astype(int)
            for k, age in enumerate(ages[:-1] + 1):
                rest = slice(k + 1, None)
                odds = np.log(amount[k] / amount[rest].sum())
                slope = change[k] / amount[k] - change[rest].sum(axis=0) / amount[rest].sum()
                precision = (
                    concentration(family, dispersion, size) * amount[k:].sum() / amount.sum()
                )
                if family == "dirichlet":
                    found[year, n, age] = states.general(
                        sequential.beta(observed[k] / observed[k:].sum(), precision), odds, slope
                    )
                else:
                    spread = None if family == "multinomial" else precision
                    likelihood = sequential.binomial(
                        counts[k], counts[k:].sum(), spread, random.random()
                    )
                    found[year, n, age] = states.general(likelihood, odds, slope)
    return found
