"""A year's orders as the quotas that the fleets try to take, and the books of both."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from spatialsim.arrays import Array
from spatialsim.contracts import AreaQuota, Quotas
from spatialsim.loop.area_manager import AreaOrders
from spatialsim.loop.job import Plan
from spatialsim.loop.manager import Orders
from spatialsim.management.implementation import implemented
from spatialsim.scenario.section import ALL
from spatialsim.streams import Streams

Key = tuple[int, str, str]  # year, stock and region


class QuotaBooks:
    """`advice` and `quota` are tonnes, before and after implementation error. They are NaN for a
    region, and for the whole, if any of its ground has no limit on the catch."""

    def __init__(self, plan: Plan, streams: Streams) -> None:
        self._plan, self._streams = plan, streams
        self._is_shared = plan.keys.apportionment.by == "none"
        self.advice: dict[Key, float] = defaultdict(float)
        self.quota: dict[Key, float] = defaultdict(float)

    def quotas(self, orders: Mapping[str, Orders], ahead: int, year: int) -> Quotas:
        """For a year that is so far into each stock's orders."""
        added = [closure for order in orders.values() for closure in order.closures]
        return Quotas(
            catch={
                stock: self._catch(order.catch[ahead], stock, year)
                for stock, order in orders.items()
                if order.catch is not None
            },
            shared=self._is_shared,
            closures=(*self._plan.keys.closures, *added),
            tows={
                stock: self._tows(order.tows, ahead, stock, year)
                for stock, order in orders.items()
                if order.tows
            },
            areas={
                stock: [self._in_area(area, ahead, stock, year) for area in order.areas]
                for stock, order in orders.items()
                if order.areas
            },
        )

    def _catch(self, advised: Array, stock: str, year: int, *area: str) -> Array:
        """[fleet]"""
        random = self._streams("implementation", stock, year, *area)
        quotas = implemented(advised, self._plan.keys.implementation, random)
        for (_, region), advised_catch, quota in zip(
            self._plan.fleets[stock], advised, quotas, strict=True
        ):
            for name in (ALL,) if self._is_shared else (region, ALL):
                self.advice[year, stock, name] += advised_catch
                self.quota[year, stock, name] += quota
        return quotas

    def _tows(
        self, advised: Mapping[str, Array], ahead: int, stock: str, year: int, *area: str
    ) -> dict[str, float]:
        """By gear."""
        tows = np.array([advised_catch[ahead] for advised_catch in advised.values()])
        random = self._streams("effort", stock, year, *area)
        made = implemented(tows, self._plan.keys.implementation, random)
        return dict(zip(advised, made.tolist(), strict=True))

    def _in_area(self, orders: AreaOrders, ahead: int, stock: str, year: int) -> AreaQuota:
        area, catch = orders.area, defaultdict[str, float](float)
        assert area.places is not None
        tows = self._tows(orders.tows, ahead, stock, year, area.name)
        if orders.catch is not None:
            quotas = self._catch(orders.catch[ahead], stock, year, area.name)
            for (gear, _), quota in zip(self._plan.fleets[stock], quotas.tolist(), strict=True):
                catch[gear] += quota
        if orders.catch is None or len(area.region_shares) > 1:
            # A quota that spans regions may be taken in any of them.
            for name in (*area.region_shares, *[ALL] * (orders.catch is None)):
                self.advice[year, stock, name] = self.quota[year, stock, name] = np.nan
        return AreaQuota(area.places, dict(catch), tows)
