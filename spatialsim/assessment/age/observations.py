"""What the age model expects to be observed, and how unlikely the observations are."""

import numpy as np

from spatialsim.arrays import AnyArray, namespace
from spatialsim.assessment.age.dynamics import AgeModelState
from spatialsim.assessment.age.form import AgeModelForm, Inputs
from spatialsim.assessment.age.rates import Values
from spatialsim.assessment.engine import densities
from spatialsim.biology.curves import logistic
from spatialsim.biology.tags import recovery_probabilities
from spatialsim.scenario.section import Family


def exposure(form: AgeModelForm, state: AgeModelState) -> AnyArray:
    """What one fish on 1 January adds to each series' numbers at age: [year, series, g, r, a]."""
    xp = namespace(state.numbers)
    driving = state.drivers
    parts = [xp.moveaxis(state.fates.caught, 3, 1)]
    sampled = driving.catchability[..., None] * driving.selectivity[:, form.fleets :]
    for n, (region, present) in enumerate(
        zip(form.survey_regions, state.fates.present, strict=True)
    ):
        parts.append((present[..., region, :] * sampled[:, n, None, None])[:, None])
    return xp.concatenate(parts, axis=1)


def predicted_at_age(form: AgeModelForm, state: AgeModelState) -> AnyArray:
    """Numbers [year, series, a]."""
    return (exposure(form, state) * state.numbers[:, None]).sum(axis=(2, 3))


def with_estimated_errors(values: Values, inputs: Inputs) -> Inputs:
    """The inputs, with any estimated multipliers on the log sds of the totals."""
    if "log_sd_factor" not in values:
        return inputs
    factor = namespace(values["log_sd_factor"]).exp(values["log_sd_factor"])
    return inputs._replace(total_log_sd=inputs.total_log_sd * factor)


def total_scores(form: AgeModelForm, at_age: AnyArray, inputs: Inputs) -> AnyArray:
    """Standardised residuals of the log totals: [year, series]."""
    xp = namespace(at_age)
    total = xp.where(inputs.has_total > 0, (at_age * inputs.total_weight).sum(axis=-1), 1.0)
    mean = xp.log(total) - form.bias_correction * inputs.total_log_sd**2 / 2
    return (inputs.log_total - mean) / inputs.total_log_sd


def in_plus_groups(form: AgeModelForm, amounts: AnyArray) -> AnyArray:
    """Amounts [year, series, a, ...], with the ages past a series' own plus group added to it."""
    if not form.plus_groups:
        return amounts
    into = np.tile(np.eye(form.ages), (amounts.shape[1], 1, 1))  # [series, to, from]
    for series, last in form.plus_groups:
        into[series, last, last:] = 1
        into[series, last + 1 :] = 0
    return namespace(amounts).einsum("nba,yna...->ynb...", into, amounts)


def in_classes(form: AgeModelForm, amounts: AnyArray, inputs: Inputs) -> AnyArray:
    """The amounts in the observed classes, with any ages that were observed as zero pooled too."""
    amounts = in_plus_groups(form, amounts)
    if inputs.pooling is None:
        return amounts
    return namespace(amounts, inputs.pooling).einsum("ynba,yna...->ynb...", inputs.pooling, amounts)


def composition_correlations(form: AgeModelForm, values: Values) -> AnyArray:
    """The correlations between ages [series], for the AR(1) logistic-normal."""
    if "composition_correlation" not in values:
        return np.zeros(len(form.families))
    return logistic(values["composition_correlation"])


def composed(form: AgeModelForm, at_age: AnyArray, inputs: Inputs) -> AnyArray:
    """Numbers [year, series, a] in the units and the classes of the compositions."""
    return in_classes(form, at_age * inputs.composition_weight, inputs)


def with_constant(form: AgeModelForm, amounts: AnyArray) -> AnyArray:
    if not form.composition_constant:
        return amounts
    return amounts + form.composition_constant * amounts.sum(axis=-1, keepdims=True)


def series_nll(form: AgeModelForm, at_age: AnyArray, values: Values, inputs: Inputs) -> AnyArray:
    """The nll of all totals and compositions, without `inputs.constant`. Years and series are
    independent."""
    totals, compositions = series_parts(form, at_age, values, inputs)
    return totals.sum() + sum(composition.sum() for composition in compositions.values())


def series_parts(
    form: AgeModelForm, at_age: AnyArray, values: Values, inputs: Inputs
) -> tuple[AnyArray, dict[str, AnyArray]]:
    """The terms of that: the totals' [year, series], and each family's [year, its series]."""
    scores = total_scores(form, at_age, inputs)
    compositions = dict[str, AnyArray]()
    xp = namespace(at_age, inputs.total_log_sd)
    totals = inputs.has_total * densities.normal(scores, xp.log(inputs.total_log_sd))
    amounts = with_constant(form, composed(form, at_age, inputs))
    family: Family
    for family in dict.fromkeys(form.families):
        members = [n for n, name in enumerate(form.families) if name == family]
        chosen = slice(None) if len(members) == len(form.families) else np.array(members)
        compositions[family] = densities.composition(
            family=family,
            predicted=amounts[:, chosen],
            observed=inputs.proportions[:, chosen],
            used=inputs.used[:, chosen],
            size=inputs.sample_size[:, chosen],
            dispersion=xp.exp(values["dispersion"][chosen]),
            correlation=composition_correlations(form, values)[chosen],
        )
    return totals, compositions


def tag_nll(form: AgeModelForm, state: AgeModelState, inputs: Inputs) -> AnyArray:
    """Brownie's multinomial, without its constant: when and where each cohort's tags were
    reported."""
    assert inputs.tags
    recovered, unseen, followed, loss = inputs.tags
    reporting = logistic(state.values["reporting_rate"])
    floor = form.composition_constant + densities.FLOOR
    chances = recovery_probabilities(
        form.geography, state.true_fates, form.tag_years, reporting, loss
    )
    nll = 0.0
    ever = 0 * chances[0]
    xp = namespace(chances[0])
    for liberty, chance in enumerate(chances):
        nll -= (recovered[liberty] * xp.log(chance + floor)).sum()
        ever += followed[liberty, :, None, None, None] * chance
    return nll - (unseen * xp.log(1 - ever.sum(axis=2) + floor)).sum()
