"""The history as a model for the fit: its patches, its terms, and what the tows should catch."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.equilibrium import settled_at_age
from spatialsim.biology.sized.rates import rates_of
from spatialsim.conditioning.history.adjoint import Backwards
from spatialsim.conditioning.history.data import History
from spatialsim.conditioning.history.dynamics import Dynamics, Parameters
from spatialsim.conditioning.history.sums import SumModel
from spatialsim.conditioning.history.surveys import Surveys
from spatialsim.conditioning.spacetime.patches import lay_patches
from spatialsim.conditioning.spacetime.prior import (
    ONE,
    Belief,
    Level,
    Term,
    field_beliefs,
    fixed_sd,
)
from spatialsim.conditioning.spacetime.problem import Landings, Predictions
from spatialsim.conditioning.spacetime.threads import each
from spatialsim.data.fishery.records import SizeBiology

COHORT_STARTS = 1, 2, 3, 5, 9  # the first year's cohorts, by their youngest ages
DEPLETED = 0.2, 0.3, 0.5, 0.8, 1.0  # how much earlier fishing tells on each, in the log
CHANCE_LOG_SD = 0.1  # the least by which a history's own mean M is let differ from the lasting one
# A fleet that picks its tows takes more of the oldest animals than a patch's even F does. That
# passes for natural mortality, and the tows cannot show it.
MORTALITY_MISFIT_LOG_SD = 0.05
NUDGE = 4e-3  # for derivatives, which are of runs in single precision
VALUES_AT_ONCE = 100_000  # patches are taken in batches that fit the cache


def growth_term(area: str) -> str:
    return f"growth: {area}"


def _unless_ones(factors: Array | None) -> Array:
    """Empty if they would change nothing, which saves the time of applying them."""
    return np.zeros(0) if factors is None or np.allclose(factors, 1, atol=0) else factors


def _cohorts(growth: Array, biology: SizeBiology) -> Array:
    """[cohort, size] on 1 January, for one recruit a year when unfished."""
    rates = rates_of(biology)._replace(growth=growth)
    at_age = settled_at_age(rates, oldest=COHORT_STARTS[-1])
    return np.add.reduceat(at_age, np.subtract(COHORT_STARTS, 1))


class HistoryModel:
    """`places` are those of the ground that it covers, and `patches.of_place` is for them.
    `ahead` has the dynamics of one more year, with the last year's gear and the lasting closures.
    region: [patch]. `overruled` [area, year] marks landings from an area that was wholly closed,
    which are taken from all of it.
    `quick` is `dynamics` in the precision `real`, in which the fit's own runs are made."""

    def __init__(self, history: History, knots: int, real: type[np.floating] = np.float32) -> None:
        ground, biology = history.ground, history.biology
        self.history, self.places = history, np.flatnonzero(history.area_of_place >= 0)
        self.knots, self.real = knots, real
        places, years = self.places, len(history.years)
        open_ahead = ground.is_open[-1] if ground.open_ahead is None else ground.open_ahead
        calendars = np.packbits(np.vstack([*ground.is_open, open_ahead])[:, places], axis=0)
        footprints = [cover for index in history.indices for cover in index.places[:, places]]
        self.patches = lay_patches(
            centres=ground.centres[places],
            area=ground.area[places],
            depth=None if ground.depth is None else ground.depth[places],
            labels=np.column_stack(
                [ground.band[places], ground.region[places], calendars.T, *footprints]
            ),
            count=knots,
        )
        first = self.first_places = places[self.patches.first_place]
        self.region, band = ground.region[first], ground.band[first]
        members = history.area_of_place[first] == np.arange(len(history.landings_kg))[:, None]
        self.landings = Landings(history.landings_kg, members * 1.0)

        cohorts = np.array([_cohorts(growth, biology) for growth in ground.growth])[band]
        patch_of_place = np.full(len(ground.area), -1)
        patch_of_place[places] = self.patches.of_place
        self.surveys = Surveys(
            history, patch_of_place, self.patches.area @ cohorts.sum(axis=1), real
        )
        tows = self.tows = self.surveys.tows

        # The recruits that would give the surveys' mean catch if unfished are only a first guess.
        caught_kg = np.bincount(tows.survey, tows.total(tows.counts))
        by_survey = caught_kg / np.bincount(tows.survey, tows.area) / self.surveys.usual_kg
        self._recruits = self.patches.area.sum() * np.exp(np.log(by_survey).mean())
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
            relative_weight=_unless_ones(
                None if ground.weight is None else ground.weight / biology.weight
            ),
            weight_factor=_unless_ones(ground.weight_factor),
            surveys=len(history.surveys),
            occasions=len(tows.occasions.year),
        )
        typical_kg = float(unfished @ self.dynamics.exploitable_kg(years - 1))
        self.dynamics = replace(self.dynamics, typical_kg=typical_kg)
        self.quick = self.dynamics.in_precision(real)
        usual = _unless_ones(ground.usual_weight_factor)
        self.ahead = replace(
            self.dynamics,
            is_open=open_ahead[None, :, first],
            landed=ground.landed[-1:],
            killed=ground.killed[-1:],
            weight_factor=np.atleast_2d(usual) if len(usual) else usual,
        )
        self.sum_model = SumModel(history, self.dynamics, self.landings, first)
        self.sums = self.sum_model.sums
        self.parameter_count = self.dynamics.parameter_count(self.surveys.width)
        self.terms = self._terms()

    def _open_patches(self, is_open: Array) -> Array:
        """[year, step, patch]. Ground with no landings is as good as closed."""
        totals, members = self.landings
        in_season = np.expand_dims(self.history.ground.landed.any(axis=2), -1)
        has_ground = ((is_open & in_season).any(axis=1) @ members.T).T > 0
        self.overruled = (totals > 0) & ~has_ground
        is_fished, is_overruled = (
            (tonnes.T @ members > 0)[:, None] for tonnes in (totals, self.overruled)
        )
        return np.asarray(is_fished & (is_open | is_overruled))

    def _terms(self) -> list[Term]:
        loading = Parameters(
            *(columns.T for columns in self.dynamics.split(np.eye(self.parameter_count)))
        )
        everywhere = np.ones((len(self.patches), 1))
        return [
            *self._stock_terms(loading),
            *self._levels(loading),
            *self.surveys.efficiency_terms(loading, everywhere),
            *self.surveys.error_terms(loading, everywhere),
        ]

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
        caught = tows.total(tows.counts) / self.surveys.usual_kg[tows.survey]
        catch = np.bincount(tows.patch, caught, count) + caught.mean()
        swept = np.bincount(tows.patch, tows.area, count) + tows.area.mean()
        return np.asarray(self.patches.area * catch / swept)

    def _levels(self, loading: Parameters) -> Iterator[Term]:
        priors, everywhere = self.history.priors, np.ones((len(self.patches), 1))
        # Without sizes, more recruits and more deaths give the same tows. What little seems to
        # tell them apart comes from the form of the fields, and misleads.
        level = Level(is_learnt=self.surveys.has_sizes)
        if priors.mortality_log_sd:
            yield Term(
                "mortality level",
                ONE,
                loading.mortality.sum(axis=0)[None],
                fixed_sd(max(priors.mortality_log_sd, CHANCE_LOG_SD)),
                everywhere,
                level=level._replace(misfit_sd=MORTALITY_MISFIT_LOG_SD),
            )
        if priors.growth_log_sd:
            prior = fixed_sd(priors.growth_log_sd)
            yield Term("growth", ONE, loading.growth, prior, everywhere, level=level)
        for area, places in self.history.growth_areas.items():
            prior, inside = fixed_sd(priors.area_growth_log_sd), places[self.first_places, None]
            yield Term(growth_term(area), ONE, loading.growth, prior, inside * 1.0, level=level)

    @property
    def base(self) -> Array:
        parameters = np.zeros(self.parameter_count)
        by_kind = self.dynamics.split(parameters)
        by_kind.start[:] = by_kind.recruits[:] = np.log(self._recruits)
        by_kind.effort[:] = np.log(0.2)
        return parameters

    def _batches(self, draws: int) -> list[slice]:
        values = len(self.patches) * draws * len(self.dynamics.weight)
        count = math.ceil(len(self.patches) / math.ceil(values / VALUES_AT_ONCE))
        return [slice(first, first + count) for first in range(0, len(self.patches), count)]

    def _nothing(self, patches: int, draws: int) -> Predictions:
        return Predictions(
            log_density=np.zeros((patches, draws, self.dynamics.occasions, self.surveys.width)),
            sums=np.zeros((patches, draws, self.dynamics.years, self.sum_model.kinds)),
        )

    def predict(self, parameters: Array) -> Predictions:
        log_density, sums = self._nothing(*parameters.shape[:2])

        def run(batch: slice) -> None:
            dynamics = self.quick.on(batch)
            for year, fished in enumerate(dynamics.run(parameters[batch].astype(self.real))):
                sums[batch, :, year] = self.sum_model.per_m2(dynamics, year, fished)
                for n in self.surveys.in_year(year):
                    log_density[batch, :, n] = self.surveys.log_catch(dynamics, n, fished)

        each(run, self._batches(parameters.shape[1]))
        log_density += self.surveys.errors(self.dynamics.split(parameters))
        return Predictions(log_density, sums)

    def derivatives(self, parameters: Array) -> Predictions:
        """By differences. Patches stand alone, so one nudge of a parameter serves them all, and
        its run need only begin in its own year."""
        years, count = self.dynamics.years, self.parameter_count
        log_density, sums = found = self._nothing(len(self.patches), count)
        index = self.dynamics.split(np.arange(count))
        by_year = np.column_stack([index.recruits, index.mortality, index.effort])
        order = np.concatenate([index.start, by_year.ravel()])
        nudges = NUDGE * np.vstack([np.zeros(count), np.eye(count)[order]])

        def slopes(values: Array) -> Array:
            return np.asarray((values[:, 1:] - values[:, :1]) / NUDGE)

        def run(batch: slice) -> None:
            dynamics = self.quick.on(batch)
            growth = dynamics.growth_at(parameters[batch, :, index.growth[0]])
            nudged = dynamics.split((parameters[batch] + nudges).astype(self.real))
            numbers = dynamics.first_numbers(nudged.start[:, : 1 + len(index.start)])
            for year in range(years):
                numbers = np.concatenate([numbers, *[numbers[:, :1]] * by_year.shape[1]], axis=1)
                now = slice(None), slice(numbers.shape[1]), year
                f = dynamics.full_f(year, numbers, nudged.effort[now])
                rates = dynamics.rates(growth, nudged.mortality[now])
                fished = dynamics.year(year, numbers, rates, nudged.recruits[now], f)
                numbers, begun = fished.numbers[-1], order[: numbers.shape[1] - 1]
                sums[batch, begun, year] = slopes(self.sum_model.per_m2(dynamics, year, fished))
                for n in self.surveys.in_year(year):
                    log_density[batch, begun, n] = slopes(
                        self.surveys.log_catch(dynamics, n, fished)
                    )

        each(run, self._batches(len(order)))
        if len(self.dynamics.growth_table):
            faster = NUDGE * np.outer([0, 1], np.eye(count)[index.growth[0]])
            for into, both in zip(found, self.predict(parameters + faster), strict=True):
                into[:, index.growth] = slopes(both)
        log_density += self._error_slopes()
        return found

    def _error_slopes(self) -> Array:
        """The surveys' errors are linear in their parameters: [parameter, occasion, group]."""
        return self.surveys.errors(self.dynamics.split(np.eye(self.parameter_count)))

    def pulled_back(self, parameters: Array, slopes: Array) -> Array:
        found, surveys = np.empty(parameters.shape), self.surveys

        def run(batch: slice) -> None:
            dynamics, logs = self.quick.on(batch), parameters[batch].astype(self.real)
            backwards = Backwards(dynamics, logs)
            for year, fished in reversed(list(enumerate(dynamics.run(logs)))):
                surveyed = [
                    (
                        surveys.step_of(n),
                        surveys.pulled_back(dynamics, n, fished, slopes[batch, :, n]),
                    )
                    for n in surveys.in_year(year)
                ]
                backwards.through(year, fished, surveyed)
            found[batch] = backwards.slopes

        each(run, self._batches(parameters.shape[1]))
        return np.asarray(found + np.tensordot(slopes, self._error_slopes(), ((2, 3), (1, 2))))

    def shortfall(self, landed_kg: Array) -> Array:
        """The share of the landings [area, year] that was not taken, for kg [patch, year]."""
        return 1 - ratio(self.landings.members @ landed_kg, self.landings.totals, 1)
