"""The built-in control rule that scores catch rates, as Tasmania's abalone fishery does."""

import math
from collections.abc import Iterator
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from spatialsim.arrays import Array
from spatialsim.contracts.advice import STALE_INDEX, Advice, Situation, if_old
from spatialsim.contracts.plugins import Setup, Traits
from spatialsim.data.fishery.records import DataSeries, FisheryData
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.management.slips import AS_A_MULTIPLIER, idle, too_large
from spatialsim.scenario.section import Name, NonNegative, Positive, Section, Share, invalid

MARGIN = 0.1  # the ends of a scale lie this far beyond what has been seen
BEST_SCORE = 10
MULTIPLIERS = [0.25, 0.75, 0.8, 0.85, 0.9, 1, 1.05, 1.1, 1.15, 1.2]


def score(value: float, neutral: float, seen: Array) -> float:
    """Five at the neutral value, and zero and ten a little beyond the least and the most seen."""
    low = min(seen.min(), neutral)
    high = max(seen.max(), neutral)
    ends = [low - MARGIN * abs(low) - 1e-12, neutral, high + MARGIN * abs(high) + 1e-12]
    return float(np.interp(value, ends, [0, BEST_SCORE / 2, BEST_SCORE]))


def gradients(years: Array, rates: Array, span: int) -> Array:
    """The slope by year of each run of so many values, over the first of them."""
    runs = [slice(end - span, end) for end in range(span, len(rates) + 1)]
    return np.array([np.polyfit(years[run], rates[run] / rates[run][0], 1)[0] for run in runs])


def _catch_rates(data: FisheryData) -> list[DataSeries]:
    """The series of catch rates, or if there are none, the surveys."""
    return [series for series in data.surveys if series.mirrors] or list(data.surveys)


class ScoreWeights(Section):
    """The weights of the three scores."""

    target: NonNegative = 0.65
    """That of the last catch rate against the target."""
    last_change: NonNegative = 0.1
    """That of its change since the year before."""
    trend: NonNegative = 0.25
    """That of its gradient over `trend_years`."""


class CatchRateScore(Section):
    """Last year's catch, times a multiplier that follows a score from 0 to 10. The score is a
    weighted mean of three, for the catch rate against a target and for two of its gradients. Each
    is five at the target or at no change, and its ends lie a tenth beyond the range of the years
    before management."""

    zones: Annotated[list[Name], Field(min_length=1)] | None = None
    """The regions or named areas that each get their own score and catch. Any other ground is one
    more zone. By default the ground is one zone."""
    target: Positive | dict[Name, Positive] | None = None
    """The target catch rate, or one for each zone."""
    target_quantile: Share = 0.55
    """Otherwise the target is this quantile of the catch rates before management."""
    trend_years: Annotated[int, Field(ge=3)] = 4
    """The years of the longer gradient."""
    weights: ScoreWeights = ScoreWeights()
    """The weights of the scores."""
    multipliers: Annotated[list[NonNegative], Field(min_length=2)] = Field(default=MULTIPLIERS)
    """For equal steps of the score, from the lowest."""
    _first_year: int | None = PrivateAttr(None)
    _acted_on: dict[str, int] = PrivateAttr(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not sum(dict(self.weights).values()):
            raise invalid("weights", "are all zero; make one positive")
        if isinstance(self.target, dict) and not self.zones:
            raise invalid("target", "is by zone, and there are no zones; give one value, or zones")
        return self

    def traits(self) -> Traits:
        reads = "catches", "indices", "pooling"
        return Traits(reads=reads, areas=self.zones or (), advises_by_area=bool(self.zones))

    def review(self, setup: Setup) -> Iterator[str]:
        if self.zones and setup.area:
            raise InputError("zones: cannot be within one area; remove them")
        if isinstance(self.target, dict):
            require_known("target", self.target, [*(self.zones or ()), *setup.areas], "zone")
        for zone in setup.areas.values() if self.zones else [setup]:
            if not zone.data.surveys:
                raise InputError(
                    "method: this rule needs catch rates; fit a series, or set data.index"
                )
            if not any(series.mirrors for series in zone.data.surveys):
                yield "method: there are no catch rates, so the survey is scored; set data.index"
            names = {series.gear for series in _catch_rates(zone.data)}
            outcome = f"the rule fails, and the last catch stands, for {self.trend_years} years"
            for name in names if not (setup.assessment and setup.assessment.sees_truth) else ():
                yield from zone.lacking_real_years(outcome, name)
        if isinstance(self.target, float | int):
            yield from idle(self, ["target_quantile"], "the target is given")
        yield from too_large({"multipliers": max(self.multipliers)}, AS_A_MULTIPLIER)

    def describe(self, setup: Setup) -> str:
        where = "each zone's" if self.zones else "the"
        return f"moves {where} catch by a score of its catch rate against a target and its trend"

    def _for_a_zone(self, name: str, situation: Situation) -> Advice:
        series = _catch_rates(situation.data)
        km2 = [each.km2 or 0 for each in series]
        logs = np.log([np.where(each.total > 0, each.total, np.nan) for each in series])
        rates = np.exp(np.average(logs, axis=0, weights=km2 if all(km2) else None))
        years = situation.data.years[~np.isnan(rates)]
        rates = rates[~np.isnan(rates)]
        if len(rates) < self.trend_years:
            raise ValueError(
                f"the catch rate has only {len(rates)} of the {self.trend_years} years needed"
            )
        if self._acted_on.get(name) == years[-1]:
            standing = np.full(len(situation.years), situation.last_catch)
            return Advice(standing, details={STALE_INDEX: int(years[-1])})
        self._acted_on[name] = years[-1]

        before = max(int((years < (self._first_year or 0)).sum()), self.trend_years)
        target = self.target.get(name) if isinstance(self.target, dict) else self.target
        target = target or float(np.quantile(rates[:before], self.target_quantile))
        scores = {"target": score(rates[-1], neutral=target, seen=rates[:before])}
        for kind, span in {"last_change": 2, "trend": self.trend_years}.items():
            found = gradients(years, rates, span)
            scores[kind] = score(found[-1], neutral=0, seen=found[: before - span + 1])
        total = float(
            np.average(
                list(scores.values()), weights=[getattr(self.weights, kind) for kind in scores]
            )
        )
        step = math.floor(total / BEST_SCORE * len(self.multipliers) + 1e-9)
        multiplier = self.multipliers[min(step, len(self.multipliers) - 1)]
        details = {
            "catch_rate": float(rates[-1]),
            "target": target,
            "score": total,
            "multiplier": multiplier,
        }
        return Advice(
            np.full(len(situation.years), multiplier * situation.last_catch),
            details=details | if_old(int(years[-1]), situation),
        )

    def advise(self, situation: Situation) -> Advice:
        self._first_year = self._first_year or int(situation.years[0])
        if not self.zones:
            return self._for_a_zone("", situation)
        by_zone = {
            name: self._for_a_zone(name, view.situation) for name, view in situation.areas.items()
        }
        return Advice(None, areas=by_zone)
