"""Pearson and one-step-ahead residuals of the age model."""

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.age import dynamics, observations
from spatialsim.assessment.age.fitted import AgeEstimate
from spatialsim.assessment.age.model import AgeModel
from spatialsim.assessment.engine import sequential
from spatialsim.data.fishery.compositions import concentration
from spatialsim.streams import Streams

NUDGE = 1e-5
MOST_STATES = 4000  # the filter holds their full covariance


def _inflation(fit: AgeEstimate) -> Array:
    """The variance of a proportion over p(1 − p): [year, series]. NaN for the logistic-normal."""
    size, dispersion = fit.inputs.sample_size, np.exp(fit.state.values["dispersion"])
    columns = []
    for n, family in enumerate(fit.form.families):
        precision = concentration(family, dispersion[n], size[:, n])
        overdispersed = (size[:, n] + precision) / (1 + precision) / size[:, n]
        known = {
            "multinomial": 1 / size[:, n],
            "dirichlet": 1 / (1 + precision),
            "logistic-normal": np.nan * precision,
        }
        columns.append(known.get(family, overdispersed))
    return np.column_stack(columns)


def residual_table(fit: AgeEstimate, one_step_ahead: bool, seed: int) -> pd.DataFrame:
    """A row for each total (with no age) and each proportion that was fitted."""
    form, inputs, labels = fit.form, fit.inputs, np.array(fit.structure.labels)
    at_age = observations.predicted_at_age(form, fit.state)
    composed = observations.composed(form, at_age, inputs)
    amounts = observations.with_constant(form, composed) * inputs.used
    p = ratio(amounts, amounts.sum(axis=2, keepdims=True))
    with np.errstate(all="ignore"):
        pearson = (inputs.proportions - p) / np.sqrt(p * (1 - p) * _inflation(fit)[..., None])
        for n in (n for n, family in enumerate(form.families) if family == "logistic-normal"):
            logs = np.where(inputs.used[:, n] > 0, np.log(inputs.proportions[:, n] / p[:, n]), 0)
            centred = logs - ratio(logs.sum(axis=1), inputs.used[:, n].sum(axis=1))[:, None]
            pearson[:, n] = (
                centred
                * np.sqrt(inputs.sample_size[:, n, None])
                / np.exp(fit.state.values["dispersion"][n])
            )

    def joined(totals: Array, by_age: Array) -> Array:
        return np.concatenate([totals[..., None], by_age], axis=2)

    fitted = joined(inputs.has_total, inputs.used) > 0
    year, series, age = np.nonzero(fitted)
    columns = {
        "observed": joined(np.exp(inputs.log_total), inputs.proportions),
        "predicted": joined((at_age * inputs.total_weight).sum(axis=2), p),
        "pearson": joined(observations.total_scores(form, at_age, inputs), pearson),
        "one_step_ahead": _one_step_ahead(fit, at_age, amounts, seed)
        if one_step_ahead
        else fitted * np.nan,
        "log_sd": joined(inputs.total_log_sd, np.nan * p),
    }
    where = {
        "series": labels[series],
        "year": fit.structure.data.years[year],
        "age": pd.array(np.where(age, fit.structure.data.ages[age - 1], np.nan), "Int64"),
    }
    return pd.DataFrame(where | {name: values[fitted] for name, values in columns.items()})


def _linearise(fit: AgeEstimate) -> tuple[sequential.Filter, Array]:
    """The filter at the states' prior, and the slopes of numbers at age [year, series, a,
    state]."""
    form, active = fit.form, fit.solution.objective.active
    if not active.any():
        return sequential.Filter(np.zeros(0), np.zeros((0, 0))), np.zeros(
            (*fit.inputs.used.shape, 0)
        )
    parts = dynamics.innovations(form, fit.state, fit.inputs)
    scores, counted = (np.hstack([own[n].reshape(form.years, -1) for own in parts]) for n in (0, 2))
    slopes = _slopes(fit, active)
    root = np.linalg.inv(slopes[:, : scores.shape[1]][counted > 0])
    at_age = slopes[:, scores.shape[1] :].reshape(*fit.inputs.used.shape, -1)
    return sequential.Filter(-root @ scores[counted > 0], root @ root.T), at_age


def _slopes(fit: AgeEstimate, active: Array) -> Array:
    """[year, innovation and then series × age, state], by central differences. A state touches
    only nearby years, so those of years far enough apart are nudged together."""
    form, mode, reach = fit.form, fit.solution.point.states, AgeModel(fit.form).reach

    def outputs(states: Array) -> Array:
        state = dynamics.stock(form, fit.solution.vector, states, fit.inputs)
        scores = [part[0] for part in dynamics.innovations(form, state, fit.inputs)]
        parts = *scores, observations.predicted_at_age(form, state)
        return np.hstack([part.reshape(form.years, -1) for part in parts])

    year, column = np.nonzero(active)
    colour = year % (2 * reach + 1) * form.width + column
    found = np.zeros((*outputs(mode).shape, len(year)))
    for members in (colour == own for own in np.unique(colour)):
        change = np.zeros(mode.shape)
        change[year[members], column[members]] = NUDGE
        slope = (outputs(mode + change) - outputs(mode - change)) / (2 * NUDGE)
        is_near = np.abs(np.arange(form.years)[:, None] - year[members]) <= reach
        found[..., members] = slope[..., None] * is_near[:, None]
    return found


def _one_step_ahead(fit: AgeEstimate, at_age: Array, amounts: Array, seed: int) -> Array:
    """[year, series, the total and then each age]. The last age of a composition has none."""
    form, inputs, (states, slopes) = fit.form, fit.inputs, _linearise(fit)
    random, active = Streams(seed, 0)("residuals"), fit.solution.objective.active
    found = np.full((*at_age.shape[:2], form.ages + 1), np.nan)
    scores, position = (
        observations.total_scores(form, at_age, inputs),
        active.cumsum().reshape(active.shape) - 1,
    )
    composed_slopes = observations.in_plus_groups(
        form, inputs.composition_weight[..., None] * slopes
    )
    for year in range(form.years):
        for n in np.flatnonzero(inputs.has_covariate[year] * active.any()).tolist():
            column = form.width - inputs.covariate.shape[1] + n  # covariates are the last states
            true = fit.state.values["covariate_mean"][n] + fit.state.states[year, column]
            slope = (np.arange(active.sum()) == position[year, column]) * 1.0 * active[year, column]
            states.normal(inputs.covariate[year, n], inputs.covariate_sd[year, n], true, slope)
        for n in np.flatnonzero(inputs.has_total[year]).tolist():
            weight, sd = inputs.total_weight[year, n], inputs.total_log_sd[year, n]
            slope = weight @ slopes[year, n] / (weight @ at_age[year, n])
            found[year, n, 0] = states.normal(scores[year, n] * sd, sd, 0, slope)
        for n, family in enumerate(form.families):
            ages = np.flatnonzero(inputs.used[year, n])
            amount, observed = amounts[year, n, ages] + 1e-300, inputs.proportions[year, n, ages]
            change = composed_slopes[year, n, ages]
            size, dispersion = (
                inputs.sample_size[year, n],
                np.exp(fit.state.values["dispersion"][n]),
            )
            counts = np.diff(np.rint(np.cumsum(size * observed)), prepend=0).astype(int)
            for k, age in enumerate(ages[:-1] + 1):
                rest = slice(-1 if family == "logistic-normal" else k + 1, None)
                odds = np.log(amount[k] / amount[rest].sum())
                slope = change[k] / amount[k] - change[rest].sum(axis=0) / amount[rest].sum()
                precision = (
                    concentration(family, dispersion, size) * amount[k:].sum() / amount.sum()
                )
                if family == "logistic-normal":
                    found[year, n, age] = states.normal(
                        np.log(observed[k] / observed[-1]), dispersion / np.sqrt(size), odds, slope
                    )
                elif family == "dirichlet":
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
