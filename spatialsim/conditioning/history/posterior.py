"""Fitting a history, and the stock that the fit's draws give."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.step import take_step
from spatialsim.conditioning.history.dynamics import Dynamics, Parameters, Year
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.spacetime.sampling import Sample, sample
from spatialsim.conditioning.spacetime.state import Fit
from spatialsim.conditioning.spacetime.threads import each

FIRST_EFFORT_CHANGE = 1.5
DRAWS_AT_ONCE = 16


def first_guess(model: HistoryModel, earlier: Fit | None = None) -> Fit:
    """From nothing, or from an earlier fit; with about the effort that takes the landings."""
    fit = earlier.carried_to(model, model.tows) if earlier else Fit.cold(model, model.tows)
    joint, members = fit.joint(), model.landings.members
    before = joint.parameters(joint.prior.whiten(fit.values)[None])
    after = model.dynamics.taking(before, *model.landings, most=FIRST_EFFORT_CHANGE)
    change = ratio(
        members @ model.dynamics.split(after - before).effort[:, 0], members.sum(axis=1)[:, None], 0
    )
    if earlier:  # what it found stands, for its centre need not yield the landings
        assert isinstance(earlier.model, HistoryModel)
        change *= ~np.isin(model.history.years, earlier.model.history.years)
    return replace(fit, values={**fit.values, "effort": fit.values["effort"] + change})


class StockDraws(NamedTuple):
    """Draws of a history, as [draw, year, region] with the whole last.

    On 1 January: biomass, exploitable and mature (kg), and recruits (numbers aged one). In the
    year: spawners (kg, at spawning), landed (kg), f, the highest over sizes, and natural
    `mortality` without crowding, averaged over the biomass.
    """

    biomass: Array
    exploitable: Array
    mature: Array
    recruits: Array
    spawners: Array
    landed: Array
    f: Array
    mortality: Array


class Outcome(NamedTuple):
    """As means over the draws. recruits: [patch, year] per m², aged one on 1 January.
    biomass: [patch, year], kg per m² then. landed: [patch, year], kg.
    surveyed: [patch, occasion, size], what a survey's gear catches per m².
    next_numbers: [patch, size] per m², on the 1 January after the history."""

    stock: StockDraws
    recruits: Array
    biomass: Array
    landed: Array
    surveyed: Array
    next_numbers: Array


def outcome(model: HistoryModel, parameters: Array, regions: Array, spawning_step: int) -> Outcome:
    """For parameters [patch, draw, parameter], and regions [region, patch] that mark members."""
    dynamics, biology = model.dynamics, model.history.biology
    by_kind, output = dynamics.split(parameters), biology.maturity * biology.weight
    areas = np.vstack([regions, regions.sum(axis=0)]) * dynamics.area
    recruits = np.exp(by_kind.start[..., 0]) * dynamics.cohorts[:, :1].sum(axis=2)
    dying = biology.weight * dynamics.natural_mortality
    rows, recruit_maps, biomass_maps, landed = [], [], [], []
    surveyed = np.empty((len(parameters), dynamics.occasions, len(output)))
    for year, fished in enumerate(dynamics.run(parameters)):
        january = dynamics.by_weight(fished.numbers[0], year, step=0)
        by_patch = StockDraws(
            biomass=january @ biology.weight,
            exploitable=january @ dynamics.exploitable_kg(year),
            mature=january @ output,
            recruits=recruits,
            spawners=dynamics.by_weight(fished.numbers[spawning_step], year, spawning_step)
            @ output,
            landed=fished.landings,
            f=fished.f,
            mortality=january @ dying * np.exp(by_kind.mortality[..., year]),
        )
        totals = StockDraws(*(areas @ values for values in by_patch))
        mortality = ratio(totals.mortality, totals.biomass)
        rows.append(totals._replace(f=_highest_f(fished, areas), mortality=mortality))
        biomass_maps.append(by_patch.biomass.mean(axis=1))
        recruit_maps.append(recruits.mean(axis=1))
        landed.append(fished.landings.mean(axis=1) * dynamics.area)
        for occasion in model.surveys.in_year(year):
            n = model.surveys.occasions.survey[occasion]
            survey, efficiency = model.history.surveys[n], np.exp(by_kind.efficiency[..., n, None])
            in_path = (fished.numbers[survey.step] * efficiency).mean(axis=1)
            surveyed[:, occasion] = in_path * survey.caught[year]
        recruits = _surviving_recruits(dynamics, by_kind, year, fished)
    return Outcome(
        stock=StockDraws(*np.transpose(rows, (1, 3, 0, 2))),
        recruits=np.transpose(recruit_maps),
        biomass=np.transpose(biomass_maps),
        landed=np.transpose(landed),
        surveyed=surveyed,
        next_numbers=fished.numbers[-1].mean(axis=1),
    )


def _surviving_recruits(dynamics: Dynamics, logs: Parameters, year: int, fished: Year) -> Array:
    """Those of a year's recruits that live to the next 1 January, per m²: [patch, draw]."""
    rates = dynamics.rates(dynamics.growth_at(logs.growth[..., 0]), logs.mortality[..., year])
    young, settling = 0 * fished.numbers[0], np.exp(logs.recruits[..., year])
    for step, taken in enumerate(fished.harvests):
        escape, pace = 1.0 if taken is None else taken.escape, None
        if crowding := rates.crowding:  # they are crowded by the whole stock
            density = crowding.density(fished.numbers[step])
            escape = escape * crowding.survival(density, len(fished.harvests))
            pace = crowding.pace(density)
        young = take_step(rates._replace(crowding=None), step, young, escape, settling, pace)
    return np.asarray(young.sum(axis=2))


def _highest_f(fished: Year, areas: Array) -> Array:
    """As in the simulator's truth: the sum over steps of −ln(the share of a size that escapes)."""
    f = np.zeros((len(areas), *fished.numbers[0].shape[1:]))
    for numbers, taken in zip(fished.numbers, fished.harvests, strict=False):
        if taken is not None:
            before, left = (np.tensordot(areas, n, 1) for n in (numbers, numbers * taken.escape))
            f -= np.log(ratio(left, before, 1) + 1e-300)
    return np.asarray(np.maximum(f.max(axis=2), 0))


def drawn_parameters(
    fit: Fit, random: np.random.Generator, pairs: int, is_whole: bool = False
) -> tuple[Array, Sample]:
    """[patch, draw, parameter], each of which takes the landings; and the sample behind them."""
    assert isinstance(fit.model, HistoryModel)
    drawn = sample(fit, random, pairs, is_whole)
    joint, whitened = drawn.joint, drawn.draws
    dynamics, (totals, members) = fit.model.quick, fit.model.landings
    every = joint.parameters(whitened).astype(fit.model.real)
    # A few draws at a time fit the cache.
    batches = np.array_split(every, -(-len(whitened) // DRAWS_AT_ONCE), axis=1)
    taken = each(lambda parameters: dynamics.taking(parameters, totals, members), batches)
    return np.concatenate(taken, axis=1, dtype=float), drawn
