"""Draws of a fitted history, and the stock and the catches that they give."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.step import take_step
from spatialsim.conditioning.history.dynamics import Dynamics, PatchRates, PatchYear
from spatialsim.conditioning.history.measures import GearDepartures
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.sources.stations import KG, NUMBERS
from spatialsim.conditioning.spacetime.prior import Values
from spatialsim.conditioning.spacetime.sampling import sample
from spatialsim.conditioning.spacetime.state import SpacetimeFit
from spatialsim.conditioning.spacetime.threads import each

BATCHES_HELD = 8  # of draws, whose maps are in memory at once


class StockDraws(NamedTuple):
    """Draws of a history, as [draw, year, region] with the whole last.

    On 1 January: biomass, exploitable and mature (kg), and recruits (numbers aged one). In the
    year: spawners (kg, at spawning), landed (kg), f, the highest over sizes, and natural
    `mortality` without crowding, averaged over the biomass, and over that of the adults alone.
    """

    biomass: Array
    exploitable: Array
    mature: Array
    recruits: Array
    spawners: Array
    landed: Array
    f: Array
    mortality: Array
    adult_mortality: Array


class Maps(NamedTuple):
    """The stock by patch, as means over the draws.

    recruits: [patch, year] per m², aged one on 1 January.
    biomass: [patch, year], kg per m² then.
    landed: [patch, year], kg.
    surveyed: [survey, patch, year, size], what its gear catches per m².
    next_numbers: [patch, size] per m², on the 1 January after the history.
    """

    recruits: Array
    biomass: Array
    landed: Array
    surveyed: Array
    next_numbers: Array


class Draws(NamedTuple):
    """Each has the draws first.

    first_numbers: [draw, patch, size] per m².
    rates: [draw, patch, year].
    efficiency: [draw, survey], the logs of its multipliers.
    gears: [draw, survey].
    catches: [draw, survey, kind, patch, year], in kg per m². The first kind is by weight, and the
        second counts animals of the usual weight.
    indices: [draw, index, patch, year], per m².
    sums: [draw, observation], without the errors of any year.
    """

    first_numbers: Array
    rates: PatchRates
    efficiency: Array
    gears: GearDepartures
    catches: Array
    indices: Array
    sums: Array
    stock: StockDraws


class HistoryPosterior(NamedTuple):
    """A fit's draws, and the stock that they give. values: each term's [draw, column, row]."""

    values: Values
    draws: Draws
    maps: Maps


def posterior_of(
    fit: SpacetimeFit, regions: Array, spawning_step: int, random: np.random.Generator, pairs: int
) -> HistoryPosterior:
    """Draws from a fit's posterior. regions: [region, patch], which marks their members. pairs: of
    opposite draws, in fours."""
    model = fit.model
    assert isinstance(model, HistoryModel)
    joint, unknowns = sample(fit, random, pairs)

    def work_out(batch: Array) -> tuple[Draws, Maps]:
        parameters = model.by_year(joint.parameters(batch))
        return _worked_out(model, parameters, joint.prior.values(batch), regions, spawning_step)

    batches = np.split(unknowns, pairs // joint.pairs_at_once)
    draws = []
    maps = Maps(*np.zeros(len(Maps._fields)))
    for first in range(0, len(batches), BATCHES_HELD):
        for its_draws, its_maps in each(work_out, batches[first : first + BATCHES_HELD]):
            draws.append(its_draws)
            maps = Maps(
                *(mean + its / len(batches) for mean, its in zip(maps, its_maps, strict=True))
            )
    return HistoryPosterior(joint.prior.values(unknowns), _joined(draws), maps)


def _joined(batches: list[Draws]) -> Draws:
    def along_draws(parts: tuple[Array, ...] | tuple[tuple[Array, ...], ...]) -> object:
        if isinstance(parts[0], tuple):
            return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))
        return np.concatenate(parts)

    return Draws._make(map(along_draws, zip(*batches, strict=True)))


def _worked_out(
    model: HistoryModel, parameters: Array, values: Values, regions: Array, spawning_step: int
) -> tuple[Draws, Maps]:
    """The draws and the maps, for parameters [patch, draw, year, parameter], which begin with the
    lead's years."""
    layout = model.layout
    dynamics = layout.dynamics
    count = parameters.shape[1]
    before = layout.last_lead_year(PatchRates.of(parameters))
    young = _surviving_recruits(dynamics, PatchRates.of(parameters[:, :, layout.lead - 1]), before)
    rates = PatchRates.of(parameters[:, :, layout.lead :])
    predicted, _ = model.predict(parameters.reshape(*parameters.shape[:2], -1))

    efficiency = np.zeros((count, len(model.surveys)))
    for number, survey in enumerate(model.surveys):
        efficiency[:, number] = np.ravel(values.get(survey.named("efficiency"), 0))
    gears = GearDepartures.of(parameters[:, :, 0])
    stock, maps = _stock(
        model,
        numbers=before.numbers[-1],
        recruits=young,
        rates=rates,
        gears=gears,
        efficiency=np.exp(efficiency),
        regions=regions,
        spawning_step=spawning_step,
    )
    by_kind = predicted.transpose(1, 3, 0, 2)
    catch_kinds = np.add.outer(
        np.array([model.first_kind[s] for s in model.surveys], int), [KG, NUMBERS]
    )
    sums = model.sums.of(predicted)
    for number, survey in enumerate(model.surveys):
        for rows in (model.rows[survey], model.rows_of_survey(survey)):
            sums[:, rows] *= np.exp(efficiency[:, number, None])
    draws = Draws(
        first_numbers=before.numbers[-1].swapaxes(0, 1),
        rates=PatchRates(*(rate.swapaxes(0, 1).astype(np.float32) for rate in rates)),
        efficiency=efficiency,
        gears=GearDepartures(*(logs[0].copy() for logs in gears)),
        catches=(by_kind[:, catch_kinds] * np.exp(efficiency)[..., None, None, None]).astype("f4"),
        indices=by_kind[:, [model.first_kind[index] for index in model.indices]],
        sums=sums,
        stock=stock,
    )
    return draws, maps


def _stock(
    model: HistoryModel,
    numbers: Array,
    recruits: Array,
    rates: PatchRates,
    gears: GearDepartures,
    efficiency: Array,
    regions: Array,
    spawning_step: int,
) -> tuple[StockDraws, Maps]:
    """The stock and its catches, from the first year's numbers [patch, draw, size] and recruits
    [patch, draw]. efficiency: [draw, survey], multipliers of the stated."""
    dynamics = model.layout.dynamics
    biology = model.history.biology
    output = biology.maturity * biology.weight
    adult_weight = biology.weight * (dynamics.juvenile <= dynamics.juvenile[-1])
    areas = np.vstack([regions, regions.sum(axis=0)]) * dynamics.area
    rows = []
    maps = []
    for year, fished in enumerate(dynamics.run(numbers, rates)):
        january = dynamics.by_weight(fished.numbers[0], year, step=0)
        spawning = dynamics.by_weight(fished.numbers[spawning_step], year, spawning_step)
        dying = january * dynamics.mortality(rates.in_year(year))
        biomass = january @ biology.weight
        rows.append(
            StockDraws(
                biomass=areas @ biomass,
                exploitable=areas @ ((january * fished.selected) @ dynamics.exploitable_kg(year)),
                mature=areas @ (january @ output),
                recruits=areas @ recruits,
                spawners=areas @ (spawning @ output),
                landed=areas @ fished.landings,
                f=_highest_f(fished, areas),
                mortality=ratio(areas @ (dying @ biology.weight), areas @ biomass),
                adult_mortality=ratio(
                    areas @ (dying @ adult_weight), areas @ (january @ adult_weight)
                ),
            )
        )
        by_survey = [
            efficiency[:, number]
            / len(efficiency)
            @ gears.caught(number, fished.numbers[survey.step], dynamics.juvenile)
            * survey.caught[year]
            for number, survey in enumerate(model.history.surveys)
        ]
        surveyed = np.reshape(by_survey, (-1, *numbers[:, 0].shape))
        landed = fished.landings.mean(axis=1) * dynamics.area
        maps.append((recruits.mean(axis=1), biomass.mean(axis=1), landed, surveyed))
        recruits = _surviving_recruits(dynamics, rates.in_year(year), fished)
    recruit_maps, biomass_maps, landed_maps, surveyed_maps = zip(*maps, strict=True)
    return StockDraws(*np.transpose(rows, (1, 3, 0, 2))), Maps(
        recruits=np.transpose(recruit_maps),
        biomass=np.transpose(biomass_maps),
        landed=np.transpose(landed_maps),
        surveyed=np.moveaxis(np.array(surveyed_maps, np.float32), 0, 2),
        next_numbers=fished.numbers[-1].mean(axis=1),
    )


def _surviving_recruits(dynamics: Dynamics, rates: PatchRates, fished: PatchYear) -> Array:
    """A year's recruits that live to the next 1 January, per m²: [patch, draw]."""
    size_rates = dynamics.size_rates(rates)._replace(crowding=None)
    young = np.zeros(fished.numbers[0].shape)
    for step, taken in enumerate(fished.harvests):
        escape = taken.escape
        pace = None
        if crowding := dynamics.species.crowding:  # they are crowded by the whole stock
            density = crowding.density(fished.numbers[step])
            escape = escape * crowding.survival(density, len(fished.harvests))
            pace = crowding.pace(density)
        young = take_step(size_rates, step, young, escape, np.exp(rates.recruits), pace)
    return np.asarray(young.sum(axis=2))


def _highest_f(fished: PatchYear, areas: Array) -> Array:
    """The highest F at any size, as in the simulator's truth: the sum over steps of −ln(the share
    of a size that escapes)."""
    f = np.zeros((len(areas), *fished.numbers[0].shape[1:]))
    for numbers, taken in zip(fished.numbers, fished.harvests, strict=False):
        before = np.tensordot(areas, numbers, 1)
        left = np.tensordot(areas, numbers * taken.escape, 1)
        f -= np.log(ratio(left, before, 1) + 1e-300)
    return np.asarray(np.maximum(f.max(axis=2), 0))
