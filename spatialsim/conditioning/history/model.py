"""The history as a model for the fit: its patches, its terms, and what the tows should catch."""

from dataclasses import dataclass, replace

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.per_recruit import settled_numbers
from spatialsim.conditioning.history.dynamics import Dynamics, Year
from spatialsim.conditioning.history.groups import Catches, grouped
from spatialsim.conditioning.spacetime.patches import lay_patches
from spatialsim.conditioning.spacetime.prior import Term, field_beliefs, fixed_sd
from spatialsim.conditioning.spacetime.problem import Landings, Predictions
from spatialsim.conditioning.spacetime.tows import Tows
from spatialsim.data.fishery import SizeBiology
from spatialsim.data.seabed import GroundMap
from spatialsim.scenario.species import MOST_MORTALITY_LOG_SD

COHORT_ENDS = 1, 2, 4  # the first year's cohorts are ages 1, 2, 3 to 4, and older
STRAY_SHARE = 0.002  # of a tow, expected in any group, so that no odd animal is impossible
SIZE_MISFIT_LOG_SD = 0.3  # of a lasting error in the catch of one group of sizes
NUDGE = 1e-6  # for derivatives
VALUES_AT_ONCE = 60_000  # patches are taken in batches that fit the cache


@dataclass(frozen=True, eq=False)
class History:
    """All that is known. landings_kg: [area, year]. area_of_place: [place], or −1 for ground that
    is left out. caught: [year, size], the share of the animals in the survey's path that it takes.
    efficiency_log_sd: of a prior on a factor on that; zero takes it as given."""

    years: Array
    ground: GroundMap
    biology: SizeBiology
    landings_kg: Array
    area_of_place: Array
    catches: Catches
    caught: Array
    survey_step: int
    efficiency_log_sd: float = 0.0
    most_mortality_log_sd: float = MOST_MORTALITY_LOG_SD


def _cohorts(growth: Array, biology: SizeBiology) -> Array:
    """[cohort, size] on 1 January, for one recruit a year when unfished."""
    steps = len(biology.recruit_steps)
    survival = np.exp(-biology.natural_mortality / steps)
    settlement, step = np.outer(biology.recruit_steps, biology.recruit_sizes), growth * survival
    cohort = np.zeros(len(survival))
    for settling in settlement:
        cohort = step @ cohort + settling
    ages = [cohort]
    while len(ages) < COHORT_ENDS[-1]:
        ages.append(np.linalg.matrix_power(step, steps) @ ages[-1])
    young = np.add.reduceat(ages, (0, *COHORT_ENDS[:-1]))
    whole = settled_numbers(growth, np.tile(survival[:, None], (steps, 1, 1)), settlement)[0, :, 0]
    return np.vstack([young, np.maximum(whole - young.sum(axis=0), 0)])


class HistoryModel:
    """`places` are those of the ground that it covers, and `patches.of_place` is for them.
    `ahead` has the dynamics of one more year, with the last year's gear and closures.
    region: [patch]. `overruled` [area, year] marks landings from an area that was wholly closed,
    which are taken from all of it. members: [group, size], as in `Groups`."""

    def __init__(self, history: History, knots: int) -> None:
        ground, biology, catches = history.ground, history.biology, history.catches
        self.history, self.places = history, np.flatnonzero(history.area_of_place >= 0)
        places, years = self.places, len(history.years)
        calendars = np.packbits(ground.is_open.reshape(-1, len(ground.area))[:, places], axis=0)
        self.patches = lay_patches(
            centres=ground.centres[places],
            area=ground.area[places],
            depth=None if ground.depth is None else ground.depth[places],
            labels=np.column_stack([ground.band[places], ground.region[places], calendars.T]),
            count=knots,
        )
        first = places[self.patches.first_place]
        self.region, band = ground.region[first], ground.band[first]
        members = history.area_of_place[first] == np.arange(len(history.landings_kg))[:, None]
        self.landings = Landings(history.landings_kg, members * 1.0)

        cohorts = np.array([_cohorts(growth, biology) for growth in ground.growth])[band]
        usual = history.caught.mean(axis=0) * (self.patches.area @ cohorts.sum(axis=1))
        groups = grouped(catches, biology.weight, usual)
        self.members = groups.members
        self._seen = history.caught[:, None] * (
            groups.members + STRAY_SHARE * groups.members.max(axis=0)
        )
        self.tows = Tows(
            patch=self.patches.of_place[np.searchsorted(places, catches.place)],
            year=catches.year,
            area=catches.area,
            counts=groups.counts,
            is_counted=groups.is_counted,
            worth=groups.worth,
        )

        # The recruits that would give the survey's mean catch if unfished are only a first guess.
        caught_kg = self.tows.total(self.tows.counts).sum() / self.tows.area.sum()
        self._recruits = caught_kg * self.patches.area.sum() / (usual @ biology.weight)
        unfished = self._recruits * np.average(cohorts.sum(axis=1), 0, self.patches.area)
        self.dynamics = Dynamics(
            band=band,
            area=self.patches.area,
            growth=ground.growth,
            natural_mortality=biology.natural_mortality,
            weight=biology.weight,
            settlement=np.outer(biology.recruit_steps, biology.recruit_sizes),
            cohorts=cohorts,
            is_open=self._open_patches(ground.is_open[..., first]),
            landed=ground.landed,
            killed=ground.killed,
            power=ground.power,
            typical_kg=1.0,
        )
        typical_kg = float(unfished @ self.dynamics.exploitable_kg(years - 1))
        self.dynamics = replace(self.dynamics, typical_kg=typical_kg)
        self.ahead = replace(
            self.dynamics,
            is_open=ground.is_open[-1:, :, first],
            landed=ground.landed[-1:],
            killed=ground.killed[-1:],
        )
        self.parameter_count = cohorts.shape[1] + 3 * years + 1 + len(groups.worth)
        self.terms = self._terms()

    def _open_patches(self, is_open: Array) -> Array:
        """[year, step, patch]. Ground with no landings is as good as closed."""
        totals, members = self.landings
        in_season = np.expand_dims(self.history.ground.landed.any(axis=2), -1)
        has_ground = ((is_open & in_season).any(axis=1) @ members.T).T > 0
        self.overruled = (totals > 0) & ~has_ground
        is_fished, is_overruled = (
            (own.T @ members > 0)[:, None] for own in (totals, self.overruled)
        )
        return np.asarray(is_fished & (is_open | is_overruled))

    def _terms(self) -> list[Term]:
        patches, years, history = self.patches, self.history.years, self.history
        into = self.dynamics.split(np.eye(self.parameter_count))
        start, recruits, mortality, effort, catchability = (part.T for part in into)
        everywhere, cohorts, one = np.ones((len(patches), 1)), np.arange(len(start)), np.zeros(1)
        abundance = (start.sum(axis=0) + recruits.sum(axis=0))[None]
        most_log_sd = history.most_mortality_log_sd
        terms = [
            Term("level", one, abundance, fixed_sd(2), patches.covariates),
            Term("habitat", one, abundance, field_beliefs(patches, 1.0, persists=False)),
            Term("recruitment", years, recruits, field_beliefs(patches, 0.8, persists=True)),
            Term(
                "mortality",
                years,
                mortality,
                field_beliefs(patches, 0.2, persists=True, most_log_sd=most_log_sd),
                averages_one=True,
            ),
            Term("first cohorts", cohorts, start, fixed_sd(1.5), everywhere),
            Term("first year", cohorts, start, field_beliefs(patches, 0.7, persists=True)),
            Term("effort", years, effort, fixed_sd(2.5), self.landings.members.T),
        ]
        if sd := history.efficiency_log_sd:
            terms.append(Term("efficiency", one, catchability[:1], fixed_sd(sd), everywhere))
        if len(groups := np.arange(len(self.members))) > 1:
            # Growth and selectivity are never quite as given. Without this, mortality would take
            # the blame. The errors average zero by weight, so they leave the level alone.
            caught_kg = (self.tows.counts * self.tows.is_counted).sum(axis=0) * self.tows.worth
            contrasts = np.eye(len(groups)) - (caught_kg / caught_kg.sum())[:, None]
            beliefs = fixed_sd(SIZE_MISFIT_LOG_SD)
            terms.append(Term("sizes", groups, contrasts @ catchability[1:], beliefs, everywhere))
        return terms

    @property
    def base(self) -> Array:
        parameters = np.zeros(self.parameter_count)
        own = self.dynamics.split(parameters)
        own.start[:] = own.recruits[:] = np.log(self._recruits)
        own.effort[:] = np.log(0.2)
        return parameters

    def _seen_in(self, year: int, fished: Year) -> Array:
        """ln catch per m² [patch, draw, group], at the survey's usual efficiency."""
        caught = fished.numbers[self.history.survey_step] @ self._seen[year].T
        return np.asarray(np.log(caught + 1e-200))

    def _batches(self, draws: int) -> list[slice]:
        count = max(VALUES_AT_ONCE // (draws * len(self.dynamics.weight)), 1)
        return [slice(first, first + count) for first in range(0, len(self.patches), count)]

    def predict(self, parameters: Array) -> Predictions:
        shape = *parameters.shape[:2], self.dynamics.years
        log_density, landings = np.empty((*shape, len(self.members))), np.empty(shape)
        for own in self._batches(parameters.shape[1]):
            for year, fished in enumerate(self.dynamics.on(own).run(parameters[own])):
                log_density[own, :, year] = self._seen_in(year, fished)
                landings[own, :, year] = fished.landings
        catchability = self.dynamics.split(parameters).catchability[:, :, None]
        log_density += catchability[..., :1] + catchability[..., 1:]
        return Predictions(log_density, landings * self.patches.area[:, None, None])

    def derivatives(self, parameters: Array) -> Predictions:
        """By differences. Patches stand alone, so one nudge of a parameter serves them all, and
        its run need only begin in its own year."""
        years, count = self.dynamics.years, self.parameter_count
        shape = len(self.patches), count, years
        log_density, landings = np.zeros((*shape, len(self.members))), np.zeros(shape)
        index = self.dynamics.split(np.arange(count))
        by_year = np.column_stack([index.recruits, index.mortality, index.effort])
        order = np.concatenate([index.start, by_year.ravel()])
        nudges = NUDGE * np.vstack([np.zeros(count), np.eye(count)[order]])
        for own in self._batches(len(order)):
            dynamics, nudged = self.dynamics.on(own), self.dynamics.split(parameters[own] + nudges)
            numbers = dynamics.first_numbers(nudged.start[:, : 1 + len(index.start)])
            for year in range(years):
                numbers = np.concatenate([numbers, *[numbers[:, :1]] * by_year.shape[1]], axis=1)
                now = slice(None), slice(numbers.shape[1]), year
                f = dynamics.full_f(year, numbers, nudged.effort[now])
                fished = dynamics.year(
                    year, numbers, nudged.recruits[now], nudged.mortality[now], f
                )
                numbers, seen = fished.numbers[-1], self._seen_in(year, fished)
                begun = own, order[: numbers.shape[1] - 1], year
                log_density[begun] = (seen[:, 1:] - seen[:, :1]) / NUDGE
                landings[begun] = (fished.landings[:, 1:] - fished.landings[:, :1]) / NUDGE
        log_density[:, index.catchability[0]] = 1
        log_density[:, index.catchability[1:], :, np.arange(len(self.members))] = 1
        return Predictions(log_density, landings * self.patches.area[:, None, None])

    def shortfall(self, landed_kg: Array) -> Array:
        """The share of the landings [area, year] that was not taken, for kg [patch, year]."""
        return 1 - ratio(self.landings.members @ landed_kg, self.landings.totals, 1)
