"""The advice of a stock's fits as one set of orders, taken through every stage."""

from collections.abc import Mapping, Sequence

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.contracts.areas import Area
from spatialsim.contracts.models import Closable, Design
from spatialsim.data.fishery.records import DataSeries
from spatialsim.loop.managing.memory import Memory, ground_of
from spatialsim.loop.managing.reading_advice import AreaAmounts, FitAdvice
from spatialsim.loop.managing.stock_data import StockData
from spatialsim.loop.path import apportionment, stages
from spatialsim.loop.path.orders import CATCH, FleetName, Orders, OrderStages
from spatialsim.loop.planning.plan import Plan
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.section import ALL


def open_fleets(
    design: Design, fleets: Sequence[DataSeries], closures: Sequence[Closure], year: int, area: Area
) -> Array:
    """Says whether each fleet may fish in an area, under the scenario's closures and these."""
    inside = [fleet.region in area.region_shares for fleet in fleets]
    if not isinstance(design, Closable):
        return np.array(inside)
    return np.array(
        [
            is_inside and not design.is_closed(fleet, closures, year, area)
            for fleet, is_inside in zip(fleets, inside, strict=True)
        ]
    )


def _joined(parts: list[AreaAmounts]) -> AreaAmounts:
    """Separate fits each advise for their own fleets of the whole ground."""
    amounts = np.array([part.amounts for part in parts])
    total = np.where(np.isnan(amounts).all(axis=0), np.nan, np.nansum(amounts, axis=0))
    return parts[0]._replace(amounts=total)


class Ordering:
    """Makes the orders for one stock and one assessment year. `advised` is by the name of the
    fit."""

    def __init__(
        self, plan: Plan, known: StockData, advised: Mapping[str, FitAdvice], years: Array
    ) -> None:
        self._plan = plan
        self._known = known
        self._advised = advised
        self._years = years
        self._fleets = known.regional.fleets
        self._orders = self._as_advised()
        self._landings = np.array([known.landings(area) for area in self._orders.areas])

    def _as_advised(self) -> Orders:
        by_name: dict[str, list[AreaAmounts]] = {}
        for advice in self._advised.values():
            for part in advice.by_area:
                by_name.setdefault(part.area.name, []).append(part)
        parts = [_joined(parts) for parts in by_name.values()]
        return Orders(
            years=self._years,
            areas=tuple(part.area for part in parts),
            fleets=tuple(FleetName(f.name, f.gear, f.region) for f in self._fleets),
            amounts=np.stack([part.amounts for part in parts], axis=1),
            pools=np.array([self._pools(part) for part in parts]),
            closures=tuple(c for advice in self._advised.values() for c in advice.closures),
        )

    def _pools(self, part: AreaAmounts) -> Array:
        """The pools within which advice may move [fleet, unit]. Effort stays with its gear. So does
        a catch, unless it is one total for the whole ground; and the catch of a separate fit stays
        in that fit's ground."""
        names = [fleet.gear for fleet in self._fleets]
        gears = np.array([names.index(name) for name in names])
        catch = gears if part.is_by_gear or part.area.name != ALL else 0 * gears
        if len(self._advised) > 1 and self._plan.keys.apportionment.by == "assessment":
            fits = np.argmax([advice.fleet_shares for advice in self._advised.values()], axis=0)
            catch = gears + len(gears) * fits
        return np.column_stack([catch, gears])

    def _is_open(self, closures: Sequence[Closure], area: Area) -> Array:
        """A mask of the fleets that may fish [year, fleet]."""
        design = self._plan.design
        years = self._years.tolist()
        return np.array([open_fleets(design, self._fleets, closures, year, area) for year in years])

    def _open_share(self) -> Array:
        """The share [year, area, fleet] that is left once the rule has forgone the stock in the
        areas that it shuts to a fleet's gear. Ground that was closed without it is not counted
        again."""
        orders = self._orders
        standing = self._plan.keys.closures
        same_gear = orders.gears[:, None] == orders.gears
        forgone = np.zeros((len(self._years), len(self._fleets)))
        for advice in self._advised.values():
            for area, share in advice.forgone:
                was_open = self._is_open(standing, area) @ same_gear
                is_open = self._is_open((*standing, *advice.closures), area) @ same_gear
                forgone += share * (was_open & ~is_open) * self._may_share(advice)
        is_whole = np.array([area.name == ALL for area in orders.areas])
        return np.asarray(np.maximum(1 - forgone[:, None] * is_whole[:, None], 0))

    def _may_share(self, *advised: FitAdvice) -> Array:
        """Says whether each fleet may have a share. One that no fit had gets a share only from an
        apportionment that overrules."""
        is_assessed = np.any([advice.fleet_shares for advice in advised], axis=0)
        if len(advised) < len(self._advised):
            return np.asarray(is_assessed)
        return np.asarray(is_assessed | (not self._plan.keys.apportionment.is_as_advised))

    def _usual(self, area: Area) -> Array:
        """Shares [fleet], by the apportionment."""
        data = self._known.in_open_years(self._known.of(area).by_region)
        shares = apportionment.fleet_shares(self._plan.keys.apportionment, data)
        return self._known.by_fleet(area, shares)

    def _before(self, memory: Memory, may_share: Array) -> Array:
        """Last year's advice [area, fleet, unit]; or where it had none, what was taken."""
        found = []
        for area, landings in zip(self._orders.areas, self._landings, strict=True):
            taken = np.column_stack([landings * may_share, self._known.tows(area)])
            advised = memory.of(ground_of(area)).amounts.get(self._years[0] - 1, taken)
            found.append(np.where(np.isnan(advised), taken, advised))
        return np.array(found)

    def path(self, memory: Memory, random: stages.Random) -> OrderStages:
        keys = self._plan.keys
        advised = self._orders
        may_share = self._may_share(*self._advised.values())
        closures = (*keys.closures, *advised.closures)
        is_open = np.stack([self._is_open(closures, area) for area in advised.areas], axis=1)
        has_limits = keys.max_increase is not None or keys.max_decrease is not None
        usual = np.zeros(self._landings.shape)
        if has_limits or not keys.apportionment.is_as_advised:
            usual += [self._usual(area) * may_share for area in advised.areas]

        limited = advised
        if has_limits:
            before = self._before(memory, may_share)
            limited = stages.limit_on_change(advised, keys, before=before, usual=usual)
        on_open_ground = stages.closed_ground(
            limited, is_open=is_open & may_share, open_share=self._open_share()
        )
        shared = stages.shares(
            on_open_ground,
            is_open=is_open & may_share,
            weights=None if keys.apportionment.is_as_advised else usual,
            unadvised=self._landings * (is_open & ~may_share),
        )
        implemented = stages.implementation(shared, keys.implementation, random)
        path = OrderStages(advised, limited, on_open_ground, shared, implemented)
        self._remember(path, memory)
        return path

    def _tonnes(self, orders: Orders) -> Array:
        """The orders in tonnes [year, area, fleet]. A fleet with no limit on its catch counts at
        its last landings."""
        catch = orders.amounts[..., CATCH]
        return np.where(np.isnan(catch), self._landings, catch)

    def _parts_of(self, advice: FitAdvice) -> Array:
        """One fit's share of the orders: [year, area, fleet]."""
        names = [area.name for area in self._orders.areas]
        total = self._orders.amounts[..., CATCH]
        parts = np.zeros(total.shape)
        for part in advice.by_area:
            n = names.index(part.area.name)
            is_shared = part.area.name == ALL and len(self._advised) > 1
            own = ratio(part.amounts[..., CATCH], total[:, n], advice.fleet_shares)
            parts[:, n] = own if is_shared else 1
        return parts

    def _remember(self, path: OrderStages, memory: Memory) -> None:
        years = self._years.tolist()
        advised = self._tonnes(path.limit_on_change)
        allowed = self._tonnes(path.closed_ground)
        is_a_limit = np.asarray(path.rule.is_limited[..., CATCH].any(axis=1))
        for n, area in enumerate(path.rule.areas):
            past = memory.of(ground_of(area))
            past.amounts |= zip(years, path.limit_on_change.amounts[:, n], strict=True)
            if is_a_limit[n]:
                past.advised |= zip(years, advised[:, n].sum(axis=1).tolist(), strict=True)
                past.allowed |= zip(years, allowed[:, n].sum(axis=1).tolist(), strict=True)
        for name, advice in self._advised.items() if is_a_limit.any() else ():
            past = memory.of(name)
            parts = self._parts_of(advice)
            past.advised |= zip(years, (parts * advised).sum(axis=(1, 2)).tolist(), strict=True)
            past.allowed |= zip(years, (parts * allowed).sum(axis=(1, 2)).tolist(), strict=True)

    def first_total(self, advice: FitAdvice) -> float:
        """The tonnes that one fit's rule advised for the first year; or NaN if it set no catch."""
        if not self._orders.is_limited[..., CATCH].any():
            return np.nan
        return float((self._parts_of(advice) * self._tonnes(self._orders))[0].sum())
