"""A year's orders as the quotas that an operating model takes, and the books of both."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from spatialsim.arrays import Array
from spatialsim.contracts.areas import Area
from spatialsim.contracts.models import AreaQuota, Quotas
from spatialsim.loop.path.orders import CATCH, TOWS, UNITS, FleetName, Orders, OrderStages
from spatialsim.scenario.management.procedure import InSeason, Procedure
from spatialsim.scenario.section import ALL

Key = tuple[int, str, str]  # year, stock and region
COLUMNS = "year", "stock", "area", "fleet", "region", "unit", *OrderStages._fields
PLACES = 6  # shares of a whole number of tows must add up to it again


def _by_gear(amounts: Array, fleets: tuple[FleetName, ...]) -> dict[str, float]:
    """The totals of those that are limited, from amounts [fleet]."""
    totals: dict[str, float] = defaultdict(float)
    for fleet, amount in zip(fleets, amounts.tolist(), strict=True):
        if not np.isnan(amount):
            totals[fleet.gear] += amount
    return dict(totals)


def _tows_by_gear(amounts: Array, fleets: tuple[FleetName, ...]) -> dict[str, float]:
    return {gear: round(tows, PLACES) for gear, tows in _by_gear(amounts, fleets).items()}


def _area_quota(name: str, places: Array | None, amounts: Array, orders: Orders) -> AreaQuota:
    """One area's quota. amounts: [fleet, unit]."""
    assert places is not None
    catch = _by_gear(amounts[:, CATCH], orders.fleets)
    return AreaQuota(places, catch, _tows_by_gear(amounts[:, TOWS], orders.fleets), name)


class QuotaBooks:
    """`advice` and `quota` are tonnes, before and after implementation error. They are NaN for a
    region, and for the whole, if any of its ground has no limit on the catch."""

    def __init__(self, keys: Procedure, regions: Mapping[str, Area]) -> None:
        self._keys = keys
        self._regions = regions
        self._is_shared = keys.apportionment.by == "none"
        self._is_watched = keys.in_season != InSeason()
        self._rows: list[tuple[Any, ...]] = []
        self.advice: dict[Key, float] = defaultdict(float)
        self.quota: dict[Key, float] = defaultdict(float)

    def _is_by_region(self, area: Area, unit: int) -> bool:
        """Says whether each fleet is held to its own amount. If not, a gear may take its total
        anywhere in the area."""
        if area.is_region or area.places is None:
            return True
        if area.name != ALL:
            return False
        return not (self._keys.apportionment.is_as_advised if unit == TOWS else self._is_shared)

    def quotas(self, paths: Mapping[str, OrderStages | None], ahead: int) -> Quotas:
        """The quotas for a year that is so far into each stock's orders."""
        catch = {}
        tows = {}
        areas = {}
        closures = list(self._keys.closures)
        for stock, path in paths.items():
            if path is None:
                continue
            self._enter(stock, path, ahead)
            orders = path.implementation
            amounts = orders.amounts[ahead]
            closures += orders.closures
            if in_areas := self._in_areas(orders, amounts):
                areas[stock] = in_areas
                continue
            has_a_limit = orders.is_limited[..., CATCH].any(axis=0)
            if has_a_limit.any():
                catch[stock] = np.where(has_a_limit, np.nansum(amounts[..., CATCH], axis=0), np.inf)
            if by_gear := _tows_by_gear(amounts[0, :, TOWS], orders.fleets):
                tows[stock] = by_gear
        return Quotas(catch, self._is_shared, tuple(closures), tows, areas)

    def _in_areas(self, orders: Orders, amounts: Array) -> list[AreaQuota]:
        """The quotas by area, or none if a catch for each fleet, and tows for the whole ground, can
        say it all."""
        first = orders.areas[0]
        has_tows = orders.is_limited[..., TOWS].any()
        if [area.name for area in orders.areas] == [ALL]:
            if first.is_region or not (has_tows and self._is_by_region(first, TOWS)):
                return []
            homes = np.array([fleet.region for fleet in orders.fleets])[:, None]
            return [
                _area_quota(
                    name, region.places, np.where(homes == name, amounts[0], np.nan), orders
                )
                for name, region in self._regions.items()
            ]
        are_regions = all(area.is_region for area in orders.areas) and not self._is_shared
        are_regions = are_regions and not (
            self._is_watched and any(area.name not in self._regions for area in orders.areas)
        )
        if first.places is None or (are_regions and not has_tows):
            return []
        masks: list[Any] = [area.places for area in orders.areas if area.name != ALL]
        named = np.any(masks, axis=0)
        return [
            _area_quota(area.name, ~named if area.name == ALL else area.places, in_area, orders)
            for area, in_area in zip(orders.areas, amounts, strict=True)
        ]

    def _enter(self, stock: str, path: OrderStages, ahead: int) -> None:
        orders = path.implementation
        year = int(path.rule.years[ahead])
        stages = np.stack([stage.amounts[ahead] for stage in path], axis=-1)
        for area, amounts in zip(orders.areas, stages, strict=True):
            self._rows += [(year, stock, *row) for row in self._rows_of(area, orders, amounts)]
            is_by_region = self._is_by_region(area, CATCH)
            for fleet, (*_, advice, quota) in zip(
                orders.fleets, amounts[:, CATCH].tolist(), strict=True
            ):
                if fleet.region not in area.region_shares:
                    continue
                self.advice[year, stock, ALL] += advice
                self.quota[year, stock, ALL] += quota
                is_known = is_by_region or len(area.region_shares) == 1
                self.advice[year, stock, fleet.region] += advice if is_known else np.nan
                self.quota[year, stock, fleet.region] += quota if is_known else np.nan

    def _rows_of(self, area: Area, orders: Orders, amounts: Array) -> Iterator[tuple[Any, ...]]:
        """One area's rows of advice.csv. amounts: [fleet, unit, stage]."""
        for unit, unit_name in enumerate(UNITS):
            is_by_region = self._is_by_region(area, unit)
            totals: dict[tuple[str, str], Array] = {}
            for fleet, stages in zip(orders.fleets, amounts[:, unit], strict=True):
                if not np.isnan(stages[0]):
                    who = fleet.gear, fleet.region if is_by_region else ALL
                    totals[who] = totals.get(who, 0) + stages
            for who, stages in totals.items():
                yield area.name, *who, unit_name, *stages.tolist()

    def table(self) -> dict[str, tuple[Any, ...]]:
        """The columns of advice.csv, or none if no rule has advised."""
        return dict(zip(COLUMNS, zip(*self._rows, strict=True), strict=False))
