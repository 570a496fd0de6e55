"""Rotation: ground closes while its animals are small or growing fast, and opens once they have
grown."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.species import SizedSpecies
from spatialsim.biology.sized.step import take_steps
from spatialsim.contracts.advice import Advice, AreaView, Situation
from spatialsim.contracts.areas import REST
from spatialsim.contracts.estimates import standard
from spatialsim.contracts.plugins import InnerRule, Setup, Traits
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.surveyed import surveyed_sizes
from spatialsim.errors import InputError, require_known
from spatialsim.management.rules import ConstantCatch, ConstantF
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.management.slips import changed_keys
from spatialsim.scenario.plugins import Plugin
from spatialsim.scenario.section import Count, Name, Positive, Section, Share, invalid


def unfished_growth(numbers: Array, data: FisheryData, places: Array) -> float:
    """The relative rise in a year in the biomass of these numbers [size], with no fishing and no
    recruits, under the mean growth of some places (a mask)."""
    biology = data.size_biology
    ground = data.ground
    assert biology and ground
    bands = np.bincount(ground.band, ground.area * places, len(ground.growth))
    rates = SizedSpecies.of(biology, np.tensordot([bands / bands.sum()], ground.growth, 1)).rates()
    later = take_steps(rates, numbers, [1] * len(biology.recruit_steps), np.zeros(()))[-1]
    weight = biology.weight if ground.weight is None else bands @ ground.weight
    return float(ratio(later @ weight, numbers @ weight) - 1)


class Rotation(Section):
    """Closes the ground where the survey finds most small animals, or where the biomass would grow
    fastest."""

    quota: ConstantCatch | ConstantF | Plugin
    """The catch: any other rule, or just the options of a constant-catch or a constant-F rule."""
    by: Literal["small-animals", "growth"] = "small-animals"
    """Regions close for a fixed time by their share of small animals; or areas close and open by
    the growth that their biomass would have in a year without fishing."""
    small_below_mm: Positive | None = None
    """For small animals: those below this length."""
    close_above: Share | None = None
    """Ground may close when more than this share of its surveyed numbers is small (by default 0.5),
    or when its biomass would grow by more than this (by default 0.3)."""
    open_below: Annotated[float, Field(gt=-1)] = 0.15
    """For growth: an area opens when its biomass would grow by less than this."""
    areas: Annotated[list[Name], Field(min_length=1)] | None = None
    """For growth: the regions, zones or named areas that may close. By default, the regions, or
    those that a by-region quota names."""
    growth_from: Literal["survey", "assessment"] = "survey"
    """For growth: where an area's sizes come from."""
    closed_years: Count | None = None
    """How long a region stays closed (by default 3); or for growth, how long at least (1)."""
    open_years: Count = 1
    """How long it stays open, at least, after that."""
    max_closed_share: Share = 0.35
    """The largest share that is closed at once: of the regions, or for growth of the ground."""
    closed_catch: Literal["forgone", "moved"] | None = None
    """Whether the closed ground's share of the quota is given up, or goes to the open ground. By
    default it is forgone, except when regions close by their small animals."""
    _taken: InnerRule | None = PrivateAttr(None)
    _quota_traits: Traits = PrivateAttr(default_factory=Traits)
    _reopens: dict[str, int] = PrivateAttr(default_factory=dict)
    _closed_on: dict[str, int] = PrivateAttr(default_factory=dict)  # the year of the sample
    _closed_since: dict[str, int] = PrivateAttr(default_factory=dict)

    @field_validator("quota", mode="wrap")
    @classmethod
    def _named_or_not(cls, table: Any, as_a_union: Any) -> Any:
        is_named = isinstance(table, Mapping) and "method" in table
        return Plugin.model_validate(table) if is_named else as_a_union(table)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.by == "growth":
            if self.small_below_mm:
                raise invalid("small_below_mm", 'is not used when by = "growth"; remove it')
            if self.open_below > self._closes_above:
                raise invalid("open_below", f"should be under close_above, {self._closes_above:g}")
            return self
        if self.small_below_mm is None:
            raise invalid("small_below_mm", "missing; add it")
        for key in changed_keys(self):
            if key in ("open_below", "areas", "growth_from"):
                raise invalid(key, 'needs by = "growth"; add that, or remove it')
        return self

    @property
    def _closes_above(self) -> float:
        usual = 0.3 if self.by == "growth" else 0.5
        return usual if self.close_above is None else self.close_above

    @property
    def _closed_catch(self) -> Literal["forgone", "moved"]:
        return self.closed_catch or ("forgone" if self.by == "growth" else "moved")

    @property
    def _weighs_areas(self) -> bool:
        return self.by == "growth" or self._closed_catch == "forgone"

    def traits(self) -> Traits:
        table = self.quota.model_dump(exclude_unset=True)
        if not isinstance(self.quota, Plugin):
            is_a_catch = isinstance(self.quota, ConstantCatch)
            table["method"] = "constant-catch" if is_a_catch else "constant-f"
        has_own_areas = self._weighs_areas and not self._quota_traits.advises_by_area
        return Traits(
            reads=("indices", "sizes", "biology") if self._weighs_areas else ("indices", "sizes"),
            areas=self.areas if has_own_areas else (),
            rules={"quota": table},
        )

    def take(self, rules: Mapping[str, InnerRule]) -> None:
        self._taken = rules["quota"]
        self._quota_traits = self._taken.traits()

    @property
    def _quota(self) -> InnerRule:
        rule = self._taken or self.quota
        assert not isinstance(rule, Plugin), "it has not been given its quota's rule"
        return rule

    def review(self, setup: Setup) -> Iterator[str]:
        if setup.area:
            raise InputError(
                "method: cannot be rotation; to rotate these areas, make the by-region rule the "
                "quota of a rotation"
            )
        if isinstance(self.quota, Plugin) and self.quota.method == "rotation":
            raise InputError("quota.method: cannot be a rotation too; use a rule that sets a catch")
        if setup.data.size_biology is None or not setup.data.surveys:
            raise InputError("method: rotation needs a survey of sizes, on the seabed model")
        if self._quota_traits.advises_by_area:
            if self.closed_catch == "moved":
                raise InputError(
                    "closed_catch: areas with their own rules never move it; remove it"
                )
            named = [name for name in self._quota_traits.areas or () if name != REST]
            require_known("areas", self.areas or [], named, "area of the quota named")
        if self._weighs_areas or self._quota_traits.advises_by_area:
            self._check_areas(setup)
        yield from self._quota.review(setup)

    def _check_areas(self, setup: Setup) -> None:
        if setup.fits > 1:
            raise InputError(
                'method: this rotation weighs all areas at once; use structure = "spatial"'
            )
        if not setup.areas:
            raise InputError(
                "method: this rotation needs the regions as they are; remove the keys of data "
                "that merge, drop or misplace them"
            )
        if self.growth_from == "assessment":
            gives = setup.assessment.gives if setup.assessment else ()
            are_regions = all(inner.area and inner.area.is_region for inner in setup.areas.values())
            sees_regions = setup.procedure.structure == "spatial" and "sizes by region" in gives
            if not ("sizes by area" in gives or (are_regions and sees_regions)):
                raise InputError(
                    "growth_from: needs sizes by area; assess by perfect-knowledge, "
                    'spatiotemporal, or by a size model with structure = "spatial" if the areas '
                    "are regions"
                )

    def describe(self, setup: Setup) -> str:
        closing = "closes for a time the regions with the most small animals"
        if self.by == "growth":
            closing = "closes areas while their biomass would grow fast"
        return f"{closing}; {self._quota.describe(setup)}"

    def _small_shares(self, data: FisheryData) -> dict[str, float]:
        """The shares of small animals, from each region's latest size samples. A sample closes a
        region only once."""
        assert data.size_biology and self.small_below_mm
        small = data.size_biology.lengths_mm < self.small_below_mm
        shares = {}
        for region in data.regions:
            samples = [s.sizes for s in data.surveys if s.region == region and s.sizes]
            is_new = data.years > self._closed_on.get(region, -np.inf)
            usable = [(sample.proportions, sample.sampled & is_new) for sample in samples]
            latest = [sizes[years][-1] @ small for sizes, years in usable if years.any()]
            shares[region] = float(ratio(np.sum(latest), len(latest), 0))
        return shares

    def _is_rested(self, name: str, year: int) -> bool:
        return name not in self._reopens or self._reopens[name] + self.open_years <= year

    def _closures_by_size(self, situation: Situation) -> tuple[Closure, ...]:
        year = int(situation.years[0])
        shares = self._small_shares(situation.regional_data)
        closed_years = self.closed_years or 3
        room = int(self.max_closed_share * len(shares) + 1e-9) - sum(
            end > year for end in self._reopens.values()
        )
        for region in sorted(shares, key=lambda region: -shares[region]):
            if room > 0 and self._is_rested(region, year) and shares[region] > self._closes_above:
                self._reopens[region] = year + closed_years
                room = room - 1
                self._closed_on[region] = int(situation.regional_data.years[-1])
        return tuple(
            Closure(
                areas=[region],
                first_year=reopens - closed_years,
                last_year=reopens - 1,
                closed_years=closed_years,
                open_years=self.open_years,
            )
            for region, reopens in self._reopens.items()
            if reopens > year
        )

    def _growth(self, view: AreaView, whole: Situation) -> float:
        """It is NaN where nothing has been seen, and then the area stays as it is."""
        numbers = surveyed_sizes(view.situation.data)
        if self.growth_from == "assessment":
            assert whole.estimate
            numbers = standard(whole.estimate).numbers_at_size(view.area)
            if numbers is None:
                raise ValueError(f"the assessment gives no sizes for {view.area.name}")
        assert view.area.places is not None
        if numbers is None:
            return np.nan
        return unfished_growth(numbers, whole.regional_data, view.area.places)

    def _closures_by_growth(
        self, situation: Situation, growth: dict[str, float]
    ) -> tuple[Closure, ...]:
        """Areas open first, and then the fastest growing close, as far as there is room."""
        year = int(situation.years[0])
        closed = self._closed_since
        for name, since in list(closed.items()):
            if growth[name] < self.open_below and year - since >= (self.closed_years or 1):
                self._reopens[name] = year
                del closed[name]
        ground = {name: situation.areas[name].area.ground_share for name in growth}
        fast = [name for name in growth if growth[name] > self._closes_above and name not in closed]
        for name in sorted(fast, key=lambda name: -growth[name]):
            has_room = (
                sum(ground[area_name] for area_name in (*closed, name))
                <= self.max_closed_share + 1e-9
            )
            if has_room and self._is_rested(name, year):
                closed[name] = year
        last = int(situation.years[-1])
        return tuple(
            Closure(areas=[name], first_year=since, last_year=last)
            for name, since in closed.items()
        )

    def advise(self, situation: Situation) -> Advice:
        growth = {}
        if self.by == "growth":
            may_close = self.areas or [name for name in situation.areas if name != REST]
            growth = {name: self._growth(situation.areas[name], situation) for name in may_close}
            closures = self._closures_by_growth(situation, growth)
        else:
            closures = self._closures_by_size(situation)
        advice = self._quota.advise(situation)
        return Advice(
            advice.catch,
            closures=(*advice.closures, *closures),
            details={**advice.details, **{f"growth:{name}": rise for name, rise in growth.items()}},
            tows=advice.tows,
            areas=advice.areas,
            closed_catch=self.closed_catch
            or ("forgone" if self._weighs_areas else advice.closed_catch),
        )
