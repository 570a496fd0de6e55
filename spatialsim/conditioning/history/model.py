"""The history as a model for the fit: its patches, its terms, and what the tows should catch."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.equilibrium import settled_at_age
from spatialsim.biology.sized.rates import CrowdingRate, rates_of
from spatialsim.conditioning.history.adjoint import Backwards
from spatialsim.conditioning.history.dynamics import Dynamics, Parameters, Year, weighed
from spatialsim.conditioning.history.groups import Catches, grouped
from spatialsim.conditioning.spacetime.patches import lay_patches
from spatialsim.conditioning.spacetime.prior import Belief, Level, Term, field_beliefs, fixed_sd
from spatialsim.conditioning.spacetime.problem import Landings, Predictions
from spatialsim.conditioning.spacetime.threads import each
from spatialsim.conditioning.spacetime.tows import Tows
from spatialsim.data.fishery.records import SizeBiology
from spatialsim.data.fishery.seabed import GroundMap
from spatialsim.scenario.fitted import FieldSdPrior

COHORT_STARTS = 1, 2, 3, 5, 9  # the first year's cohorts, by their youngest ages
DEPLETED = 0.2, 0.3, 0.5, 0.8, 1.0  # how much earlier fishing tells on each, in the log
STRAY_SHARE = 0.0005  # of a tow, expected in any group, so that no odd animal is impossible
# Priors on the log sd of a survey's errors: lasting ones by group of sizes, and yearly ones.
SIZE_ERRORS, YEAR_ERRORS = Belief(np.log(0.03), 1.0), Belief(np.log(0.05), 1.0)
CHANCE_LOG_SD = 0.1  # the least by which a history's own mean M is let differ from the lasting one
# A fleet that picks its tows takes more of the oldest animals than a patch's even F does. That
# passes for natural mortality, and the tows cannot show it.
MORTALITY_MISFIT_LOG_SD = 0.05
ONE = np.zeros(1)  # the labels of a term with one column
NUDGE = 4e-3  # for derivatives, which are of runs in single precision
VALUES_AT_ONCE = 100_000  # patches are taken in batches that fit the cache


class Priors(NamedTuple):
    """The log sds of the multipliers of three levels, each of which is known if that is zero; and
    the prior on the mortality field's sd, with any cap."""

    mortality_log_sd: float = 0.0
    growth_log_sd: float = 0.0
    efficiency_log_sd: float = 0.0
    field_sd: FieldSdPrior = FieldSdPrior()
    most_field_sd: float = np.inf


@dataclass(frozen=True, eq=False)
class History:
    """All that is known. landings_kg: [area, year]. area_of_place: [place], or −1 for ground that
    is left out. caught: [year, size], the share of the animals in the survey's path that it takes.
    growth_table, crowding: as in `Dynamics`."""

    years: Array
    ground: GroundMap
    biology: SizeBiology
    landings_kg: Array
    area_of_place: Array
    catches: Catches
    caught: Array
    survey_step: int
    priors: Priors
    growth_table: Array = field(default_factory=lambda: np.zeros(0))
    crowding: CrowdingRate | None = None


def _cohorts(growth: Array, biology: SizeBiology) -> Array:
    """[cohort, size] on 1 January, for one recruit a year when unfished."""
    rates = rates_of(biology)._replace(growth=growth)
    at_age = settled_at_age(rates, oldest=COHORT_STARTS[-1])
    return np.add.reduceat(at_age, np.subtract(COHORT_STARTS, 1))


class HistoryModel:
    """`places` are those of the ground that it covers, and `patches.of_place` is for them.
    `ahead` has the dynamics of one more year, with the last year's gear and the lasting closures.
    region: [patch]. `overruled` [area, year] marks landings from an area that was wholly closed,
    which are taken from all of it. members, size_groups: as in `Groups`.
    `quick` is `dynamics` in the precision `real`, in which the fit's own runs are made."""

    def __init__(self, history: History, knots: int, real: type[np.floating] = np.float32) -> None:
        ground, biology, catches = history.ground, history.biology, history.catches
        self.history, self.places = history, np.flatnonzero(history.area_of_place >= 0)
        self.knots, self.real = knots, real
        places, years = self.places, len(history.years)
        open_ahead = ground.is_open[-1] if ground.open_ahead is None else ground.open_ahead
        calendars = np.packbits(np.vstack([*ground.is_open, open_ahead])[:, places], axis=0)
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
        self.members, self.size_groups = groups.members, groups.size_groups
        in_groups = groups.members + STRAY_SHARE * groups.members.max(axis=0)
        self._seen = (history.caught[:, None] * in_groups).astype(real)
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
            growth_table=history.growth_table,
            crowding=history.crowding,
        )
        typical_kg = float(unfished @ self.dynamics.exploitable_kg(years - 1))
        self.dynamics = replace(self.dynamics, typical_kg=typical_kg)
        self.quick = self.dynamics.in_precision(real)
        self.ahead = replace(
            self.dynamics,
            is_open=open_ahead[None, :, first],
            landed=ground.landed[-1:],
            killed=ground.killed[-1:],
        )
        self.parameter_count = self.dynamics.parameter_count(len(groups.worth))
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
        loading = Parameters(*(own.T for own in self.dynamics.split(np.eye(self.parameter_count))))
        return [*self._stock_terms(loading), *self._levels(loading), *self._survey_terms(loading)]

    def _stock_terms(self, loading: Parameters) -> list[Term]:
        patches, years, priors = self.patches, self.history.years, self.history.priors
        everywhere, cohorts = np.ones((len(patches), 1)), np.arange(len(loading.start))
        abundance = (loading.start.sum(axis=0) + loading.recruits.sum(axis=0))[None]
        median, log_sd = priors.field_sd.median, priors.field_sd.log_sd
        mortality = field_beliefs(patches, median, persists=True)
        most = min(priors.field_sd.cut_off, priors.most_field_sd)
        mortality["log_sd"] = Belief(np.log(median), log_sd, np.log(most))
        # If M is known, nothing else could take a history that was deadlier than usual by chance.
        biomass = np.outer(self._rough_biomass(), np.ones(len(years)))
        first_year = field_beliefs(patches, 0.7, persists=True)
        return [
            Term("level", ONE, abundance, fixed_sd(2), patches.covariates),
            Term("habitat", ONE, abundance, field_beliefs(patches, 1.0, persists=False)),
            Term("recruitment", years, loading.recruits, field_beliefs(patches, 0.8, True)),
            Term(
                "mortality",
                years,
                loading.mortality,
                mortality,
                averages_one=True,
                centred_by=biomass if priors.mortality_log_sd else None,
                its_level="mortality level",
            ),
            Term("first depletion", ONE, [DEPLETED] @ loading.start, fixed_sd(1.5), everywhere),
            Term("first cohorts", cohorts, loading.start, fixed_sd(0.4), everywhere),
            Term("first year", cohorts, loading.start, first_year),
            Term("effort", years, loading.effort, fixed_sd(2.5), self.landings.members.T),
        ]

    def _rough_biomass(self) -> Array:
        """[patch], from its own tows and one more that has the mean catch."""
        tows, count = self.tows, len(self.patches)
        caught = tows.total(tows.counts)
        catch = np.bincount(tows.patch, caught, count) + caught.mean()
        swept = np.bincount(tows.patch, tows.area, count) + tows.area.mean()
        return np.asarray(self.patches.area * catch / swept)

    def _levels(self, loading: Parameters) -> list[Term]:
        priors, everywhere = self.history.priors, np.ones((len(self.patches), 1))
        # Without sizes, more recruits and more deaths give the same tows. What little seems to
        # tell them apart comes from the form of the fields, and misleads.
        has_sizes = len(self.members) > 1
        levels = {
            "mortality level": (
                priors.mortality_log_sd and max(priors.mortality_log_sd, CHANCE_LOG_SD),
                loading.mortality.sum(axis=0)[None],
                Level(is_learnt=has_sizes, misfit_sd=MORTALITY_MISFIT_LOG_SD),
            ),
            "growth": (priors.growth_log_sd, loading.growth, Level(is_learnt=has_sizes)),
            "efficiency": (priors.efficiency_log_sd, loading.efficiency, Level()),
        }
        return [
            Term(name, ONE, into, fixed_sd(log_sd), everywhere, level=level)
            for name, (log_sd, into, level) in levels.items()
            if log_sd
        ]

    def _survey_terms(self, loading: Parameters) -> list[Term]:
        """A survey errs by year, and its selectivity is never quite as given. Without these
        terms, mortality would take the blame."""
        tows, everywhere = self.tows, np.ones((len(self.patches), 1))
        yearly = Term(
            "survey years",
            self.history.years,
            loading.survey_years,
            {"log_sd": YEAR_ERRORS},
            everywhere,
            averages_one=True,
            centred_by=np.bincount(tows.year, minlength=len(self.history.years))[None],
        )
        if len(groups := np.arange(len(self.members))) == 1:
            return [yearly]
        # The errors by size average zero by weight, so they leave the efficiency alone.
        caught_kg = (tows.counts * tows.is_counted).sum(axis=0) * tows.worth
        contrasts = np.eye(len(groups)) - (caught_kg / caught_kg.sum())[:, None]
        into = contrasts @ loading.size_errors
        return [yearly, Term("survey sizes", groups, into, {"log_sd": SIZE_ERRORS}, everywhere)]

    @property
    def base(self) -> Array:
        parameters = np.zeros(self.parameter_count)
        own = self.dynamics.split(parameters)
        own.start[:] = own.recruits[:] = np.log(self._recruits)
        own.effort[:] = np.log(0.2)
        return parameters

    def _seen_in(self, year: int, fished: Year) -> Array:
        """ln catch per m² [patch, draw, group], at the survey's usual efficiency."""
        caught = weighed(fished.numbers[self.history.survey_step], self._seen[year].T)
        return np.asarray(np.log(caught + 1e-30))

    def _batches(self, draws: int) -> list[slice]:
        values = len(self.patches) * draws * len(self.dynamics.weight)
        count = math.ceil(len(self.patches) / math.ceil(values / VALUES_AT_ONCE))
        return [slice(first, first + count) for first in range(0, len(self.patches), count)]

    def predict(self, parameters: Array) -> Predictions:
        shape = *parameters.shape[:2], self.dynamics.years
        log_density, landings = np.empty((*shape, len(self.members))), np.empty(shape)

        def run(own: slice) -> None:
            for year, fished in enumerate(
                self.quick.on(own).run(parameters[own].astype(self.real))
            ):
                log_density[own, :, year] = self._seen_in(year, fished)
                landings[own, :, year] = fished.landings

        each(run, self._batches(parameters.shape[1]))
        logs = self.dynamics.split(parameters)
        log_density += (logs.survey_years + logs.efficiency)[..., None]
        log_density += logs.size_errors[:, :, None]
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
        growth = self.quick.growth_at(parameters[0, :, index.growth[0]])

        def run(own: slice) -> None:
            dynamics = self.quick.on(own)
            nudged = dynamics.split((parameters[own] + nudges).astype(self.real))
            numbers = dynamics.first_numbers(nudged.start[:, : 1 + len(index.start)])
            for year in range(years):
                numbers = np.concatenate([numbers, *[numbers[:, :1]] * by_year.shape[1]], axis=1)
                now = slice(None), slice(numbers.shape[1]), year
                f = dynamics.full_f(year, numbers, nudged.effort[now])
                rates = dynamics.rates(growth, nudged.mortality[now])
                fished = dynamics.year(year, numbers, rates, nudged.recruits[now], f)
                numbers, seen = fished.numbers[-1], self._seen_in(year, fished)
                begun = own, order[: numbers.shape[1] - 1], year
                log_density[begun] = (seen[:, 1:] - seen[:, :1]) / NUDGE
                landings[begun] = (fished.landings[:, 1:] - fished.landings[:, :1]) / NUDGE

        each(run, self._batches(len(order)))
        landings *= self.patches.area[:, None, None]
        if self.history.priors.growth_log_sd:
            faster = NUDGE * np.outer([0, 1], np.eye(count)[index.growth[0]])
            for slopes, both in zip(
                (log_density, landings), self.predict(parameters + faster), strict=True
            ):
                slopes[:, index.growth] = np.diff(both, axis=1) / NUDGE
        log_density[:, index.survey_years, np.arange(years)] = 1
        log_density[:, index.efficiency] = 1
        log_density[:, index.size_errors, :, np.arange(len(self.members))] = 1
        return Predictions(log_density, landings)

    def pulled_back(self, parameters: Array, slopes: Array) -> Array:
        found, step = np.empty(parameters.shape), self.history.survey_step

        def run(own: slice) -> None:
            dynamics, logs = self.quick.on(own), parameters[own].astype(self.real)
            backwards = Backwards(dynamics, logs)
            for year, fished in reversed(list(enumerate(dynamics.run(logs)))):
                in_caught = slopes[own, :, year] * np.exp(-self._seen_in(year, fished))
                in_numbers = weighed(in_caught.astype(self.real), self._seen[year])
                backwards.through(year, fished, survey_step=step, in_surveyed=in_numbers)
            found[own] = backwards.slopes

        each(run, self._batches(parameters.shape[1]))
        survey = self.dynamics.split(found)
        survey.survey_years[:] = slopes.sum(axis=3)
        survey.efficiency[:] = survey.survey_years.sum(axis=2, keepdims=True)
        survey.size_errors[:] = slopes.sum(axis=2)
        return found

    def shortfall(self, landed_kg: Array) -> Array:
        """The share of the landings [area, year] that was not taken, for kg [patch, year]."""
        return 1 - ratio(self.landings.members @ landed_kg, self.landings.totals, 1)
