"""One procedure managing one stock through one replicate."""

import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.perfect import PerfectKnowledge
from spatialsim.contracts import Advice, Estimate, OperatingModel, Situation
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.step import available, prepare
from spatialsim.loop.answers import FIT_COLUMNS, QUANTITIES, checked_advice, checked_estimate
from spatialsim.loop.area_manager import AreaManager, AreaOrders
from spatialsim.loop.area_plans import has_own_quotas
from spatialsim.loop.diagnostics import as_adjusted, diagnosed
from spatialsim.loop.external import External
from spatialsim.loop.job import Job, Plan
from spatialsim.loop.time_limit import PluginError, caught, guarded
from spatialsim.management import apportionment
from spatialsim.management.implementation import limited
from spatialsim.management.misspecification import as_told
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.management.procedure import FitDiagnostics
from spatialsim.scenario.section import ALL

Answer = TypeVar("Answer")


class Orders(NamedTuple):
    """catch: [year, fleet], or None for no limit. tows: [year], by gear. areas: in place of
    those, the orders for each managed area."""

    catch: Array | None
    closures: tuple[Closure, ...]
    tows: Mapping[str, Array]
    areas: tuple[AreaOrders, ...] = ()


@dataclass
class Area:
    """What one assessed area remembers between assessments. `advised` is total catch by year."""

    assessment: Any
    rule: Any
    estimate: Estimate | None = None
    advice: Advice | None = None
    advised: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Fit:
    """A converged fit, for the comparison with the truth."""

    stock: str
    area: str
    year: int
    data: FisheryData
    estimate: Estimate
    is_perfect: bool
    areas: int


class Manager:
    """`records` are the rows of fits.csv. A failed assessment or rule leaves the last advice in
    force."""

    def __init__(self, job: Job, plan: Plan, stock: str, replicate: int) -> None:
        self._replicate = replicate
        self._last_tows: dict[str, float] = {}
        self._job, self._plan, self._keys, self.stock = job, plan, plan.keys, stock
        self._areas: dict[str, Area] = {}
        self._last_total: float | None = None
        self._index: Any = None
        self._perfect = isinstance(plan.assessment and plan.assessment.build(), PerfectKnowledge)
        self._by_area = AreaManager(job.design, plan)
        self._has_own_quotas = bool(plan.rule) and has_own_quotas(plan.rule and plan.rule.build())
        self._closed_years: dict[str, set[int]] = {}
        self._programs: list[External] = []
        self.records: list[dict[str, Any]] = []
        self.fits: list[Fit] = []

    def _area(self, name: str) -> Area:
        if name not in self._areas:
            rule = self._plan.rule and self._plan.rule.build(self._programs)
            self._areas[name] = Area(self._new_assessment(), rule)
        return self._areas[name]

    def _new_assessment(self) -> Any:
        plan = self._plan
        assessment: Any = plan.assessment and plan.assessment.build()
        if hasattr(assessment, "reserve_years"):
            assessment.reserve_years(plan.longest_series(self._job.scenario.years))
        return assessment

    def advise(self, model: OperatingModel, years: Array) -> Orders:
        """Assess, and give the orders for these years, which are none if there is no rule."""
        keys, observed = self._keys, model.observations(self.stock)
        if not self._areas:
            for year in observed.years.tolist():
                self._note_closures(observed, (), year)
        if self._plan.assessment and not self._perfect:
            observed = self._job.design.with_closures_ahead(observed, keys.closures, model.year)
        told = as_told(available(observed, keys.data), keys.told, self.stock)
        regional, step = self._with_index(told, model.year - 1), keys.data
        if not self._plan.assessment:  # a rule on its own works in landings
            step = step.model_copy(update={"other_deaths": "hidden"})
        areas = {ALL: observed} if self._perfect else prepare(regional, step, keys.structure)
        catch, covered = (
            np.zeros((len(years), len(observed.fleets))),
            np.zeros(len(observed.fleets), bool),
        )
        closures: list[Closure] = []
        tows: dict[str, Array] = {}
        self._area_count = len(areas)
        advised = {
            name: self._assess(model, name, data, regional, years) for name, data in areas.items()
        }
        if self._has_own_quotas and len(years):
            return self._area_orders(
                [stock_advice for stock_advice in advised.values() if stock_advice], regional, years
            )
        for name, data in areas.items():
            advice = advised[name]
            if advice and advice.catch is None:
                return Orders(None, advice.closures, self._limited_tows(advice.tows, observed))
            if advice and advice.catch is not None:
                tows = self._limited_tows(advice.tows, observed)
                catch += apportionment.to_original_fleets(
                    advice.catch, data, self._in_open_years(regional), keys.apportionment.years
                )
                covered |= [
                    any(f.name in fleet.sources for fleet in data.fleets) for f in regional.fleets
                ]
                closures += advice.closures
        if not (self._plan.rule and len(years)):
            return Orders(None, (), {})
        return Orders(
            self._shared_out(catch, covered, regional, closures, years), tuple(closures), tows
        )

    def _note_closures(self, data: FisheryData, closures: Sequence[Closure], year: int) -> Array:
        """Whether each of the operating model's fleets may fish, if a procedure adds these."""
        is_closed = [self._job.design.is_closed(fleet, closures, year) for fleet in data.fleets]
        for fleet in itertools.compress(data.fleets, is_closed):
            self._closed_years.setdefault(fleet.name, set()).add(year)
        return ~np.array(is_closed, bool)

    def _in_open_years(self, data: FisheryData) -> FisheryData:
        return apportionment.in_open_years(data, self._closed_years)

    def _area_orders(self, advised: list[Advice], data: FisheryData, years: Array) -> Orders:
        """Catches for whole regions are ordinary quotas, which either operating model takes."""
        closures = tuple(closure for advice in advised for closure in advice.closures)
        by_area = {
            name: area_advice for advice in advised for name, area_advice in advice.areas.items()
        }
        orders = tuple(
            self._by_area.orders(
                name, by_area[name], data, (*self._keys.closures, *closures), years
            )
            for name in self._plan.areas
        )
        catches = [order.catch for order in orders if order.catch is not None and not order.tows]
        if len(catches) == len(orders) and all(
            order.area.is_region or order.area.places is None for order in orders
        ):
            return Orders(np.sum(catches, axis=0), closures, {})
        return Orders(None, closures, {}, orders)

    def _shared_out(
        self,
        advice: Array,
        is_assessed: Array,
        data: FisheryData,
        closures: list[Closure],
        years: Array,
    ) -> Array:
        """Advice [year, fleet] within its limits on change, and apportioned.

        is_assessed: [fleet]. Unless the apportionment gives it a share, a fleet that the assessment
        left out goes on as it was where it is open. Its catch never passes to the others.
        """
        keys, catch = self._keys, np.zeros(advice.shape)
        recent = np.array([apportionment.recent(fleet, 1) for fleet in data.fleets])
        usual = apportionment.fleet_shares(keys.apportionment, self._in_open_years(data))
        as_assessed = keys.apportionment.by in ("assessment", "none")
        may_share = is_assessed | (not as_assessed)
        has_own_advice = self._area_count > 1 and keys.apportionment.by == "assessment"
        for n, year in enumerate(years.tolist()):
            last = recent @ may_share if self._last_total is None else self._last_total
            advised = advice[n].sum()
            self._last_total = limited(advised, last, keys)
            for area in self._areas.values():
                area.advised[year] *= float(ratio(self._last_total, advised, 1))
            is_open = self._note_closures(data, (*keys.closures, *closures), year)
            weights = (advice[n] if as_assessed and advised else usual) * may_share
            catch[n] = self._last_total * _passed_on(weights, may_share, is_open | has_own_advice)
            catch[n] += recent * (is_open & ~may_share)
        return catch

    def _limited_tows(self, advised: Mapping[str, Array], data: FisheryData) -> dict[str, Array]:
        found = {gear: gear_advice.copy() for gear, gear_advice in advised.items()}
        logged = {
            logbook.gear: float(logbook.effort[-1])
            for logbook in data.logbooks
            if logbook.effort is not None
        }
        for gear, tows in found.items():
            for n in range(len(tows)):
                last = self._last_tows.get(gear, logged[gear])
                tows[n] = self._last_tows[gear] = limited(tows[n], last, self._keys)
        return found

    def _call(self, plugin: Any, call: Callable[[], Answer], area: str, years: Array) -> Answer:
        """A program needs no thread to time it, and nor do our own rules that read only totals."""
        if self._plan.reads_only_totals:
            return caught(call)
        request = {
            "advice_years": years.tolist(),
            "stock": self.stock,
            "area": area,
            "replicate": self._replicate,
            "seed": self._job.scenario.seed,
        }
        for program in [plugin] if isinstance(plugin, External) else self._programs:
            program.brief(self._keys.timeout_seconds, request)
        return call() if isinstance(plugin, External) else guarded(call, self._keys.timeout_seconds)

    def _with_index(self, data: FisheryData, year: int) -> FisheryData:
        """If a geostatistical index fails, that is recorded, and the survey's own is used."""
        if self._keys.data.index != "geostatistical" or self._perfect:
            return data
        from spatialsim.conditioning.index import GeostatisticalIndex

        index = self._index = self._index or GeostatisticalIndex()
        try:
            return guarded(lambda: index.applied_to(data), self._keys.timeout_seconds)
        except PluginError as error:
            failed = {"reason": str(error), "fallback": "design-based index", "seconds": 0.0}
            self.records.append(self._record(year, ALL) | failed | {"method": "geostatistical"})
            return data

    def _record(self, year: int, area: str) -> dict[str, Any]:
        values = year, False, "", "", self.stock, area, *[np.nan] * 5
        return dict(zip(FIT_COLUMNS, values, strict=True))

    def _assess(
        self,
        model: OperatingModel,
        name: str,
        data: FisheryData,
        regional: FisheryData,
        years: Array,
    ) -> Advice | None:
        area, started, year = self._area(name), time.perf_counter(), model.year - 1
        record = self._record(year, name)
        estimate, advice = None, None
        known = apportionment.catch_history(self._in_open_years(data), 1)
        last_known = sum(apportionment.recent(fleet, 1) for fleet in data.fleets)

        def situation_with(estimate: Estimate | None) -> Situation:
            lagged = range(data.years[-1] + 1, years[0])
            since = tuple(area.advised.get(each, last_known) for each in lagged)
            last = area.advised.get(year, last_known)
            whole = Situation(self.stock, estimate, data, regional, years, since, last)
            return self._by_area.situation(model, whole) if self._plan.areas else whole

        try:
            if area.assessment:
                estimate = self._call(
                    area.assessment, lambda: self._fit(model, area, data), name, years
                )
                record |= _summary(estimate)
                if not estimate.converged:
                    raise PluginError(estimate.reason or "the assessment reported no convergence")
                if self._keys.diagnostics != FitDiagnostics():
                    estimate = self._diagnosed(estimate, data, name, years)
                    record |= estimate.diagnostics
                area.estimate = estimate
                self.fits.append(
                    Fit(self.stock, name, year, data, estimate, self._perfect, self._area_count)
                )
            record["converged"] = True
            if area.rule and len(years):
                situation = situation_with(estimate and as_adjusted(estimate))
                advice = self._call(
                    area.rule, lambda: self._rule(area, situation, known), name, years
                )
                record |= advice.details
        except PluginError as error:
            record["reason"] = f"the rule failed: {error}" if record["converged"] else str(error)
            if not area.assessment:  # then the rule is all that could have succeeded
                record["converged"] = False
            record |= {"output": error.output} if error.output else {}
            if area.rule and len(years):
                before = area.advice or Advice(last_known * known[None] / known.sum())
                if self._has_own_quotas and not area.advice:
                    before = self._by_area.as_lately(situation_with(None))
                advice = _standing(before, len(years))
                record["fallback"] = "last advice" if area.advice else "last catch"
        area.advice = advice or area.advice
        if advice and advice.catch is not None:
            area.advised |= dict(
                zip(years.tolist(), advice.catch.sum(axis=1).tolist(), strict=True)
            )
        if area.assessment or record["reason"] or (advice and advice.details):
            advised = area.advised.get(years[0], np.nan) if advice else np.nan
            record["method"] = self._keys.assessment.method if self._keys.assessment else ""
            self.records.append(
                record | {"advice": advised, "seconds": time.perf_counter() - started}
            )
        return advice

    def _diagnosed(
        self, estimate: Estimate, data: FisheryData, area: str, years: Array
    ) -> Estimate:
        """Peels go to an assessment of their own, in case a plug-in remembers its fits."""
        assessment = self._new_assessment()

        def refit(part: FisheryData) -> Estimate:
            def fit() -> Estimate:
                return checked_estimate(assessment.fit(part, estimate), part)

            return self._call(assessment, fit, area, years)

        return diagnosed(estimate, data, self._keys.diagnostics, refit)

    def _fit(self, model: OperatingModel, area: Area, data: FisheryData) -> Estimate:
        if self._perfect:
            estimate = area.assessment.reveal(model, self.stock, data, self._keys)
        else:
            estimate = area.assessment.fit(data, area.estimate)
        return checked_estimate(estimate, data)

    def _rule(self, area: Area, situation: Situation, recent: Array) -> Advice:
        advice = area.rule.advise(situation)
        if self._has_own_quotas:
            advice = self._by_area.checked(advice, situation)
        else:
            advice = checked_advice(advice, situation, recent)
        if advice.tows and self._area_count > 1:
            raise PluginError("tows are for the whole ground, and this is one of several areas")
        for closure in advice.closures:
            self._job.design.check_closure(closure)
        return advice


def _passed_on(weights: Array, may_share: Array, is_open: Array) -> Array:
    """Shares [fleet]. A region that is closed all year passes its own to any that are open."""
    for kept in (weights * is_open, may_share * is_open, weights):
        if kept.any():
            return np.asarray(kept / kept.sum())
    return np.asarray(may_share / may_share.sum())


def _standing(advice: Advice, years: int) -> Advice:
    """Its last year, for this many more."""
    return Advice(
        catch=None if advice.catch is None else np.tile(advice.catch[-1], (years, 1)),
        closures=advice.closures,
        tows={gear: np.full(years, gear_tows[-1]) for gear, gear_tows in advice.tows.items()},
        areas={name: _standing(area_advice, years) for name, area_advice in advice.areas.items()},
    )


def _summary(estimate: Estimate) -> dict[str, float | str]:
    return {**dict.fromkeys(QUANTITIES, np.nan), **estimate.last_year(), **estimate.details}
