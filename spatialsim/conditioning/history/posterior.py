"""Fitting a history, and the stock that the fit's draws give."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history.dynamics import Dynamics, Year
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.spacetime.fitting import Fit

FIRST_EFFORT_CHANGE = 1.5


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


class Stock(NamedTuple):
    """Draws of a history, as [draw, year, region] with the whole last.

    On 1 January: biomass, exploitable and mature (kg), and recruits (numbers aged one). In the
    year: spawners (kg, at spawning), landed (kg), and f, the highest over sizes.
    """

    biomass: Array
    exploitable: Array
    mature: Array
    recruits: Array
    spawners: Array
    landed: Array
    f: Array


class Outcome(NamedTuple):
    """As means over the draws. recruits: [patch, year] per m², aged one on 1 January.
    landed: [patch, year], kg. surveyed: [patch, year, size], what the survey catches per m².
    next_numbers: [patch, size] per m², on the 1 January after the history."""

    stock: Stock
    recruits: Array
    landed: Array
    surveyed: Array
    next_numbers: Array


def outcome(model: HistoryModel, parameters: Array, regions: Array, spawning_step: int) -> Outcome:
    """For parameters [patch, draw, parameter], and regions [region, patch] that mark members."""
    dynamics, biology = model.dynamics, model.history.biology
    own, output = dynamics.split(parameters), biology.maturity * biology.weight
    areas = np.vstack([regions, regions.sum(axis=0)]) * dynamics.area
    recruits = np.exp(own.start[..., 0]) * dynamics.cohorts[:, :1].sum(axis=2)
    rows, recruit_maps, landed, surveyed = [], [], [], []
    for year, fished in enumerate(dynamics.run(parameters)):
        january = fished.numbers[0]
        by_patch = Stock(
            biomass=january @ biology.weight,
            exploitable=january @ dynamics.exploitable_kg(year),
            mature=january @ output,
            recruits=recruits,
            spawners=fished.numbers[spawning_step] @ output,
            landed=fished.landings,
            f=fished.f,
        )
        totals = Stock(*(areas @ values for values in by_patch))
        rows.append(totals._replace(f=_highest_f(dynamics, year, fished, areas)))
        recruit_maps.append(recruits.mean(axis=1))
        landed.append(fished.landings.mean(axis=1) * dynamics.area)
        in_path = fished.numbers[model.history.survey_step] * model.history.caught[year]
        surveyed.append((in_path * np.exp(own.catchability[..., :1])).mean(axis=1))
        settlers = dynamics.year(
            year, 0 * january, own.recruits[..., year], own.mortality[..., year], fished.f
        )
        recruits = settlers.numbers[-1].sum(axis=2)
    return Outcome(
        stock=Stock(*np.transpose(rows, (1, 3, 0, 2))),
        recruits=np.transpose(recruit_maps),
        landed=np.transpose(landed),
        surveyed=np.stack(surveyed, axis=1),
        next_numbers=fished.numbers[-1].mean(axis=1),
    )


def _highest_f(dynamics: Dynamics, year: int, fished: Year, areas: Array) -> Array:
    """As in the simulator's truth: the sum over steps of −ln(the share of a size that escapes)."""
    f = np.zeros((len(areas), *fished.numbers[0].shape[1:]))
    for numbers, killed, is_open in zip(
        fished.numbers, dynamics.killed[year], dynamics.is_open[year], strict=False
    ):
        left = numbers * np.exp((fished.f * is_open[:, None])[..., None] * -killed)
        f -= np.log(
            ratio(np.tensordot(areas, left, 1), np.tensordot(areas, numbers, 1), 1) + 1e-300
        )
    return np.asarray(np.maximum(f.max(axis=2), 0))


def drawn_parameters(fit: Fit, random: np.random.Generator, pairs: int) -> tuple[Array, Array]:
    """[patch, draw, parameter], each of which takes the landings; and the whitened draws."""
    assert isinstance(fit.model, HistoryModel)
    joint, whitened = fit.draws(random, pairs)
    return fit.model.dynamics.taking(joint.parameters(whitened), *fit.model.landings), whitened
