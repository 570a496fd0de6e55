"""The age model's yearly rates, from its parameters and effects. NumPy or JAX arrays alike."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import AnyArray, namespace
from spatialsim.assessment.age.form import AgeModelForm, Inputs
from spatialsim.assessment.engine.densities import shifted
from spatialsim.biology import curves, movement
from spatialsim.biology.seasons import YearRates

Values = dict[str, AnyArray]


class Drivers(NamedTuple):
    """The yearly rates that drive the stock. rates: by year. selectivity: [year, series, a].
    catchability: [year, survey]. log_alpha: [year, s], of the stock-recruit curve or the mean."""

    rates: YearRates
    selectivity: AnyArray
    catchability: AnyArray
    log_alpha: AnyArray


def split_effects(form: AgeModelForm, states: AnyArray) -> list[AnyArray]:
    """Each effect's [year, width]."""
    ends = form.number_states + np.cumsum([0, *(effect.width for effect in form.effects)])
    return [states[:, start:stop] for start, stop in pairwise(ends)]


def covariate_values(form: AgeModelForm, values: Values, effects: list[AnyArray]) -> list[AnyArray]:
    """Each covariate's true series [year], in standard deviations of its observations."""
    matching = [
        effect
        for spec, effect in zip(form.effects, effects, strict=True)
        if spec.process == "covariate"
    ]
    return [values["covariate_mean"][n] + effect[:, 0] for n, effect in enumerate(matching)]


def _deviation(
    form: AgeModelForm, values: Values, effects: list[AnyArray], process: str, units: int
) -> AnyArray:
    """What effects and covariates add to a process: [year, unit, width], or zero."""
    total: AnyArray = np.zeros((1, units, 1))
    for spec, effect in zip(form.effects, effects, strict=True):
        if spec.process == process and spec.group < 0 and spec.season < 0:
            marked = (np.arange(units) == spec.unit) | (spec.unit < 0)
            total = total + effect[:, None, :] * marked[:, None]
    for n, link in enumerate(form.influences):
        if link.process == process:
            mean = values["covariate_mean"][link.covariate]  # stands in before the first year
            x = mean + shifted(
                covariate_values(form, values, effects)[link.covariate] - mean, link.lag
            )
            polynomial: AnyArray = sum(
                values[f"link {n}"][d] * x ** (d + 1) for d in range(link.degree)
            )
            total = total + polynomial[:, None, None] * np.array(link.units)[:, None]
    return total


def _by_stock_and_season(form: AgeModelForm, effects: list[AnyArray]) -> AnyArray:
    """What such effects add to movement: [year, g, t, a, from, to], or zero."""
    geography = form.geography
    total = 0.0
    for spec, effect in zip(form.effects, effects, strict=True):
        if spec.group >= 0 or spec.season >= 0:
            marked = np.zeros(
                (geography.groups, len(geography.season_lengths), geography.regions**2)
            )
            group, season = (slice(None) if n < 0 else n for n in (spec.group, spec.season))
            marked[group, season, spec.unit] = 1
            flow = marked.reshape(*marked.shape[:2], 1, geography.regions, geography.regions)
            total = total + effect[:, None, None, :, None, None] * flow
    return total


def selectivity_blocks(form: AgeModelForm, values: Values, effects: list[AnyArray]) -> AnyArray:
    """The selectivity [year or 1, block, a]."""
    xp = namespace(*values.values())
    parts = []
    varying = {
        s.unit: e for s, e in zip(form.effects, effects, strict=True) if s.process == "selectivity"
    }
    for shape in dict.fromkeys(form.blocks):  # blocks of one shape stand together
        members = [n for n, block in enumerate(form.blocks) if block == shape]
        logits = values[f"selectivity {shape}"][None]
        for place, member in enumerate(members):
            if member in varying:
                logits = (
                    logits + varying[member][:, None] * (np.arange(len(members)) == place)[:, None]
                )
        shares = curves.logistic(logits)
        if shape != "by-age":
            parameters = (form.ages * shares[..., n, None] for n in range(shares.shape[-1]))
            shares = curves.SELECTIVITY[shape](np.arange(1.0, form.ages + 1), *parameters)
        parts.append(shares)
    years = max(len(part) for part in parts)
    return xp.concatenate(
        [xp.broadcast_to(part, (years, *part.shape[1:])) for part in parts], axis=1
    )


def drivers(form: AgeModelForm, values: Values, states: AnyArray, inputs: Inputs) -> Drivers:
    xp = namespace(*values.values())
    geography = form.geography
    effects = split_effects(form, states)
    regions = geography.regions

    def deviation(process: str, units: int) -> AnyArray:
        return _deviation(form, values, effects, process, units)

    def yearly(array: AnyArray) -> AnyArray:
        return None if array is None else xp.broadcast_to(array, (form.years, *array.shape[1:]))

    blocks = selectivity_blocks(form, values, effects)
    selectivity = (inputs.block_of[..., None] * blocks[:, None]).sum(axis=2) * inputs.covers
    fishing = (xp.exp(values["f"]) * inputs.fished)[..., None] * selectivity[:, : form.fleets]
    mortality = inputs.natural_mortality
    if "natural_mortality" in values:
        mortality = xp.exp(values["natural_mortality"]) + 0 * mortality
    mortality = mortality * xp.exp(deviation("natural-mortality", regions))[:, None]

    moves: tuple[AnyArray, AnyArray] = None, None
    if inputs.movement is not None:
        change = deviation("movement", regions**2).swapaxes(1, 2)
        change = change.reshape(len(change), 1, 1, -1, regions, regions)
        change = change + _by_stock_and_season(form, effects)
        if "movement" in values:
            change = change + values["movement"] - inputs.movement_start
        moves = movement.matrices(inputs.movement, change, form.simultaneous)

    shares = geography.homes.sum(axis=1)
    if "recruit_share" in values:
        shares = shares * xp.exp(values["recruit_share"])
    rates = YearRates(
        natural_mortality=mortality,
        fishing_mortality=fishing,
        spawning_output=inputs.spawning_output,
        catch_weight=inputs.total_weight[:, None, : form.fleets],
        recruit_shares=yearly((shares / shares.sum(axis=1, keepdims=True))[None]),
        movement=yearly(moves[0]),
        movement_rates=yearly(moves[1]),
        pulses=inputs.pulses,
    )
    surveys = len(form.survey_regions)
    return Drivers(
        rates,
        selectivity,
        yearly(xp.exp(values["catchability"] + deviation("catchability", surveys)[..., 0])),
        yearly(values["alpha"] + deviation("recruitment", geography.stocks)[..., 0]),
    )
