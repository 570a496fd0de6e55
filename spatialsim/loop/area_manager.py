"""A procedure's managed areas through one replicate: what each one's rule sees, and its orders."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.contracts import Advice, AreaView, Design, ManagedArea, OperatingModel, Situation
from spatialsim.data.fishery.cpue import with_cpue
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.step import available, prepare
from spatialsim.loop.answers import checked_advice
from spatialsim.loop.job import Plan
from spatialsim.loop.time_limit import PluginError
from spatialsim.management import apportionment
from spatialsim.management.area_shares import AreaEstimate, stock_shares
from spatialsim.management.implementation import limited
from spatialsim.scenario.closures import Closure


class AreaOrders(NamedTuple):
    """catch: [year, fleet of the operating model], or None for no limit. tows: [year], by gear."""

    area: ManagedArea
    catch: Array | None
    tows: Mapping[str, Array]


def _landings(data: FisheryData) -> float:
    return sum(apportionment.recent(fleet, 1) for fleet in data.fleets)


class AreaManager:
    def __init__(self, design: Design, plan: Plan) -> None:
        self._design, self._keys, self._areas = design, plan.keys, plan.areas
        self._step = plan.keys.data.model_copy(update={"other_deaths": "hidden"})  # just landings
        self._catch: dict[tuple[str, int], float] = {}  # as ordered, by area and year
        self._last_catch: dict[str, float] = {}  # before any closure took it away
        self._last_tows: dict[tuple[str, str], float] = {}

    def _data(self, model: OperatingModel, area: ManagedArea, whole: Situation) -> FisheryData:
        """For an area that is not a region, with the procedure's lag, surveys and index."""
        step, regional = self._step, whole.regional_data
        told = self._keys.told.efficiency_factor
        data = available(model.observations_in(whole.stock, area), step)
        surveys = tuple(
            replace(survey, efficiency=survey.efficiency and told * survey.efficiency)
            for survey in data.surveys
            if survey.gear not in step.drop_surveys
        )
        told_biology = regional.size_biology
        if told_biology and data.size_biology:
            told_biology = replace(told_biology, weight=data.size_biology.weight)
        data = replace(data, surveys=surveys, size_biology=told_biology)
        return with_cpue(data, step.index) if step.index.endswith("cpue") else data

    def situation(self, model: OperatingModel, whole: Situation) -> Situation:
        """With a view of each area that lies in the assessed ground."""
        assessed = {name for region in whole.data.regions for name in whole.data.sources(region)}
        regions = {}
        if any(area.is_region for area in self._areas.values()):
            regions = prepare(whole.regional_data, self._step, "separate")
        found = {
            name: (area, regions[area.name] if area.is_region else self._data(model, area, whole))
            for name, area in self._areas.items()
            if set(area.region_shares) <= assessed
        }
        shares = stock_shares(found, whole.estimate, whole.data, years=1)
        views = {}
        for name, (area, data) in found.items():
            known, estimate = _landings(data), whole.estimate
            self._last_catch.setdefault(name, known)
            for logbook in data.logbooks:
                self._last_tows.setdefault((name, logbook.gear), float(logbook.tows[-1].sum()))
            if len(found) == 1:
                data, shares[name] = whole.data, 1.0
            elif estimate is not None:
                estimate = AreaEstimate.of(estimate, whole.data, shares[name])
            has_own_series = area.places is not None and not area.is_region and len(found) > 1
            lagged = range(data.years[-1] + 1, whole.years[0])
            situation = replace(
                whole,
                estimate=estimate,
                data=data,
                regional_data=data if has_own_series else whole.regional_data,
                catch_since=tuple(self._catch.get((name, year), known) for year in lagged),
                last_catch=self._last_catch[name],
            )
            views[name] = AreaView(area, situation, shares[name])
        return replace(whole, areas=views)

    def checked(self, advice: Advice, whole: Situation) -> Advice:
        """Each area's catch is given by the operating model's fleets. The total counts an area that
        has no catch limit at its last landings."""
        by_area, total = {}, np.zeros(len(whole.years))
        closures, details = list(advice.closures), dict(advice.details)
        for name, view in whole.areas.items():
            data = view.situation.data
            try:
                area_advice = checked_advice(
                    advice.areas[name], view.situation, apportionment.catch_history(data, 1)
                )
            except PluginError as error:
                raise PluginError(f"in {name}, {error}") from None
            total += _landings(data) if area_advice.catch is None else area_advice.catch.sum(axis=1)
            closures += area_advice.closures
            details |= {f"{key}:{name}": value for key, value in area_advice.details.items()}
            catch = area_advice.catch
            if catch is not None:
                details[f"advice:{name}"], years = (
                    float(catch[0].sum()),
                    self._keys.apportionment.years,
                )
                catch = apportionment.to_original_fleets(catch, data, whole.regional_data, years)
            by_area[name] = Advice(catch, tows=area_advice.tows)
        return Advice(total[:, None], tuple(closures), details, areas=by_area)

    def as_lately(self, whole: Situation) -> Advice:
        """Each area's last landings, for when the first advice fails."""
        years = len(whole.years)
        by_area = {
            name: Advice(np.full(years, _landings(view.situation.data)))
            for name, view in whole.areas.items()
        }
        return replace(self.checked(Advice(None, areas=by_area), whole), details={})

    def orders(
        self,
        name: str,
        advice: Advice,
        data: FisheryData,
        closures: Sequence[Closure],
        years: Array,
    ) -> AreaOrders:
        """Within the limits on change. What is closed to a fleet is forgone, and does not count as
        a change."""
        area, catch = self._areas[name], None if advice.catch is None else advice.catch.copy()
        tows = {gear: gear_tows.copy() for gear, gear_tows in advice.tows.items()}
        for n, year in enumerate(years.tolist()):
            is_open = [
                not self._design.is_closed(fleet, closures, year, area) for fleet in data.fleets
            ]
            if catch is not None:
                advised = catch[n].sum()
                allowed = limited(advised, self._last_catch[name], self._keys)
                weights = catch[n] if advised else _shares_of(area, data)
                catch[n] = allowed * weights / weights.sum() * is_open
                self._last_catch[name], self._catch[name, year] = allowed, catch[n].sum()
            open_gears = {
                fleet.gear for fleet, may in zip(data.fleets, is_open, strict=True) if may
            }
            for gear, effort in tows.items():
                allowed = limited(effort[n], self._last_tows[name, gear], self._keys)
                self._last_tows[name, gear], effort[n] = allowed, allowed * (gear in open_gears)
        return AreaOrders(area, catch, tows)


def _shares_of(area: ManagedArea, data: FisheryData) -> Array:
    """[fleet], by the area's ground in its region."""
    return np.array([area.region_shares.get(fleet.region, 0.0) for fleet in data.fleets])
