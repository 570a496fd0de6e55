"""One procedure managing one stock through one replicate."""

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.perfect import PerfectKnowledge
from spatialsim.contracts import Advice, Estimate, OperatingModel, Situation
from spatialsim.data.fishery import FisheryData
from spatialsim.data.step import available, prepare
from spatialsim.loop.guard import PluginError, guarded
from spatialsim.loop.job import Job, Plan
from spatialsim.management import apportionment
from spatialsim.management.implementation import limited
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.section import ALL

QUANTITIES = ("ssb", "f", "recruitment")
FIT_COLUMNS = (
    "year",
    "converged",
    "reason",
    "fallback",
    "stock",
    "area",
    *QUANTITIES,
    "advice",
    "seconds",
)
RESERVED = {"scenario", "procedure", "replicate", "method", *FIT_COLUMNS}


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

    def __init__(self, job: Job, plan: Plan, stock: str) -> None:
        self._job, self._plan, self._keys, self.stock = job, plan, plan.keys, stock
        self._areas: dict[str, Area] = {}
        self._last_total: float | None = None
        self._index: Any = None
        self._perfect = isinstance(plan.assessment and plan.assessment.build(), PerfectKnowledge)
        self.records: list[dict[str, Any]] = []
        self.fits: list[Fit] = []

    def _area(self, name: str) -> Area:
        if name not in self._areas:
            plan, years, step = self._plan, self._job.scenario.years, self._keys.data
            area = self._areas[name] = Area(
                plan.assessment and plan.assessment.build(), plan.rule and plan.rule.build()
            )
            cycles = max(years.feedback - 1, 0) // self._keys.interval_years
            longest = years.history + cycles * self._keys.interval_years - step.lag_years
            if hasattr(area.assessment, "reserve_years"):
                area.assessment.reserve_years(min(longest, step.window_years or longest))
        return self._areas[name]

    def advise(
        self, model: OperatingModel, years: Array
    ) -> tuple[Array | None, tuple[Closure, ...]]:
        """Assess, and give catch [year, fleet] for these years; None if there is no rule or
        year."""
        keys, observed = self._keys, model.observations(self.stock)
        regional = self._with_index(available(observed, keys.data), model.year - 1)
        step = keys.data
        if not self._plan.assessment:  # a rule on its own works in landings
            step = step.model_copy(update={"other_deaths": "hidden"})
        areas = {ALL: observed} if self._perfect else prepare(regional, step, keys.structure)
        catch, covered = (
            np.zeros((len(years), len(observed.fleets))),
            np.zeros(len(observed.fleets), bool),
        )
        closures: list[Closure] = []
        self._area_count = len(areas)
        for name, data in areas.items():
            if advice := self._assess(model, name, data, regional, years):
                catch += apportionment.to_original_fleets(
                    advice.catch, data, regional, keys.apportionment.years
                )
                covered |= [
                    any(f.name in own.sources for own in data.fleets) for f in regional.fleets
                ]
                closures += advice.closures
        if not (self._plan.rule and len(years)):
            return None, ()
        recent = np.array([apportionment.recent(fleet, 1) for fleet in regional.fleets])
        shares = ratio(
            catch,
            catch.sum(axis=1, keepdims=True),
            apportionment.fleet_shares(keys.apportionment, regional),
        )
        if keys.apportionment.by not in ("assessment", "none"):
            shares[:] = apportionment.fleet_shares(keys.apportionment, regional)
        else:  # a fleet that the assessment left out goes on as it was
            catch[:, ~covered] = recent[~covered]
            shares = ratio(catch, catch.sum(axis=1, keepdims=True), shares)
        for n, year in enumerate(years.tolist()):
            last = recent.sum() if self._last_total is None else self._last_total
            advised, self._last_total = catch[n].sum(), limited(catch[n].sum(), last, keys)
            for area in self._areas.values():
                area.advised[year] *= float(ratio(self._last_total, advised, 1))
            own_advice = len(areas) > 1 and keys.apportionment.by == "assessment"
            catch[n] = self._last_total * (
                shares[n] if own_advice else self._open_shares(shares[n], regional, closures, year)
            )
        return catch, tuple(closures)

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

    def _open_shares(
        self, shares: Array, data: FisheryData, closures: list[Closure], year: int
    ) -> Array:
        """A region that is closed all year passes its share to the rest."""
        every = (*self._job.design.closures, *self._keys.closures, *closures)
        closed = {
            a for c in every if c.applies("fishing", year) and c.lasts_all_year for a in c.areas
        }
        is_open = np.array([fleet.region not in closed for fleet in data.fleets])
        return ratio(shares * is_open, shares @ is_open, ratio(is_open, is_open.sum(), shares))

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
                estimate = guarded(lambda: self._fit(model, area, data), self._keys.timeout_seconds)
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
                advice = guarded(
                    lambda: self._rule(area, situation, known), self._keys.timeout_seconds
                )
                record |= advice.details
        except PluginError as error:
            record["reason"] = f"the rule failed: {error}" if record["converged"] else str(error)
            if area.rule and len(years):
                before = area.advice or Advice(last_known * known[None] / known.sum())
                advice = Advice(np.tile(before.catch[-1], (len(years), 1)), before.closures)
                record["fallback"] = "last advice" if area.advice else "last catch"
        if advice:
            area.advice = advice
            area.advised |= dict(
                zip(years.tolist(), advice.catch.sum(axis=1).tolist(), strict=True)
            )
        if area.assessment or record["reason"] or (advice and advice.details):
            advised = area.advised[years[0]] if advice else np.nan
            record["method"] = self._keys.assessment.method if self._keys.assessment else ""
            self.records.append(
                record | {"advice": advised, "seconds": time.perf_counter() - started}
            )
        return advice

    def _fit(self, model: OperatingModel, area: Area, data: FisheryData) -> Estimate:
        if self._perfect:
            estimate = area.assessment.reveal(model, self.stock, data, self._keys.closures)
        else:
            estimate = area.assessment.fit(data, area.estimate)
        if not isinstance(estimate, Estimate):
            raise PluginError(f"fit returned {type(estimate).__name__}, not an Estimate")
        for name in QUANTITIES:
            if (values := getattr(estimate, name)) is not None:
                setattr(estimate, name, values := np.asarray(values, float))
                if values.shape != data.years.shape:
                    raise PluginError(
                        f"{name} has shape {values.shape}, and the data have "
                        f"{len(data.years)} years"
                    )
                if estimate.converged and not np.isfinite(values[-1]):
                    raise PluginError(f"the last year's {name} is {values[-1]}")
        for name, values in estimate.by_region.items():
            if np.shape(values) != (len(data.years), len(data.regions)):
                raise PluginError(f"by_region's {name} should be [year, region]")
        estimate.details = _scalars(estimate.details)
        return estimate

    def _rule(self, area: Area, situation: Situation, recent: Array) -> Advice:
        """The rule's advice, checked, and by fleet."""
        advice = area.rule.advise(situation)
        catch, shape = np.asarray(advice.catch, float), (len(situation.years), len(recent))
        if catch.shape in (shape[:1], (shape[0], 1)):
            catch = catch.reshape(-1, 1) * recent / recent.sum()
        if catch.shape != shape:
            raise PluginError(f"its catch has shape {catch.shape}, not {shape[:1]} or {shape}")
        if not (np.isfinite(catch) & (catch >= 0)).all():
            raise PluginError("its catch is negative or not finite")
        for closure in advice.closures:
            self._job.design.check_closure(closure)
        return Advice(catch, tuple(advice.closures), _scalars(advice.details))


def _scalars(details: Any) -> dict[str, float | str]:
    """A plug-in's details as numbers and words, under names that the loop does not use."""
    return {
        f"own_{key}" if key in RESERVED else str(key): value
        if isinstance(value, str)
        else float(value)
        for key, value in details.items()
    }


def _summary(estimate: Estimate) -> dict[str, float | str]:
    series = {name: getattr(estimate, name) for name in QUANTITIES}
    last = {
        name: np.nan if values is None else float(values[-1]) for name, values in series.items()
    }
    return {**last, **estimate.details}
