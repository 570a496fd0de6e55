"""What a procedure knows of one stock as it comes to give advice."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from spatialsim.arrays import Array
from spatialsim.contracts.advice import AreaView, Situation
from spatialsim.contracts.areas import Area
from spatialsim.contracts.estimates import standard
from spatialsim.contracts.models import Mapped, OperatingModel
from spatialsim.data.fishery.records import FisheryData
from spatialsim.loop.managing.memory import Memory, ground_of
from spatialsim.loop.path import apportionment
from spatialsim.loop.seeing.area_data import AreaData, assessed_regions
from spatialsim.loop.seeing.area_estimates import AreaEstimate, stock_shares
from spatialsim.scenario.management.procedure import DataStep


class StockData:
    """The data on one stock. observed: all that the operating model has recorded. regional: the
    same as the procedure has them, before any pooling."""

    def __init__(
        self,
        model: OperatingModel,
        stock: str,
        *,
        observed: FisheryData,
        regional: FisheryData,
        step: DataStep,
        memory: Memory,
    ) -> None:
        self.observed = observed
        self.regional = regional
        self._step = step
        self._memory = memory
        self._portions_in = partial(model.portions_in, stock) if isinstance(model, Mapped) else None
        self._areas: dict[tuple[str, float], AreaData] = {}

    def of(self, area: Area) -> AreaData:
        if (key := ground_of(area)) not in self._areas:
            self._areas[key] = AreaData(area, self.regional, self._step, self._portions_in)
        return self._areas[key]

    def in_open_years(self, data: FisheryData) -> FisheryData:
        return apportionment.in_open_years(data, self._memory.closed_years)

    def by_fleet(self, area: Area, values: Sequence[float] | Array) -> Array:
        """Values [..., an area's fleet] as [..., the operating model's fleet], with zero for the
        others."""
        inside = [fleet.region in area.region_shares for fleet in self.regional.fleets]
        found = np.zeros((*np.shape(values)[:-1], len(inside)))
        found[..., inside] = values
        return found

    def landings(self, area: Area) -> Array:
        """The last that are known: [fleet]."""
        fleets = self.of(area).by_region.fleets
        return self.by_fleet(area, [apportionment.recent(fleet, 1) for fleet in fleets])

    def tows(self, area: Area) -> Array:
        """Last year's: [fleet], with each gear's shared equally."""
        portions = self.of(area).portions
        fleets = self.of(area).by_region.fleets
        logbooks = portions.logbooks if portions else ()
        by_gear = {book.gear: book.effort[-1] for book in logbooks if book.effort is not None}
        gears = [fleet.gear for fleet in fleets]
        return self.by_fleet(area, [by_gear.get(gear, 0) / gears.count(gear) for gear in gears])

    def views(self, whole: Situation, areas: Mapping[str, Area]) -> dict[str, AreaView]:
        """The views of those of these areas that lie in the ground of one fit."""
        assessed = assessed_regions(whole.data)
        inside = {
            name: self.of(area)
            for name, area in areas.items()
            if set(area.region_shares) <= assessed
        }
        if len(inside) <= 1:
            return {name: AreaView(seen.area, whole, 1.0) for name, seen in inside.items()}
        shares = stock_shares(inside, whole.estimate, whole.data)
        # What an area cannot take is forgone later, so its estimate must not allow for closures.
        open_estimate = whole.estimate and standard(whole.estimate).with_all_ground_open()
        views = {}
        for name, seen in inside.items():
            estimate = open_estimate and AreaEstimate.of(
                open_estimate, whole.data, shares[name], whole.diagnostics
            )
            since, last = self._memory.of(ground_of(seen.area)).catches(seen.pooled, whole.years)
            situation = replace(
                whole,
                estimate=estimate,
                data=seen.pooled,
                regional_data=seen.before_pooling,
                catch_since=since,
                last_catch=last,
            )
            views[name] = AreaView(seen.area, situation, shares[name])
        return views
