"""The built-in control rules that set a catch."""

from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from spatialsim.arrays import Array, ratio
from spatialsim.biology.reference_points import ReferencePoints
from spatialsim.contracts import STALE_INDEX, Advice, Estimate, Situation
from spatialsim.data.fishery.records import FisheryData, Series
from spatialsim.errors import InputError
from spatialsim.scenario.management.procedure import Reference
from spatialsim.scenario.section import Count, Name, NonNegative, Positive, Section, Share, invalid

LARGEST_SHARE = 10  # of the reference SSB; a larger limit or trigger was meant as tonnes


def check_trigger(rule: Section) -> None:
    """In a validator: a trigger is above a limit that has the same unit."""
    for unit in ("t", "share_of_unfished"):
        limit, trigger = (getattr(rule, f"{key}_{unit}") for key in ("limit", "trigger"))
        if limit is not None and trigger is not None and trigger <= limit:
            raise invalid(f"trigger_{unit}", f"should be above limit_{unit}, {limit:g}")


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
    """A full F to use in place of the reference point. Where the assessment sees several regions,
    it is the sum of their Fs, as in WHAM."""
    whole_stock_f: NonNegative | None = None
    """Or the F on the stock as a whole, which means the same under every structure."""
    reference: Reference = Reference()
    """The reference points, and the averages for the projection."""

    @model_validator(mode="after")
    def _check_f(self) -> Self:
        self._one_of("f", "whole_stock_f", required=False)
        in_one_unit = [key for key in self.model_fields_set if key.endswith(("_t", "_unfished"))]
        given = [
            key for key in ("f", "whole_stock_f", *in_one_unit) if getattr(self, key) is not None
        ]
        if self.reference.by_region and given:
            raise invalid(given[0], "is for the whole stock; remove it, or reference.by_region")
        return self

    def check(self, stock: str, data: FisheryData, assessed: bool) -> None:
        if not assessed:
            raise InputError("method: this rule needs an assessment; give the procedure one")

    @property
    def needs_a_model(self) -> bool:
        """Whether it asks the estimate for more than its series."""
        return True

    @property
    def _needs_reference_ssb(self) -> bool:
        return False

    def _share(self, estimate: Estimate, reference_ssb: float) -> float:
        return self.share

    def advise(self, situation: Situation) -> Advice:
        estimate, average_years = situation.estimate, self.reference.average_years
        assert estimate is not None
        if self.reference.by_region:
            points = estimate.reference_points(self.reference)
            if points.multipliers is not None:
                return self._advise_by_region(situation, estimate, points)
        f, reference_ssb, details = self.f, np.nan, {}
        if self.whole_stock_f is not None:
            f = self.whole_stock_f / estimate.whole_stock_f(average_years)
        if f is None or self._needs_reference_ssb:
            points = estimate.reference_points(self.reference)
            f, reference_ssb = float(points.f) if f is None else f, float(points.ssb)
            details = {"f_reference": float(points.f), "ssb_reference": reference_ssb}
        f *= self._share(estimate, reference_ssb)
        return Advice(_landings_at(f, situation, average_years), details=details | {"f_advised": f})

    def _advise_by_region(
        self, situation: Situation, estimate: Estimate, points: ReferencePoints
    ) -> Advice:
        """A region's share of its reference F follows its own SSB, or if it has none, the
        whole's."""
        assert estimate.stock and estimate.ssb is not None
        geography, shares = estimate.stock.geography, []
        ssb = estimate.last_ssb_by_region()
        ssb = ssb * ratio(estimate.ssb[-1], ssb.sum(), 0)  # as any rho adjustment left it
        for there, reference_ssb in zip(ssb, points.ssb_by_region, strict=True):
            seen = replace(estimate, ssb=np.array([there])) if reference_ssb else estimate
            shares.append(self._share(seen, float(reference_ssb or points.ssb)))
        details = {"f_reference": float(points.f), "ssb_reference": float(points.ssb)}
        for n, region in enumerate(situation.data.regions):
            details[f"f_reference:{region}"] = float(points.f_by_region[n])
            details[f"ssb_reference:{region}"] = float(points.ssb_by_region[n])
            details[f"f_advised:{region}"] = float(shares[n] * points.f_by_region[n])
        multipliers = points.multipliers * (geography.fleet_places @ shares)
        landings = _landings_at(multipliers, situation, self.reference.average_years)
        return Advice(landings, details=details)


def landed_shares(estimate: Estimate, data: FisheryData, years: int) -> tuple[Array, float]:
    """Of the catch that an estimate projects, as they have lately been: [fleet], and overall."""
    dead = np.array([np.nansum(fleet.total[-years:]) for fleet in data.fleets])
    landed = np.array([np.nansum(fleet.landings[-years:]) for fleet in data.fleets])
    if estimate.projects_landings:
        dead = landed
    overall = float(ratio(landed.sum(), dead.sum(), 1))
    return ratio(landed, dead, overall), overall


def _landings_at(f: float | Array, situation: Situation, average_years: int) -> Array:
    """The projected landings [year, fleet] at a full F."""
    estimate = situation.estimate
    assert estimate is not None
    by_fleet, overall = landed_shares(estimate, situation.data, average_years)
    gap, years = len(situation.catch_since), len(situation.years)
    since = tuple(catch / overall for catch in situation.catch_since)
    catch = np.asarray(estimate.project([None] * gap + [f] * years, since, average_years).catch)
    return np.asarray(catch[gap:] * (by_fleet if catch.shape[1:] == by_fleet.shape else overall))


class Threshold(ConstantF):
    """Constant F, until the last estimated SSB is below a limit."""

    limit: NonNegative = 0.5
    """The limit, as a share of the reference SSB."""
    limit_t: NonNegative | None = None
    """Or the limit in tonnes. With separate fits, each area has this limit."""
    limit_share_of_unfished: Share | None = None
    """Or as a share of the estimated unfished SSB."""
    lowest_share: NonNegative = 0
    """The share of the reference F below the limit."""
    _levels: ClassVar[tuple[str, ...]] = ("limit",)

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        for key in self._levels:
            others = f"{key}_t", f"{key}_share_of_unfished"
            self._one_of(*[key] * (key in self.model_fields_set), *others, required=False)
            if (share := getattr(self, key)) > LARGEST_SHARE:
                tonnes = " and ".join(f"{name}_t" for name in self._levels)
                raise invalid(
                    key,
                    f"is {share:g}, but is a share of the reference SSB; for tonnes use {tonnes}",
                )
        return self

    @property
    def _needs_reference_ssb(self) -> bool:
        return any(map(self._follows_the_reference, self._levels))

    def _follows_the_reference(self, key: str) -> bool:
        return all(getattr(self, f"{key}_{unit}") is None for unit in ("t", "share_of_unfished"))

    def _tonnes(self, key: str, estimate: Estimate, reference_ssb: float) -> float:
        if (share := getattr(self, f"{key}_share_of_unfished")) is not None:
            return float(share * estimate.unfished_ssb(self.reference))
        given: float | None = getattr(self, f"{key}_t")
        return float(getattr(self, key) * reference_ssb) if given is None else given

    def _share(self, estimate: Estimate, reference_ssb: float) -> float:
        assert estimate.ssb is not None
        is_safe = estimate.ssb[-1] >= self._tonnes("limit", estimate, reference_ssb)
        return self.share if is_safe else self.lowest_share


class Sloped(Threshold):
    """F falls in a straight line as the last estimated SSB goes from a trigger to a limit."""

    limit: NonNegative = 0.1
    """Where F reaches `lowest_share`, as a share of the reference SSB."""
    trigger: Positive = 0.5
    """Where F starts to fall."""
    trigger_t: Positive | None = None
    """Or that in tonnes."""
    trigger_share_of_unfished: Share | None = None
    """Or as a share of the estimated unfished SSB."""
    _levels: ClassVar[tuple[str, ...]] = ("limit", "trigger")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if all(map(self._follows_the_reference, self._levels)) and self.trigger <= self.limit:
            raise invalid("trigger", f"should be above the limit, {self.limit:g}")
        check_trigger(self)
        return self

    def _share(self, estimate: Estimate, reference_ssb: float) -> float:
        assert estimate.ssb is not None
        limit, trigger = (self._tonnes(key, estimate, reference_ssb) for key in self._levels)
        if trigger <= limit:  # which can happen when only one of them follows the estimate
            return super()._share(estimate, reference_ssb)
        return float(np.interp(estimate.ssb[-1], [limit, trigger], [self.lowest_share, self.share]))


class IndexRule(Section):
    """Advice from the indices alone, with no assessment. Several indices are averaged in logs, in
    the years that have them all. Advice stands until there is a new such year. A new index is left
    out until it has enough years, and `fits.csv` names it under `indices_left_out`."""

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
    _indices_of_the_rate: list[str] | None = None
    _latest_year: int | None = None

    def check(self, stock: str, data: FisheryData, assessed: bool) -> None:
        if not data.surveys:
            raise InputError("method: this rule needs an index; add a survey, or set data.index")

    def _usable(self, data: FisheryData) -> tuple[list[Series], list[str]]:
        """The indices to go by, and the names of those left out."""
        span = self.recent_years + self.earlier_years
        found = [survey for survey in data.surveys if (survey.total > 0).any()]
        years = [int(np.isfinite(survey.total).sum()) for survey in found]
        usable = [survey for survey, count in zip(found, years, strict=True) if count >= span]
        if self._indices_of_the_rate is not None:  # one more would change the rate's units
            usable = [survey for survey in usable if survey.name in self._indices_of_the_rate]
        if not usable:
            longest = max(years, default=0)
            raise ValueError(f"the index has only {longest} of the {span} years needed")
        names = {survey.name for survey in usable}
        return usable, [survey.name for survey in found if survey.name not in names]

    def advise(self, situation: Situation) -> Advice:
        data, span = situation.data, self.recent_years + self.earlier_years
        indices, left_out = self._usable(data)
        values = np.array([survey.total for survey in indices])
        known = np.flatnonzero(~np.isnan(values).any(axis=0))[-span:]
        if len(known) < span:
            raise ValueError(f"the index has only {len(known)} of the {span} years needed")
        latest = int(data.years[known[-1]])
        details: dict[str, Any] = {"indices_left_out": ", ".join(left_out)} if left_out else {}
        if latest == self._latest_year:
            details[STALE_INDEX] = latest
            if self.kind != "harvest-rate":
                return Advice(np.full(len(situation.years), situation.last_catch), details=details)
        with np.errstate(divide="ignore"):
            index = np.exp(np.log(values[:, known]).mean(axis=0))
        earlier, recent = index[: self.earlier_years].mean(), index[self.earlier_years :].mean()
        if self.kind == "harvest-rate":
            if self._rate is None:
                catches = np.nansum([fleet.landings[known] for fleet in data.fleets], axis=0)
                self._rate = float(catches[: self.earlier_years].mean() / earlier)
                self._indices_of_the_rate = [survey.name for survey in indices]
            catch = self.gain * self._rate * recent
        elif self.kind == "ratio":
            catch = situation.last_catch * (recent / earlier) ** self.gain
        else:
            slope = np.polyfit(data.years[known], np.log(index), 1)[0]
            catch = situation.last_catch * max(1 + self.gain * slope, 0)
        self._latest_year = latest
        return Advice(np.full(len(situation.years), catch), details=details)
