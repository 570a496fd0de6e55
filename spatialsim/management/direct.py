"""Rules that need no projection: a share of the biomass, or an amount of effort."""

from math import isnan
from statistics import fmean
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from spatialsim.contracts import Advice, Situation
from spatialsim.data.fishery.records import FisheryData, Series
from spatialsim.errors import InputError, require_known
from spatialsim.management.rules import check_trigger
from spatialsim.scenario.section import Count, Name, NonNegative, Section, Share, invalid

LEVELS = "limit", "trigger"


def swept_area_tonnes(survey: Series, years: int) -> float:
    """The mean of its latest years, or NaN if it has none."""
    assert survey.efficiency
    tonnes = survey.total / survey.efficiency
    if survey.units == "numbers":
        assert survey.ages
        tonnes = tonnes * np.where(tonnes == 0, 0, (survey.ages.proportions * survey.weight).sum(1))
    known = tonnes[~np.isnan(tonnes)][-years:]
    return float(known.mean()) if len(known) else np.nan


class OnBiomass(Section):
    """What these rules share: the biomass that they go by, and a cut when that is low."""

    biomass: Literal["survey", "estimate"] | None = None
    """The survey's index over its efficiency, or the assessment's last SSB. By default the
    second, if there is an assessment."""
    survey: Name | None = None
    """The survey to use. By default, the mean of those in each region."""
    average_years: Count = 1
    """The latest surveys or estimates that are averaged."""
    limit_t: NonNegative | None = None
    """Below this biomass it advises `lowest_share` of the usual."""
    limit_share_of_unfished: Share | None = None
    """Or below this share of the estimated unfished SSB."""
    trigger_t: NonNegative | None = None
    """From this biomass down to the limit, or to zero, it falls in a straight line."""
    trigger_share_of_unfished: Share | None = None
    """Or from this share of the estimated unfished SSB."""
    lowest_share: Share = 0
    """The share that is left at the limit."""

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        for key in LEVELS:
            self._one_of(f"{key}_t", f"{key}_share_of_unfished", required=False)
        check_trigger(self)
        if self.needs_a_model and self.biomass == "survey":
            raise invalid("biomass", "a survey knows no unfished SSB; use limit_t and trigger_t")
        return self

    @property
    def needs_a_model(self) -> bool:
        return any(getattr(self, f"{key}_share_of_unfished") is not None for key in LEVELS)

    @property
    def _has_a_cut(self) -> bool:
        return self.needs_a_model or self.limit_t is not None or self.trigger_t is not None

    def _check_biomass(self, data: FisheryData, assessed: bool) -> None:
        if (self.biomass == "estimate" or self.needs_a_model) and not assessed:
            raise InputError("method: an estimated SSB needs an assessment; give the procedure one")
        if self.biomass == "survey" or not assessed:
            surveys = [survey for survey in data.surveys if survey.efficiency]
            if not surveys:
                raise InputError("method: a surveyed biomass needs a survey as the index; add one")
            names = dict.fromkeys(
                name for survey in surveys for name in (survey.gear, *survey.sources)
            )
            require_known("survey", filter(None, [self.survey]), names, "survey")
        elif self.survey:
            raise InputError('survey: would not be used; remove it, or set biomass = "survey"')

    def _tonnes(self, situation: Situation) -> float:
        if situation.estimate is not None and self.biomass != "survey":
            assert situation.estimate.ssb is not None
            return float(np.nanmean(situation.estimate.ssb[-self.average_years :]))
        data, total = situation.data, 0.0
        kept = {name for survey in data.surveys for name in survey.sources}
        for region in situation.regional_data.regions:
            share = sum(data.sources(other).get(region, 0) for other in data.regions)
            tonnes = [
                swept_area_tonnes(survey, self.average_years)
                for survey in situation.regional_data.surveys
                if survey.region == region and survey.name in kept and survey.efficiency
                if self.survey in (None, survey.name, survey.gear)
            ]
            known = [each for each in tonnes if not isnan(each)]
            if tonnes and not known:
                raise ValueError(f"no survey of {region} has given a biomass yet")
            total += share * fmean(known) if known else 0
        return total

    def _cut(self, situation: Situation, tonnes: float) -> float:
        """The share of the usual advice at this biomass."""
        levels = []
        for key in LEVELS:
            level = getattr(self, f"{key}_t") or 0.0
            if share := getattr(self, f"{key}_share_of_unfished"):
                assert situation.estimate
                level = share * situation.estimate.unfished_ssb()
            levels.append(level)
        limit, trigger = levels
        if trigger <= limit:
            return 1.0 if tonnes >= limit else self.lowest_share
        return float(np.interp(tonnes, levels, [self.lowest_share, 1]))


class ExploitationRate(OnBiomass):
    """The catch is a share of the surveyed or the estimated biomass."""

    rate: Share
    """That share."""

    def check(self, stock: str, data: FisheryData, assessed: bool) -> None:
        self._check_biomass(data, assessed)

    def advise(self, situation: Situation) -> Advice:
        tonnes = self._tonnes(situation)
        rate = self.rate * self._cut(situation, tonnes)
        details = {"biomass_t": tonnes, "rate_advised": rate}
        return Advice(np.full(len(situation.years), rate * tonnes), details=details)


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

    def check(self, stock: str, data: FisheryData, assessed: bool) -> None:
        if self._has_a_cut:
            self._check_biomass(data, assessed)

    def tows_by_gear(self, data: FisheryData) -> dict[str, float]:
        """For data before any pooling."""
        key, found = "tows" if self.days_at_sea is None else "days_at_sea", {}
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
        return Advice(None, details={"tows_advised": share * sum(usual.values())}, tows=tows)
