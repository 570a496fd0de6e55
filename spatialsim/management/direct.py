"""Rules that need no projection: a share of the biomass, or an amount of effort."""

from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from spatialsim.contracts.advice import Advice, Situation, if_old
from spatialsim.contracts.estimates import standard
from spatialsim.contracts.plugins import Setup, Traits
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.surveyed import surveyed_biomass, surveys_behind, unsurveyed_ground
from spatialsim.errors import InputError, require_known
from spatialsim.management.levels import (
    WHEN_LOW,
    check_trigger,
    in_each_area,
    require_projections,
)
from spatialsim.scenario.management.slips import changed_keys, idle
from spatialsim.scenario.section import Count, Name, NonNegative, Section, Share, invalid
from spatialsim.wording import amounts

LEVELS = "limit", "trigger"
SURVEYED = "indices", "efficiency"


class OnBiomass(Section):
    """What these rules share: the biomass that they go by, and a cut when that is low."""

    biomass: Literal["survey", "estimate"] | None = None
    """The survey's index over its efficiency, or the assessment's last SSB. By default the
    second, if there is an assessment."""
    survey: Name | None = None
    """The survey to use. By default, each place takes the mean of those that cover it."""
    average_years: Count = 1
    """The latest surveys or estimates that are averaged."""
    limit_t: NonNegative | None = None
    """Below this biomass it advises `min_share` of the usual."""
    limit_share_of_unfished: Share | None = None
    """Or below this share of the estimated unfished SSB."""
    trigger_t: NonNegative | None = None
    """From this biomass down to the limit, or to zero, it falls in a straight line."""
    trigger_share_of_unfished: Share | None = None
    """Or from this share of the estimated unfished SSB."""
    min_share: Share = 0
    """The share that is left at the limit."""

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        for key in LEVELS:
            self._one_of(f"{key}_t", f"{key}_share_of_unfished", required=False)
        check_trigger(self)
        if self._needs_a_model and self.biomass == "survey":
            raise invalid("biomass", "a survey knows no unfished SSB; use limit_t and trigger_t")
        return self

    @property
    def _needs_a_model(self) -> bool:
        return any(getattr(self, f"{key}_share_of_unfished") is not None for key in LEVELS)

    @property
    def _has_a_cut(self) -> bool:
        return self._needs_a_model or self.limit_t is not None or self.trigger_t is not None

    def _is_surveyed(self, setup: Setup) -> bool:
        return self.biomass == "survey" or setup.assessment is None

    def _review_biomass(self, setup: Setup) -> Iterator[str]:
        if (self.biomass == "estimate" or self._needs_a_model) and setup.assessment is None:
            raise InputError("method: an estimated SSB needs an assessment; give the procedure one")
        if self._needs_a_model:
            require_projections(setup)
        if self._is_surveyed(setup):
            yield from self._review_surveys(setup)
        elif self.survey:
            raise InputError('survey: would not be used; remove it, or set biomass = "survey"')
        if not self._has_a_cut:
            yield from idle(self, ["min_share"], "there is no limit and no trigger")
        yield from in_each_area(self, setup)

    def _review_surveys(self, setup: Setup) -> Iterator[str]:
        surveys = surveys_behind(setup.data, setup.regional_data, name=None)
        if not surveys:
            raise InputError("method: a surveyed biomass needs a survey as the index; add one")
        if self.survey:
            names = dict.fromkeys(name for survey in surveys for name in (survey.gear, survey.name))
            require_known("survey", [self.survey], names, "survey")
            outcome = "the rule fails, and the last catch stands, until it has been made"
            yield from setup.lacking_real_years(outcome, self.survey)
        chosen = surveys_behind(setup.data, setup.regional_data, self.survey)
        if text := unsurveyed_ground(setup.data, chosen):
            yield f"{'survey' if self.survey else 'method'}: {text}"

    def _tonnes(self, situation: Situation) -> float:
        if situation.estimate is not None and self.biomass != "survey":
            assert situation.estimate.ssb is not None
            return float(np.nanmean(situation.estimate.ssb[-self.average_years :]))
        tonnes = surveyed_biomass(
            situation.data, situation.regional_data, name=self.survey, years=self.average_years
        )
        if np.isnan(tonnes):
            regions = ", ".join(situation.data.regions)
            raise ValueError(f"no survey of {regions} has given a biomass yet")
        return tonnes

    def _if_old(self, situation: Situation) -> dict[str, float]:
        if situation.estimate is not None and self.biomass != "survey":
            return {}
        data = situation.regional_data
        surveys = surveys_behind(situation.data, data, self.survey)
        known = [
            data.years[survey.last_known] for survey in surveys if not np.isnan(survey.total).all()
        ]
        return if_old(int(max(known)), situation)

    def _cut(self, situation: Situation, tonnes: float) -> float:
        """The share of the usual advice at this biomass."""
        levels = []
        for key in LEVELS:
            level = getattr(self, f"{key}_t") or 0.0
            if share := getattr(self, f"{key}_share_of_unfished"):
                assert situation.estimate
                level = share * standard(situation.estimate).unfished_ssb()
            levels.append(level)
        limit, trigger = levels
        if trigger <= limit:
            return 1.0 if tonnes >= limit else self.min_share
        return float(np.interp(tonnes, levels, [self.min_share, 1]))


class ExploitationRate(OnBiomass):
    """The catch is a share of the surveyed or the estimated biomass."""

    rate: Share
    """That share."""

    def traits(self) -> Traits:
        return Traits(reads=() if self.biomass == "estimate" else SURVEYED, areas=())

    def review(self, setup: Setup) -> Iterator[str]:
        return self._review_biomass(setup)

    def describe(self, setup: Setup) -> str:
        biomass = "surveyed biomass" if self._is_surveyed(setup) else "estimated spawning biomass"
        action = f"takes {100 * self.rate:.3g}% of the {biomass}"
        return action + WHEN_LOW if self._has_a_cut else action

    def advise(self, situation: Situation) -> Advice:
        tonnes = self._tonnes(situation)
        rate = self.rate * self._cut(situation, tonnes)
        details = {"biomass_t": tonnes, "rate_advised": rate} | self._if_old(situation)
        return Advice(np.full(len(situation.years), rate * tonnes), details=details)


def _unused_by_plain_effort(setup: Setup) -> Iterator[str]:
    """The keys that plain effort leaves unused. If that is all there is to a procedure, it needs no
    data, and tows go where fishers like."""
    keys = setup.procedure
    is_alone = keys.rule is not None and keys.rule.method == "effort" and not keys.assessment
    if is_alone and keys.apportionment.is_as_advised:
        for key in changed_keys(keys):
            if key.startswith(("data.", "apportionment.")):
                yield f"method: this effort is the same whatever {key} says; remove that"


class Effort(OnBiomass):
    """On the seabed: no limit on the catch, but one on each fleet's effort on the whole ground."""

    tows: NonNegative | dict[Name, NonNegative] | None = None
    """Tows a year for each fleet, or by fleet."""
    days_at_sea: NonNegative | dict[Name, NonNegative] | None = None
    """Or days, for fleets with a `tows_per_day`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("tows", "days_at_sea")
        return self

    @property
    def _key(self) -> str:
        return "tows" if self.days_at_sea is None else "days_at_sea"

    def traits(self) -> Traits:
        is_surveyed = self._has_a_cut and self.biomass != "estimate"
        return Traits(reads=SURVEYED if is_surveyed else (), areas=())

    def review(self, setup: Setup) -> Iterator[str]:
        if setup.fits > 1:
            raise InputError('method: effort is for the whole ground; use structure = "pooled"')
        self.tows_by_gear(setup.regional_data)
        if isinstance(given := getattr(self, self._key), dict):
            require_known(self._key, given, setup.gears, "fleet")
        if self._has_a_cut:
            yield from self._review_biomass(setup)
        else:
            unused = "biomass", "survey", "average_years", "min_share"
            yield from idle(self, unused, "there is no limit and no trigger")
            yield from _unused_by_plain_effort(setup)

    def describe(self, setup: Setup) -> str:
        unit = f"{self._key.replace('_', ' ')} a year"
        action = f"allows {amounts(getattr(self, self._key), unit)}"
        return action + WHEN_LOW if self._has_a_cut else action

    def tows_by_gear(self, data: FisheryData) -> dict[str, float]:
        """Each gear's tows, for data before any pooling."""
        key = self._key
        found = {}
        given = getattr(self, key)
        for fleet in data.fleets:
            if fleet.tows_per_day is None:
                raise InputError("method: only the seabed model has tows; use another rule")
            if isinstance(given, dict) and fleet.gear not in given:
                raise InputError(f"{key}.{fleet.gear}: missing; add it")
            amount = given[fleet.gear] if isinstance(given, dict) else given
            found[fleet.gear] = amount * (1 if key == "tows" else fleet.tows_per_day)
            if np.isnan(found[fleet.gear]):
                raise InputError(f"{key}: needs seabed.fleets.{fleet.gear}.tows_per_day; add it")
        return found

    def advise(self, situation: Situation) -> Advice:
        share = self._cut(situation, self._tonnes(situation)) if self._has_a_cut else 1
        usual = self.tows_by_gear(situation.regional_data)
        tows = {
            gear: np.full(len(situation.years), share * usual_value)
            for gear, usual_value in usual.items()
        }
        details = {"tows_advised": share * sum(usual.values())}
        details |= self._if_old(situation) if self._has_a_cut else {}
        return Advice(None, details=details, tows=tows)
