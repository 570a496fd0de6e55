"""Numbers at age, what the model expects of them, and the spread of their deviations."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import AnyArray, namespace
from spatialsim.assessment.age.form import AgeModelForm, Inputs
from spatialsim.assessment.age.rates import Drivers, Values, drivers, split_effects
from spatialsim.assessment.engine.densities import ar1_innovations, shifted
from spatialsim.assessment.engine.parameters import CORRELATION, unpack
from spatialsim.biology import recruitment, seasons
from spatialsim.biology.seasons import Fates, YearRates


class DeviationSpread(NamedTuple):
    """The innovation sd and the correlations of the deviations of numbers: each [g, r, a]."""

    sd: AnyArray
    by_year: AnyArray
    by_age: AnyArray

    def mean(self, form: AgeModelForm) -> AnyArray:
        """The mean deviation: with bias correction, minus half the marginal variance."""
        if not form.bias_correction:
            return 0 * self.sd
        return -(self.sd**2) / (1 - self.by_year**2) / (1 - self.by_age**2) / 2


class AgeModelState(NamedTuple):
    """The model's stock through time.

    numbers: [year, g, r, a], with each stock's recruits gathered in their one state. `fates` are
    those of these states, and `true_fates` those of fish. ssb: [year, s, r].
    deviations: [year, g, r, a], from the prediction and the mean; zero unless `deviates`.
    """

    values: Values
    states: AnyArray
    drivers: Drivers
    fates: Fates
    true_fates: Fates
    numbers: AnyArray
    ssb: AnyArray
    deviations: AnyArray
    deviates: AnyArray
    spread: DeviationSpread


def spread(form: AgeModelForm, values: Values) -> DeviationSpread:
    xp = namespace(values["alpha"])
    recruit = np.arange(form.ages) == 0

    def by_cell(young: str, old: str, natural: AnyArray) -> AnyArray:
        parts = [
            natural(values[n])[form.geography.cell_stocks][..., None]
            if n in values
            else natural(0.0)
            for n in (young, old)
        ]
        return xp.broadcast_to(recruit * parts[0] + ~recruit * parts[1], form.cells)

    by_year = "numbers_year_correlation"
    by_age = "numbers_age_correlation"
    of_recruits = (by_year, by_age) if form.coupled else ("recruitment_correlation", "")
    return DeviationSpread(
        sd=by_cell("recruitment_sd", "numbers_sd", xp.exp),
        by_year=by_cell(of_recruits[0], by_year, CORRELATION.natural),
        by_age=by_cell(of_recruits[1], by_age, CORRELATION.natural),
    )


def gathered(form: AgeModelForm, rates: YearRates, fate: AnyArray) -> AnyArray:
    """A fate [year, g, from, to, a] whose age-1 row is that of a stock's recruits as a whole."""
    if max(map(len, form.geography.spawning_regions)) == 1:
        return fate
    mean = (rates.recruit_shares[..., None, None] * fate[..., :1]).sum(axis=2, keepdims=True)
    return namespace(fate).where(np.arange(form.ages) == 0, mean, fate)


def scattered(form: AgeModelForm, rates: YearRates, numbers: AnyArray) -> AnyArray:
    """Numbers [..., g, r, a] with the recruits put where they settle."""
    settled = seasons.settle(form.geography, rates, recruits_in(form, numbers))
    return numbers * (np.arange(form.ages) > 0) + settled


def recruits_in(form: AgeModelForm, numbers: AnyArray) -> AnyArray:
    """The recruits [..., s], from gathered numbers."""
    return (numbers[..., None, :, :, 0] * form.recruit_cells[..., 0]).sum(axis=(-2, -1))


def in_recruit_cells(form: AgeModelForm, by_stock: AnyArray) -> AnyArray:
    return (by_stock[..., None, None, None] * form.recruit_cells).sum(axis=-4)


def _fates(form: AgeModelForm, values: Values, rates: YearRates) -> tuple[Fates, AnyArray]:
    """The fates by year, and each stock's survival in its first-year equilibrium, if it has one.

    Those are followed as extra years, which keeps the compiled code short.
    """
    xp = namespace(values["alpha"])
    geography = form.geography
    years = form.years
    if form.first_year != "equilibrium":
        return seasons.fates(geography, rates, form.survey_times), None
    # Each stock has its own equilibrium F, a sum over all fleets in the first year's pattern.
    pattern = rates.fishing_mortality[0] + 1e-12
    first_f = xp.exp(values["first_f"])[:, None, None] / seasons.full_fishing_mortality(pattern)

    def longer(rate: AnyArray) -> AnyArray:
        return None if rate is None else xp.concatenate([rate, *[rate[:1]] * geography.stocks])

    rates = YearRates(*map(longer, rates))._replace(
        fishing_mortality=xp.concatenate([rates.fishing_mortality, first_f * pattern])
    )
    survival, caught, spawning, present = seasons.fates(geography, rates, form.survey_times)
    past_fates = Fates(
        survival[:years], caught[:years], spawning[:years], tuple(p[:years] for p in present)
    )
    return past_fates, survival[years:]


def first_numbers(
    form: AgeModelForm, values: Values, rates: YearRates, survival: AnyArray
) -> AnyArray:
    """Gathered numbers [g, r, a] in the first year."""
    given = namespace(values["alpha"]).exp(values["first_numbers"])
    if form.first_year == "free":
        return given
    placed = form.geography.homes * rates.recruit_shares[0][:, None]  # [s, g, r]
    if form.first_year == "shared-out":
        older = placed[..., None] * given[:, None, None]
    else:
        older = seasons.equilibrium_numbers(survival, placed * given[:, None])
    return older.sum(axis=0) * (np.arange(form.ages) > 0) + in_recruit_cells(form, given[:, 0])


def _cohorts(first: AnyArray, recruits: AnyArray, survival: AnyArray) -> AnyArray:
    """Numbers [year, g, r, a] when older ages do not deviate, from recruits [year, g, r].

    Cohorts are followed by doubling, since a loop over years is slow in JAX.
    """
    xp = namespace(recruits)
    years = len(recruits)
    ages = first.shape[-1]
    opening = (np.arange(years) == 0)[:, None, None, None]
    numbers = xp.where(opening, first, recruits[..., None] * (np.arange(ages) == 0))

    def earlier(values: AnyArray, span: int) -> AnyArray:
        return shifted(shifted(values, span), span, -1)

    kept = earlier(survival, 1)
    span = 1
    while span < ages:
        numbers = numbers + seasons.carry(earlier(numbers, span), kept)
        kept = seasons.product(earlier(kept, span), kept)
        span = 2 * span
    plus = numbers[..., -1:]
    kept = shifted(survival[..., -1:])
    span = 1
    while span < years:
        plus = plus + seasons.carry(shifted(plus, span), kept)
        kept = seasons.product(shifted(kept, span), kept)
        span = 2 * span
    return xp.where(np.arange(ages) < ages - 1, numbers, plus)


def beta_of(values: Values) -> AnyArray:
    return (
        namespace(values["alpha"]).exp(values["beta"]) if "beta" in values else 0 * values["alpha"]
    )


def _summarised_recruits(form: AgeModelForm, log_recruits: AnyArray, in_data: AnyArray) -> Values:
    """The level and spread [s] of free recruits [year, s], which stand for those of the future."""
    xp = namespace(log_recruits, in_data)
    later = np.arange(form.years) > 0
    counted = (in_data * later)[:, None]
    mean = (counted * log_recruits).sum(axis=0) / counted.sum()
    variance = (counted * (log_recruits - mean) ** 2).sum(axis=0) / (counted.sum() - 1)
    return {
        "alpha": mean + form.bias_correction * variance / 2,
        "recruitment_sd": xp.log(variance + 1e-12) / 2,
    }


def stock(form: AgeModelForm, vector: AnyArray, states: AnyArray, inputs: Inputs) -> AgeModelState:
    xp = namespace(vector, states)
    geography = form.geography
    values = unpack(form.shapes, xp.asarray(vector))
    states = (values["states"] if form.penalised else states) * inputs.varying
    if form.free_recruitment:
        values |= _summarised_recruits(form, values["recruits"], inputs.in_data)
    driving = drivers(form, values, states, inputs)
    rates = driving.rates
    (true, settled) = _fates(form, values, driving.rates)
    fates = Fates(
        gathered(form, rates, true.survival),
        gathered(form, rates, true.caught),
        gathered(form, rates, true.spawning),
        tuple(gathered(form, rates, fate) for fate in true.present),
    )
    first = first_numbers(form, values, rates, settled) * inputs.present
    recruit_states = states[:, : form.number_states]
    deviates = inputs.varying[:, : form.number_states]
    if form.free_recruitment:
        recruit_states = values["recruits"]
        deviates = (inputs.in_data * (np.arange(form.years) > 0))[:, None] + 0 * deviates
    if form.all_ages:
        recruit_states = recruit_states.reshape(-1, *form.cells)
        deviates = deviates.reshape(-1, *form.cells)
        opening = (np.arange(form.years) == 0)[:, None, None, None]
        numbers = xp.where(opening, first, xp.exp(recruit_states) * inputs.present)
    else:
        numbers = _cohorts(
            first, in_recruit_cells(form, xp.exp(recruit_states))[..., 0], fates.survival
        )
        recruit_states = in_recruit_cells(form, recruit_states)
        deviates = in_recruit_cells(form, deviates)

    ssb = seasons.spawning_biomass(geography, rates, fates, numbers)
    spawners = 0 * values["alpha"]
    if form.curve != "mean":
        spawners = recruitment.parents(ssb.sum(axis=-1), form.recruit_age)
    expected = recruitment.recruits(
        form.curve, spawners, xp.exp(driving.log_alpha), beta_of(values)
    )
    predicted = in_recruit_cells(form, expected)
    if form.all_ages:
        predicted = predicted + shifted(seasons.grow_older(seasons.carry(numbers, fates.survival)))
    spreads = spread(form, values)
    deviations = (
        recruit_states - xp.log(xp.where(deviates > 0, predicted, 1.0)) - spreads.mean(form)
    ) * deviates
    return AgeModelState(
        values, states, driving, fates, true, numbers, ssb, deviations, deviates, spreads
    )


def follows_by_age(form: AgeModelForm, inputs: Inputs) -> AnyArray:
    """A mask [g, r, a]: where a deviation is linked to that of the age before."""
    return shifted(inputs.present * ((np.arange(form.ages) > 0) | form.coupled), 1, -1)


def innovations(
    form: AgeModelForm, state: AgeModelState, inputs: Inputs
) -> list[tuple[AnyArray, AnyArray, AnyArray]]:
    """The innovations, for numbers and then each effect: standard normal scores, log sds, and where
    they count."""
    xp = namespace(state.numbers)
    values = state.values
    scores = state.deviations / state.spread.sd
    log_sd = xp.log(state.spread.sd)
    if form.by_year:
        scores, slope = ar1_innovations(scores, state.spread.by_year, shifted(state.deviates), 0)
        log_sd = log_sd - slope
    if form.by_age:
        scores, slope = ar1_innovations(
            scores, state.spread.by_age, follows_by_age(form, inputs), -1
        )
        log_sd = log_sd - slope
    parts = [(scores, log_sd, state.deviates * (not form.free_recruitment))]

    counted = split_effects(form, inputs.varying)
    for n, (spec, scores) in enumerate(
        zip(form.effects, split_effects(form, state.states), strict=True)
    ):
        log_sd = values[f"sd {n}"]
        if spec.walks:
            scores = scores - shifted(scores)
        for axis, name in ((0, f"year_correlation {n}"), (1, f"age_correlation {n}")):
            if name in values:
                follows = shifted(counted[n], 1, axis)
                scores, slope = ar1_innovations(
                    scores, CORRELATION.natural(values[name]), follows, axis
                )
                log_sd = log_sd - slope
        parts.append((scores * xp.exp(-values[f"sd {n}"]), log_sd, counted[n]))
    return parts
