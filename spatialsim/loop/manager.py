"""One procedure managing one stock through one replicate."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.perfect import PerfectKnowledge
from spatialsim.contracts import Advice, Estimate, OperatingModel, Situation
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.step import available, prepare
from spatialsim.loop.answers import FIT_COLUMNS, QUANTITIES, checked_advice, checked_estimate
from spatialsim.loop.external import External
from spatialsim.loop.guard import PluginError, guarded
from spatialsim.loop.job import Job, Plan
from spatialsim.management import apportionment
from spatialsim.management.implementation import limited
from spatialsim.management.told import as_told
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.section import ALL

Answer = TypeVar("Answer")


class Orders(NamedTuple):
    """catch: [year, fleet], or None for no limit. tows: [year], by gear."""

    catch: Array | None
    closures: tuple[Closure, ...]
    tows: Mapping[str, Array]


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
        self.records: list[dict[str, Any]] = []
        self.fits: list[Fit] = []

    def _area(self, name: str) -> Area:
        if name not in self._areas:
            plan = self._plan
            area = self._areas[name] = Area(
                plan.assessment and plan.assessment.build(), plan.rule and plan.rule.build()
            )
            if hasattr(area.assessment, "reserve_years"):
                area.assessment.reserve_years(plan.longest_series(self._job.scenario.years))
        return self._areas[name]

    def advise(self, model: OperatingModel, years: Array) -> Orders:
        """Assess, and give the orders for these years, which are none if there is no rule."""
        keys, observed = self._keys, model.observations(self.stock)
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
        for name, data in areas.items():
            advice = self._assess(model, name, data, regional, years)
            if advice and advice.catch is None:
                return Orders(None, advice.closures, self._limited_tows(advice.tows, observed))
            if advice and advice.catch is not None:
                tows = self._limited_tows(advice.tows, observed)
                catch += apportionment.to_original_fleets(
                    advice.catch, data, regional, keys.apportionment.years
                )
                covered |= [
                    any(f.name in own.sources for own in data.fleets) for f in regional.fleets
                ]
                closures += advice.closures
        if not (self._plan.rule and len(years)):
            return Orders(None, (), {})
        return Orders(
            self._shared_out(catch, covered, regional, closures, years), tuple(closures), tows
        )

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
        usual = apportionment.fleet_shares(keys.apportionment, data)
        as_assessed = keys.apportionment.by in ("assessment", "none")
        may_share = is_assessed | (not as_assessed)
        has_own_advice = self._area_count > 1 and keys.apportionment.by == "assessment"
        for n, year in enumerate(years.tolist()):
            last = recent @ may_share if self._last_total is None else self._last_total
            advised = advice[n].sum()
            self._last_total = limited(advised, last, keys)
            for area in self._areas.values():
                area.advised[year] *= float(ratio(self._last_total, advised, 1))
            closed = self._job.design.closed_regions((*keys.closures, *closures), year)
            is_open = np.array([fleet.region not in closed for fleet in data.fleets])
            weights = (advice[n] if as_assessed and advised else usual) * may_share
            catch[n] = self._last_total * _passed_on(weights, may_share, is_open | has_own_advice)
            catch[n] += recent * (is_open & ~may_share)
        return catch

    def _limited_tows(self, advised: Mapping[str, Array], data: FisheryData) -> dict[str, Array]:
        found = {gear: own.copy() for gear, own in advised.items()}
        logged = {
            own.gear: float(own.effort[-1]) for own in data.logbooks if own.effort is not None
        }
        for gear, tows in found.items():
            for n in range(len(tows)):
                last = self._last_tows.get(gear, logged[gear])
                tows[n] = self._last_tows[gear] = limited(tows[n], last, self._keys)
        return found

    def _call(self, plugin: Any, call: Callable[[], Answer], area: str, years: Array) -> Answer:
        """A program needs no thread to time it."""
        if not isinstance(plugin, External):
            return guarded(call, self._keys.timeout_seconds)
        request = {
            "advice_years": years.tolist(),
            "stock": self.stock,
            "area": area,
            "replicate": self._replicate,
            "seed": self._job.scenario.seed,
        }
        plugin.brief(self._keys.timeout_seconds, request)
        return call()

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
        estimate, advice, known = None, None, apportionment.catch_history(data, 1)
        last_known = sum(apportionment.recent(fleet, 1) for fleet in data.fleets)
        try:
            if area.assessment:
                estimate = self._call(
                    area.assessment, lambda: self._fit(model, area, data), name, years
                )
                record |= _summary(estimate)
                if not estimate.converged:
                    raise PluginError(estimate.reason or "the assessment reported no convergence")
                area.estimate = estimate
                self.fits.append(
                    Fit(self.stock, name, year, data, estimate, self._perfect, self._area_count)
                )
            record["converged"] = True
            if area.rule and len(years):
                since = tuple(
                    area.advised.get(y, last_known) for y in range(data.years[-1] + 1, years[0])
                )
                last = area.advised.get(year, last_known)
                situation = Situation(self.stock, estimate, data, regional, years, since, last)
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

    def _fit(self, model: OperatingModel, area: Area, data: FisheryData) -> Estimate:
        if self._perfect:
            estimate = area.assessment.reveal(model, self.stock, data, self._keys)
        else:
            estimate = area.assessment.fit(data, area.estimate)
        return checked_estimate(estimate, data)

    def _rule(self, area: Area, situation: Situation, recent: Array) -> Advice:
        advice = checked_advice(area.rule.advise(situation), situation, recent)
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
        tows={gear: np.full(years, own[-1]) for gear, own in advice.tows.items()},
    )


def _summary(estimate: Estimate) -> dict[str, float | str]:
    series = {name: getattr(estimate, name) for name in QUANTITIES}
    last = {
        name: np.nan if values is None else float(values[-1]) for name, values in series.items()
    }
    return {**last, **estimate.details}
