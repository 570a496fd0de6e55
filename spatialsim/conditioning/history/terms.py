"""The priors on a history's stock: its levels, its fields, its fishing and its start.

To estimate something new, add it to `PatchRates`, use it in `Dynamics`, and give it a term here.
"""

from collections.abc import Iterator

import numpy as np

from spatialsim.arrays import Array
from spatialsim.conditioning.history.dynamics import PatchRates
from spatialsim.conditioning.history.layout import PatchLayout
from spatialsim.conditioning.history.measures import GearDepartures
from spatialsim.conditioning.spacetime.prior import ONE, Hyperprior, Term, field_beliefs, fixed_sd

# The fit's cost goes as the cube of the number of unknowns, so the yearly fields have fewer anchors
# than a large ground has patches.
MOST_RECRUITMENT_VALUES = 3200
FEWEST_RECRUITMENT_ANCHORS = 40
PATCHES_TO_AN_ANCHOR = 3
MORTALITY_ANCHORS = 16
YOUNG_COHORTS = 4  # of the first year, which have the recruitment field's own deviations
CHANCE_LOG_SD = 0.1  # the least by which a history's own mean M is let differ from the lasting one
# A fleet that picks its tows takes more of the oldest animals than a patch's even F does. That
# passes for natural mortality, and the tows cannot show it.
MORTALITY_MISFIT_LOG_SD = 0.05
HELD_SD = 1e-3
# Without sizes no year class is seen, and a few huge ones would explain any wobble in the survey.
UNSEEN_RECRUITS = Hyperprior(mean=np.log(0.6), sd=0.3, most=np.log(0.9))
ERA_PERSISTENCE = 0.9
USUAL_SATURATION = 0.05  # the median of the prior on the loss at the ground's mean density
SATURATION_LOG_SD = 1.5
NO_SATURATION = -100.0  # in the log
FIRST_ADULTS_SD = 0.4
UNSEEN_FIRST_ADULTS_SD = 0.15
GEAR_STEEPNESS_LOG_SD = 0.4
# With no stations, many years' priors on effort would add up to one on the size of the stock.
EFFORT_LOG_SD = 2.5
FREE_EFFORT_LOG_SD = 50.0
# With no stations, a stock too large to feel its landings fits nearly any series, and so a vague
# prior would draw the fit there. The habitat adds to these.
LEVEL_LOG_SD = 2.0
UNSURVEYED_LEVEL_LOG_SD = 0.5
TYPICAL_F = 0.2
EARLIER_F = 0.1  # the median of the prior on the F before the history


def growth_term(area: str) -> str:
    return f"growth: {area}"


def saturation_term(survey: str) -> str:
    return f"saturation: {survey}"


def selectivity_term(survey: str) -> str:
    return f"selectivity: {survey}"


class StockTerms:
    """A patch's parameters are [year, parameter], for the lead's years and then the history's. A
    year's are its `PatchRates`, and then its `GearDepartures`."""

    def __init__(self, layout: PatchLayout) -> None:
        history = layout.history
        self._layout = layout
        self._patches = layout.patches
        self._priors = history.priors
        self._years = np.arange(history.years[0] - layout.lead, history.years[-1] + 1)
        self._everywhere = np.ones((len(layout.patches), 1))
        self.shape = (
            len(self._years),
            len(PatchRates._fields) + len(GearDepartures._fields) * len(history.surveys),
        )
        units = np.eye(self.shape[0] * self.shape[1]).reshape(*self.shape, -1).swapaxes(1, 2)
        self._in = PatchRates.of(units)  # each rate's loading [year, parameter]
        self._in_gears = GearDepartures.of(units.sum(axis=0))  # [parameter, survey]

    @property
    def base(self) -> Array:
        parameters = np.zeros(self.shape)
        rates = PatchRates.of(parameters)
        rates.recruits[:] = np.log(self._layout.recruits_guess)
        if (relative := self._layout.history.relative_recruits) is not None:
            rates.recruits[self._layout.lead :] += np.log(relative)
        rates.effort[:] = np.log(TYPICAL_F)
        rates.effort[: self._layout.lead] = np.log(EARLIER_F)
        usual_density = self._layout.recruits_guess * self._layout.mean_unfished.sum()
        GearDepartures.of(parameters).saturation[:] = [
            np.log(USUAL_SATURATION / usual_density) if survey.saturates else NO_SATURATION
            for survey in self._layout.history.surveys
        ]
        return parameters.ravel()

    def all(self, has_sizes: bool) -> list[Term]:
        return [
            *self._recruitment(has_sizes),
            self._mortality_field(),
            *self._fishing(),
            *self._levels(has_sizes),
            *self._gears(),
        ]

    @property
    def _first_adults_sd(self) -> float:
        """Where no stations show them, they are the mean of many year classes on a whole ground."""
        return FIRST_ADULTS_SD if self._layout.history.surveys else UNSEEN_FIRST_ADULTS_SD

    def _recruitment(self, has_sizes: bool) -> Iterator[Term]:
        patches = self._patches
        recruits = self._in.recruits
        always = recruits.sum(axis=0, keepdims=True)
        young = self._layout.lead - YOUNG_COHORTS
        wanted = max(FEWEST_RECRUITMENT_ANCHORS, len(patches) // PATCHES_TO_AN_ANCHOR)
        places, basis = patches.anchors(
            min(wanted, MOST_RECRUITMENT_VALUES // len(recruits[young:]))
        )
        beliefs = field_beliefs(patches, log_sd=0.8, persists=True)
        if not has_sizes:
            beliefs["log_sd"] = UNSEEN_RECRUITS
        yield Term(
            name="recruitment",
            labels=self._years[young:],
            loading=recruits[young:],
            beliefs=beliefs,
            basis=basis,
            places=places,
            averages_one=True,
        )
        yield Term(
            name="first adults",
            labels=ONE,
            loading=recruits[:young].sum(axis=0, keepdims=True),
            beliefs=fixed_sd(self._first_adults_sd)
            | {"range": Hyperprior(np.log(patches.span_m / 2))},
            basis=basis,
            places=places,
        )
        yield Term(
            name="habitat",
            labels=ONE,
            loading=always,
            beliefs=field_beliefs(patches, log_sd=1.0, persists=False),
            basis=np.eye(len(patches)),
            places=patches.knots,
        )
        level_log_sd = LEVEL_LOG_SD if self._layout.history.surveys else UNSURVEYED_LEVEL_LOG_SD
        yield Term("level", ONE, always, fixed_sd(level_log_sd), basis=patches.covariates)
        if self._priors.start == "free":
            cohorts = np.add.reduceat(recruits[: self._layout.lead], [0, young, young + 2])
            loading = np.vstack([cohorts, 1.5 * cohorts.sum(axis=0)])
            yield Term("first cohorts", np.arange(4), loading, fixed_sd(1), basis=self._everywhere)

    def _mortality_field(self) -> Term:
        """It is added to the multiplier, since a lognormal field chases odd tows."""
        prior = self._priors.field_sd
        most = min(prior.cut_off, self._priors.most_field_sd)
        beliefs = field_beliefs(self._patches, prior.median, persists=True)
        beliefs["log_sd"] = Hyperprior(
            mean=np.log(prior.median), sd=prior.log_sd, most=np.log(most), first=np.log(0.4)
        )
        places, basis = self._patches.anchors(MORTALITY_ANCHORS)
        return Term(
            name="mortality",
            labels=self._layout.history.years,
            loading=self._in.extra_deaths[self._layout.lead :],
            beliefs=beliefs,
            basis=basis,
            places=places,
        )

    def _fishing(self) -> Iterator[Term]:
        layout = self._layout
        by_area = layout.landings.members.T
        before, during = np.split(self._in.effort, [layout.lead])
        beliefs = fixed_sd(EFFORT_LOG_SD if layout.history.surveys else FREE_EFFORT_LOG_SD)
        yield Term("effort", layout.history.years, during, beliefs, basis=by_area)
        if sd := self._priors.gear_shift_sd:
            for name, loading, width in (
                ("fleet selectivity", self._in.gear_shift, sd),
                ("fleet steepness", self._in.gear_steepness, GEAR_STEEPNESS_LOG_SD),
            ):
                always = loading.sum(axis=0, keepdims=True)
                yield Term(name, ONE, always, fixed_sd(width), basis=self._everywhere)
        if self._priors.start != "unfished":
            loading = before.sum(axis=0, keepdims=True)
            yield Term("earlier effort", ONE, loading, fixed_sd(1.5), basis=by_area)

    def _levels(self, has_sizes: bool) -> Iterator[Term]:
        priors = self._priors
        history = self._layout.history
        always = PatchRates(*(loading.sum(axis=0) for loading in self._in))

        def level(
            name: str, loading: Array, log_sd: float, basis: Array, unseen_sd: float = 0.0
        ) -> Term:
            # Without sizes, more recruits and more deaths give the same tows. What little seems to
            # tell them apart comes from the form of the fields, and misleads. So a level then stays
            # at its prior.
            if not has_sizes:
                unseen_sd = log_sd
                log_sd = HELD_SD
            return Term(name, ONE, loading[None], fixed_sd(log_sd), basis, unseen_sd=unseen_sd)

        everywhere = self._everywhere
        if priors.mortality_log_sd:
            log_sd = max(priors.mortality_log_sd, CHANCE_LOG_SD)
            yield level(
                "mortality level", always.mortality, log_sd, everywhere, MORTALITY_MISFIT_LOG_SD
            )
        if priors.growth_log_sd:
            yield level("growth", always.growth, priors.growth_log_sd, everywhere)
        for area, places in history.growth_areas.items():
            inside = 1.0 * places[self._layout.first_places, None]
            yield level(growth_term(area), always.growth, priors.area_growth_log_sd, inside)
        if not has_sizes:
            return
        if priors.asymptote_log_sd:
            yield level("asymptotic length", always.asymptote, priors.asymptote_log_sd, everywhere)
        if log_sd := priors.juvenile_mortality_log_sd:
            yield level("juvenile mortality", always.juveniles, log_sd, everywhere)
        if log_sd := priors.growth_era_log_sd:
            lead = self._layout.lead
            by_year = np.add.reduceat(self._in.growth, [0, *range(lead + 1, len(self._years))])
            beliefs = fixed_sd(log_sd)
            beliefs["persistence"] = Hyperprior(np.arctanh(ERA_PERSISTENCE))
            yield Term("growth by era", history.years, by_year, beliefs, everywhere)

    def _gears(self) -> Iterator[Term]:
        for number, survey in enumerate(self._layout.history.surveys):
            selectivity, saturation = (loading[None, :, number] for loading in self._in_gears)
            if survey.selectivity_log_sd and survey.catches.counts.any():
                beliefs = fixed_sd(survey.selectivity_log_sd)
                yield Term(
                    selectivity_term(survey.name), ONE, selectivity, beliefs, self._everywhere
                )
            if survey.saturates:
                beliefs = fixed_sd(SATURATION_LOG_SD)
                yield Term(saturation_term(survey.name), ONE, saturation, beliefs, self._everywhere)
