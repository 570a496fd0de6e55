"""The built-in control rules that set a catch, or the F that gives it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from spatialsim.arrays import Array, ratio
from spatialsim.biology.reference_points import ReferencePoints
from spatialsim.contracts.advice import Advice, Situation
from spatialsim.contracts.estimates import Estimate, landed_shares, standard
from spatialsim.contracts.plugins import Setup, Traits
from spatialsim.errors import InputError, require_known
from spatialsim.management.levels import (
    WHEN_LOW,
    check_trigger,
    in_each_area,
    require_projections,
)
from spatialsim.scenario.management.procedure import Reference
from spatialsim.scenario.management.slips import (
    AS_A_MULTIPLIER,
    idle,
    too_large,
    too_small_a_percent,
)
from spatialsim.scenario.section import Name, NonNegative, Positive, Section, Share, invalid
from spatialsim.wording import amounts

LARGEST_SHARE = 10  # of the reference SSB; a larger limit or trigger was meant as tonnes


class ConstantCatch(Section):
    """The same catch every year."""

    catch_t: NonNegative | dict[Name, NonNegative]
    """The catch, or one for each species. With separate fits, each area gets this much."""

    def traits(self) -> Traits:
        return Traits(reads=(), areas=())

    def review(self, setup: Setup) -> Iterator[str]:
        if isinstance(self.catch_t, dict):
            require_known("catch_t", self.catch_t, setup.stocks, "species")
            if setup.stock not in self.catch_t:
                raise InputError(f"catch_t.{setup.stock}: missing; add it")
        if setup.fits > 1:
            yield f"catch_t: each of the {setup.fits} separate areas gets this much"

    def describe(self, setup: Setup) -> str:
        return f"takes {amounts(self.catch_t, 't a year')}"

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

    def traits(self) -> Traits:
        return Traits(reads=("catches",), areas=())

    def review(self, setup: Setup) -> Iterator[str]:
        if setup.assessment is None:
            raise InputError("method: this rule needs an assessment; give the procedure one")
        require_projections(setup)
        if self.reference.by_region:
            _check_regional_advice(setup)
        yield from too_large({"share": self.share}, AS_A_MULTIPLIER)
        rates = {"f": self.f, "whole_stock_f": self.whole_stock_f}
        yield from too_large(rates, "a rate per year, not as tonnes or per cent")
        yield from too_small_a_percent("reference.spr_percent", self.reference.spr_percent)
        if self.f and setup.regions_in_f > 1:
            yield (
                f"f: here F is summed over {setup.regions_in_f} regions, so each gets about "
                f"{self.f / setup.regions_in_f:.3g}, where a pooled fit would give it {self.f:g}; "
                "whole_stock_f means the same under every structure"
            )
        yield from self._idle_reference_keys(setup)

    def _idle_reference_keys(self, setup: Setup) -> Iterator[str]:
        assert setup.assessment
        has_own_f = self.f is not None or self.whole_stock_f is not None
        if has_own_f and not self._needs_reference_ssb:
            yield from idle(self, ["reference.basis", "reference.spr_percent"], "the F is given")
        elif self.reference.basis == "msy":
            yield from idle(self, ["reference.spr_percent"], "the basis is FMSY")
        if setup.assessment.sees_truth and setup.data.ground:
            unused = "reference.average_years", "reference.weighting"
            yield from idle(self, unused, "perfect knowledge of the seabed averages nothing")
        if setup.assessment.sees_truth and self.reference.recruitment_years:
            yield "reference.recruitment_years: perfect knowledge uses the true recruitment"

    def describe(self, setup: Setup) -> str:
        reference = self.reference
        level = "FMSY" if reference.basis == "msy" else f"F{reference.spr_percent:g}%"
        if reference.climate == "current":
            level = f"the current climate's {level}"
        if reference.by_region:
            level = f"each region's {level}"
        for given in (self.f, self.whole_stock_f):
            if given is not None:
                level = f"an F of {given:g}"
        if self.share != 1:
            level = f"{100 * self.share:.3g}% of {level}"
        return f"fishes at {level}"

    @property
    def _needs_reference_ssb(self) -> bool:
        return False

    def _share(self, estimate: Estimate, ssb: float, reference_ssb: float) -> float:
        """The share of the reference F, at this SSB."""
        return self.share

    def advise(self, situation: Situation) -> Advice:
        estimate = situation.estimate
        average_years = self.reference.average_years
        assert estimate is not None
        if self.reference.climate == "current":
            estimate = standard(estimate).in_current_climate()
            situation = replace(situation, estimate=estimate)
        if self.reference.by_region:
            points = estimate.reference_points(self.reference)
            if points.multipliers is not None:
                return self._advise_by_region(situation, estimate, points)
        f = self.f
        reference_ssb = np.nan
        details = {}
        if self.whole_stock_f is not None:
            f = self.whole_stock_f / standard(estimate).whole_stock_f(average_years)
        if f is None or self._needs_reference_ssb:
            points = estimate.reference_points(self.reference)
            f = float(points.f) if f is None else f
            reference_ssb = float(points.ssb)
            details = {"f_reference": float(points.f), "ssb_reference": reference_ssb}
        ssb = np.nan if estimate.ssb is None else float(estimate.ssb[-1])
        f *= self._share(estimate, ssb, reference_ssb)
        return Advice(_landings_at(f, situation, average_years), details=details | {"f_advised": f})

    def _advise_by_region(
        self, situation: Situation, estimate: Estimate, points: ReferencePoints
    ) -> Advice:
        """A region's share of its reference F follows its own SSB, or if it has none, the
        whole's."""
        assert estimate.stock and estimate.ssb is not None
        geography = estimate.stock.geography
        shares = []
        ssb = standard(estimate).last_ssb_by_region()
        ssb = ssb * ratio(estimate.ssb[-1], ssb.sum(), 0)  # as any rho adjustment left it
        for there, reference_ssb in zip(ssb, points.ssb_by_region, strict=True):
            seen = there if reference_ssb else estimate.ssb[-1]
            shares.append(self._share(estimate, seen, float(reference_ssb or points.ssb)))
        details = {"f_reference": float(points.f), "ssb_reference": float(points.ssb)}
        for n, region in enumerate(situation.data.regions):
            details[f"f_reference:{region}"] = float(points.f_by_region[n])
            details[f"ssb_reference:{region}"] = float(points.ssb_by_region[n])
            details[f"f_advised:{region}"] = float(shares[n] * points.f_by_region[n])
        multipliers = points.multipliers * (geography.fleet_places @ shares)
        landings = _landings_at(multipliers, situation, self.reference.average_years)
        return Advice(landings, details=details)


def _check_regional_advice(setup: Setup) -> None:
    assert setup.assessment
    if setup.assessment.sees_truth:
        sees_regions = setup.data.ground is None
    else:
        sees_regions = setup.procedure.structure == "spatial"
    if setup.area or not (sees_regions and "reference points by region" in setup.assessment.gives):
        raise InputError(
            "reference.by_region: is for a procedure's whole rule, on an age model with structure "
            '= "spatial"; otherwise use structure = "separate"'
        )
    if setup.procedure.apportionment.by != "assessment":
        raise InputError(
            'reference.by_region: would be undone by the apportionment; set its by = "assessment"'
        )


def _landings_at(f: float | Array, situation: Situation, average_years: int) -> Array:
    """The projected landings [year, fleet] at a full F."""
    estimate = situation.estimate
    assert estimate is not None
    by_fleet, overall = landed_shares(estimate, situation.data, average_years)
    gap = len(situation.catch_since)
    years = len(situation.years)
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
    min_share: NonNegative = 0
    """The share of the reference F below the limit."""
    _levels: ClassVar[tuple[str, ...]] = ("limit",)

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        for key in self._levels:
            others = f"{key}_t", f"{key}_share_of_unfished"
            self._one_of(*([key] if key in self.model_fields_set else []), *others, required=False)
            if (share := getattr(self, key)) > LARGEST_SHARE:
                tonnes = " and ".join(f"{name}_t" for name in self._levels)
                raise invalid(
                    key,
                    f"is {share:g}, but is a share of the reference SSB; for tonnes use {tonnes}",
                )
        return self

    def review(self, setup: Setup) -> Iterator[str]:
        yield from super().review(setup)
        yield from too_large({"min_share": self.min_share}, AS_A_MULTIPLIER)
        yield from in_each_area(self, setup)

    def describe(self, setup: Setup) -> str:
        return super().describe(setup) + WHEN_LOW

    @property
    def _needs_reference_ssb(self) -> bool:
        return any(map(self._follows_the_reference, self._levels))

    def _follows_the_reference(self, key: str) -> bool:
        return all(getattr(self, f"{key}_{unit}") is None for unit in ("t", "share_of_unfished"))

    def _tonnes(self, key: str, estimate: Estimate, reference_ssb: float) -> float:
        if (share := getattr(self, f"{key}_share_of_unfished")) is not None:
            return float(share * standard(estimate).unfished_ssb(self.reference))
        given: float | None = getattr(self, f"{key}_t")
        return float(getattr(self, key) * reference_ssb) if given is None else given

    def _share(self, estimate: Estimate, ssb: float, reference_ssb: float) -> float:
        assert not np.isnan(ssb), "the assessment gives no SSB"
        is_safe = ssb >= self._tonnes("limit", estimate, reference_ssb)
        return self.share if is_safe else self.min_share


class Sloped(Threshold):
    """F falls in a straight line as the last estimated SSB goes from a trigger to a limit."""

    limit: NonNegative = 0.1
    """Where F reaches `min_share`, as a share of the reference SSB."""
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

    def _share(self, estimate: Estimate, ssb: float, reference_ssb: float) -> float:
        limit, trigger = (self._tonnes(key, estimate, reference_ssb) for key in self._levels)
        if trigger <= limit:  # which can happen when only one of them follows the estimate
            return super()._share(estimate, ssb, reference_ssb)
        return float(np.interp(ssb, [limit, trigger], [self.min_share, self.share]))
