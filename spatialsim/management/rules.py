"""The built-in control rules that set a catch."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from spatialsim.arrays import ratio
from spatialsim.contracts import Advice, Estimate, Situation
from spatialsim.data.fishery import FisheryData
from spatialsim.errors import InputError
from spatialsim.scenario.procedure import Reference
from spatialsim.scenario.section import Count, Name, NonNegative, Positive, Section, invalid


class ConstantCatch(Section):
    """The same catch every year."""

    catch_t: NonNegative | dict[Name, NonNegative]
    """The catch, or one for each species. With separate fits, each area gets this much."""

    def check(self, stock: str, data: FisheryData, assessed: bool) -> None:
        if isinstance(self.catch_t, dict) and stock not in self.catch_t:
            raise InputError(f"catch_t.{stock}: missing; add it")

    def advise(self, situation: Situation) -> Advice:
        catch = self.catch_t[situation.stock] if isinstance(self.catch_t, dict) else self.catch_t
        return Advice(np.full(len(situation.years), catch))


class ConstantF(Section):
    """The projected catch at a share of the reference F, or at a given F."""

    share: NonNegative = 1
    """The share of the reference F, or of `f`."""
    f: NonNegative | None = None
    """A full F to use in place of the reference point."""
    reference: Reference = Reference()
    """The reference points, and the averages for the projection."""

    def check(self, stock: str, data: FisheryData, assessed: bool) -> None:
        if not assessed:
            raise InputError("method: this rule needs an assessment; give the procedure one")

    def _share(self, situation: Situation, estimate: Estimate, reference_ssb: float) -> float:
        return self.share

    def advise(self, situation: Situation) -> Advice:
        estimate, details = situation.estimate, {}
        assert estimate is not None
        f, share = self.f, self.share
        if f is None or type(self) is not ConstantF:
            points = estimate.reference_points(self.reference)
            details = {"f_reference": float(points.f), "ssb_reference": float(points.ssb)}
            f, share = (
                float(points.f) if f is None else f,
                self._share(situation, estimate, float(points.ssb)),
            )
        gap, years = len(situation.catch_since), len(situation.years)
        projection = estimate.project(
            [None] * gap + [share * f] * years, situation.catch_since, self.reference.average_years
        )
        return Advice(
            np.asarray(projection.catch)[gap:], details=details | {"f_advised": share * f}
        )


class Threshold(ConstantF):
    """Constant F, until the last estimated SSB is below a limit."""

    limit: NonNegative = 0.5
    """The limit, as a share of the reference SSB."""
    lowest_share: NonNegative = 0
    """The share of the reference F below the limit."""

    def _status(self, estimate: Estimate, reference_ssb: float) -> float:
        assert estimate.ssb is not None
        return float(ratio(estimate.ssb[-1], reference_ssb, 0))

    def _share(self, situation: Situation, estimate: Estimate, reference_ssb: float) -> float:
        return (
            self.share if self._status(estimate, reference_ssb) >= self.limit else self.lowest_share
        )


class Sloped(Threshold):
    """F falls in a straight line as the last estimated SSB goes from a trigger to a limit."""

    limit: NonNegative = 0.1
    """Where F reaches `lowest_share`, as a share of the reference SSB."""
    trigger: Positive = 0.5
    """Where F starts to fall."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.trigger <= self.limit:
            raise invalid("trigger", f"should be above the limit, {self.limit:g}")
        return self

    def _share(self, situation: Situation, estimate: Estimate, reference_ssb: float) -> float:
        status = self._status(estimate, reference_ssb)
        return float(np.interp(status, [self.limit, self.trigger], [self.lowest_share, self.share]))


class IndexRule(Section):
    """Advice from the indices alone, with no assessment. Several indices are averaged in logs."""

    kind: Literal["ratio", "slope", "harvest-rate"] = "ratio"
    """Multiply the last advice by the recent mean index over the earlier mean; or by one plus the
    slope of the log index; or take the same catch per unit of index as in the earlier years."""
    recent_years: Count = 2
    """The recent years, for the ratio and the harvest rate."""
    earlier_years: Count = 3
    """The years before those. For the harvest rate they stay as at the first advice. The slope is
    fitted to both spans."""
    gain: NonNegative = Field(default=1)
    """The power of the ratio, the multiplier of the slope, or that of the harvest rate."""
    _rate: float | None = None

    def check(self, stock: str, data: FisheryData, assessed: bool) -> None:
        if not data.surveys:
            raise InputError("method: this rule needs an index; add a survey, or set data.index")

    def advise(self, situation: Situation) -> Advice:
        data, span = situation.data, self.recent_years + self.earlier_years
        values = np.array([survey.total for survey in data.surveys])
        values = values[(values > 0).any(axis=1)]
        known = np.flatnonzero(~np.isnan(values).any(axis=0))[-span:]
        if len(known) < span or not len(values):
            raise ValueError(f"the index has only {len(known)} of the {span} years needed")
        with np.errstate(divide="ignore"):
            index = np.exp(np.log(values[:, known]).mean(axis=0))
        earlier, recent = index[: self.earlier_years].mean(), index[self.earlier_years :].mean()
        if self.kind == "harvest-rate":
            if self._rate is None:
                catches = np.nansum([fleet.total[known] for fleet in data.fleets], axis=0)
                self._rate = float(catches[: self.earlier_years].mean() / earlier)
            catch = self.gain * self._rate * recent
        elif self.kind == "ratio":
            catch = situation.last_catch * (recent / earlier) ** self.gain
        else:
            slope = np.polyfit(data.years[known], np.log(index), 1)[0]
            catch = situation.last_catch * max(1 + self.gain * slope, 0)
        return Advice(np.full(len(situation.years), catch))
