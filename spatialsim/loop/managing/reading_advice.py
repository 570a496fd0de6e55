"""Whatever form a rule gives its advice in, as amounts for the operating model's fleets."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.contracts.advice import Advice, AreaView, Situation
from spatialsim.contracts.areas import Area
from spatialsim.contracts.models import check_closure
from spatialsim.errors import PluginError
from spatialsim.loop.managing.stock_data import StockData
from spatialsim.loop.path import apportionment
from spatialsim.loop.path.orders import CATCH, TOWS
from spatialsim.loop.planning.plan import Plan
from spatialsim.loop.plugins.answers import checked_advice, scalars
from spatialsim.loop.seeing.area_data import cut_up
from spatialsim.scenario.closures import Closure

AGREE = 1e-6  # how nearly a total must be the sum of its areas


class AreaAmounts(NamedTuple):
    """The advice for one area. amounts: [year, fleet, unit], as in Orders. is_by_gear: whether each
    gear has a catch of its own, which may not pass to another."""

    area: Area
    amounts: Array
    is_by_gear: bool


@dataclass(frozen=True)
class FitAdvice:
    """The advice that follows one fit.

    fleet_shares: [fleet], how much of each one's data it had. forgone: the areas whose share of the
    stock is given up while the rule's closures shut them.
    """

    by_area: tuple[AreaAmounts, ...]
    fleet_shares: Array
    closures: tuple[Closure, ...] = ()
    forgone: tuple[tuple[Area, float], ...] = ()
    details: Mapping[str, float | str] = field(default_factory=dict)

    def standing(self, years: int) -> Self:
        """The advice of its last year, standing for this many more."""
        by_area = tuple(
            part._replace(amounts=np.repeat(part.amounts[-1:], years, axis=0))
            for part in self.by_area
        )
        return replace(self, by_area=by_area, details={})


class AdviceReader:
    """Reads the advice that follows one fit. `whole` is the area of all the ground."""

    def __init__(self, plan: Plan, whole: Area, known: StockData, situation: Situation) -> None:
        self._plan = plan
        self._whole = whole
        self._known = known
        self._situation = situation
        self._fleet_shares = np.array(
            [
                sum(assessed.sources.get(fleet.name, 0) for assessed in situation.data.fleets)
                for fleet in known.regional.fleets
            ]
        )

    def _amounts(self, advice: Advice, area: Area, situation: Situation) -> AreaAmounts:
        """A total is shared among fleets as their recent catches were."""
        known = self._known
        years = self._plan.keys.apportionment.years
        original = known.in_open_years(known.of(area).by_region)
        gears = np.array([fleet.gear for fleet in original.fleets])
        amounts = np.full((len(situation.years), len(gears), 2), np.nan)
        recent = apportionment.catch_history(original, years)

        def enter(by_gear: Mapping[str, Array], unit: int) -> None:
            for gear, total in by_gear.items():
                weights = recent[gears == gear]
                shares = ratio(weights, weights.sum(), 1 / len(weights))
                amounts[:, gears == gear, unit] = np.outer(total, shares)

        enter(advice.tows, TOWS)
        if isinstance(advice.catch, Mapping):
            enter(advice.catch, CATCH)
        elif (catch := advice.catch) is not None:
            if catch.shape[1] == 1:
                lately = apportionment.catch_history(known.in_open_years(situation.data), 1)
                catch = catch * lately / lately.sum()
            amounts[..., CATCH] = apportionment.to_original_fleets(
                catch, situation.data, original, years
            )
        inside = [fleet.region in area.region_shares for fleet in known.regional.fleets]
        everywhere = np.full((len(amounts), len(inside), 2), np.nan)
        everywhere[:, inside] = amounts
        return AreaAmounts(area, everywhere, is_by_gear=isinstance(advice.catch, Mapping))

    def _views_of(self, names: list[str]) -> Mapping[str, AreaView]:
        """The situation's own if it has them all, and else those that these names cut out."""
        situation = self._situation
        if set(names) <= situation.areas.keys():
            return situation.areas
        views = self._known.views(replace(situation, areas={}), cut_up(self._plan.design, names))
        for name in names:
            if name not in views:
                raise PluginError(f'"{name}" is not within the ground that this advice is for')
        return views

    def _by_area(self, advice: Any) -> FitAdvice:
        names = list(advice.areas)
        views = self._situation.areas
        if set(names) != views.keys():
            views = self._known.views(self._situation, cut_up(self._plan.design, names))
        for name in names:
            if name not in views:
                raise PluginError(f'its advice is for "{name}", which has none of this ground')
        if getattr(advice, "tows", {}):
            raise PluginError("it has both areas and tows of its own; put the tows in the areas")
        by_area = []
        closures = list(advice.closures)
        details = scalars(advice.details)
        for name, view in views.items():
            if name not in advice.areas:
                raise PluginError(f'it has no advice for "{name}"')
            if getattr(advice.areas[name], "areas", {}):
                raise PluginError(f"in {name}, it has areas within areas")
            fleets = self._known.of(view.area).by_region.fleets
            try:
                part = checked_advice(advice.areas[name], view.situation, fleets)
            except PluginError as error:
                raise PluginError(f"in {name}, {error}") from None
            by_area.append(self._amounts(part, view.area, view.situation))
            closures += part.closures
            details |= {f"{key}:{name}": value for key, value in part.details.items()}
            if not np.isnan(first_year := by_area[-1].amounts[0, :, CATCH]).all():
                details[f"advice:{name}"] = float(np.nansum(first_year))
        self._check_total(advice.catch, by_area)
        return FitAdvice(tuple(by_area), self._fleet_shares, tuple(closures), details=details)

    def _check_total(self, catch: Any, by_area: list[AreaAmounts]) -> None:
        if catch is None:
            return
        given = np.reshape(catch, (len(self._situation.years), -1)).sum(axis=1)
        in_areas = np.nansum([part.amounts[..., CATCH] for part in by_area], axis=(0, 2))
        if not np.allclose(given, in_areas, rtol=AGREE):
            raise PluginError(
                f"its catch is {given[0]:g} t, and its areas' is {in_areas[0]:g} t; make them "
                "agree, or give None for the first"
            )

    def _for_the_whole(self, advice: Any) -> FitAdvice:
        checked = checked_advice(advice, self._situation, self._known.regional.fleets)
        is_by_gear = isinstance(checked.catch, Mapping)
        is_a_part = self._plan.keys.structure == "separate" and not self._fleet_shares.all()
        if is_a_part and (checked.tows or is_by_gear):
            raise PluginError("advice by gear is for the whole ground, and this is a part")
        forgone = []
        closed_catch = getattr(advice, "closed_catch", "moved")
        if closed_catch not in ("moved", "forgone"):
            raise PluginError(f'its closed_catch is {closed_catch!r}, not "moved" or "forgone"')
        if closed_catch == "forgone" and checked.closures:
            names = list(dict.fromkeys(n for closure in checked.closures for n in closure.areas))
            forgone = [(view.area, view.share) for view in self._views_of(names).values()]
        return FitAdvice(
            by_area=(self._amounts(checked, self._whole, self._situation),),
            fleet_shares=self._fleet_shares,
            closures=checked.closures,
            forgone=tuple(forgone),
            details=checked.details,
        )

    def read(self, advice: Any) -> FitAdvice:
        """Raises PluginError or InputError for advice that cannot be followed."""
        if not hasattr(advice, "catch"):
            raise PluginError(f"advise returned {type(advice).__name__}, not an Advice")
        found = (
            self._by_area(advice) if getattr(advice, "areas", {}) else self._for_the_whole(advice)
        )
        for closure in found.closures:
            check_closure(self._plan.design, closure)
        return found

    def as_lately(self) -> FitAdvice:
        """The last landings, for when the first advice fails."""
        situation = self._situation
        traits = self._plan.rule_traits

        def last_catch(seen: Situation) -> Advice:
            return Advice(np.full(len(seen.years), seen.last_catch))

        advice = last_catch(situation)
        if traits and traits.advises_by_area and situation.areas:
            by_area = {name: last_catch(view.situation) for name, view in situation.areas.items()}
            advice = Advice(None, areas=by_area)
        return replace(self.read(advice), details={})
