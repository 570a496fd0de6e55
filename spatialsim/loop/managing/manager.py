"""One procedure managing one stock through one replicate."""

import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from spatialsim.arrays import Array
from spatialsim.contracts.advice import Situation
from spatialsim.contracts.estimates import Estimate
from spatialsim.contracts.models import Knowable, MappedDesign, OperatingModel
from spatialsim.contracts.plugins import Assessment, Oracle, RunsProgram
from spatialsim.data.fishery.records import FisheryData
from spatialsim.data.fishery.step import available
from spatialsim.errors import PluginError
from spatialsim.loop.managing.diagnostics import as_adjusted, diagnosed
from spatialsim.loop.managing.fits import FitInTheLoop, Trajectories
from spatialsim.loop.managing.memory import Memory
from spatialsim.loop.managing.ordering import Ordering, open_fleets
from spatialsim.loop.managing.reading_advice import AdviceReader, FitAdvice
from spatialsim.loop.managing.stock_data import StockData
from spatialsim.loop.path.orders import OrderStages
from spatialsim.loop.planning.plan import Plan
from spatialsim.loop.plugins.answers import FIT_COLUMNS, QUANTITIES, checked_estimate
from spatialsim.loop.plugins.time_limit import as_plugin_error, guarded
from spatialsim.loop.plugins.uniform import UniformPlugin
from spatialsim.loop.seeing.misspecification import as_told
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.management.procedure import FitDiagnostics
from spatialsim.scenario.root import Scenario
from spatialsim.scenario.section import ALL
from spatialsim.streams import Streams

Answer = TypeVar("Answer")


@dataclass
class AssessedArea:
    """An area's own plug-ins, and the last of their answers that could be used."""

    name: str
    assessment: UniformPlugin | None
    rule: UniformPlugin | None
    estimate: Estimate | None = None
    advice: FitAdvice | None = None


class Manager:
    """`records` are the rows of fits.csv. A failed assessment or rule leaves the last advice in
    force. Only each area's latest converged fit is kept whole, or memory would grow as the square
    of the years."""

    def __init__(self, scenario: Scenario, plan: Plan, stock: str, replicate: int) -> None:
        self.stock = stock
        self.records: list[dict[str, Any]] = []
        self.trajectories: list[Trajectories] = []
        self.latest_fits: dict[str, FitInTheLoop] = {}
        self._scenario = scenario
        self._plan = plan
        self._keys = plan.keys
        self._replicate = replicate
        self._streams = Streams(scenario.seed, replicate)
        self._whole = plan.design.areas([])[ALL]
        self._memory = Memory()
        self._assessed: dict[str, AssessedArea] = {}
        self._index: Any = None
        self._years = np.zeros(0, int)

    def advise(self, model: OperatingModel, years: Array) -> OrderStages | None:
        """Assess, and give the orders for these years, which are none if there is no rule."""
        self._years = years
        known = self._known(model)
        fitted = self._plan.fitted_data(known.observed, known.regional)
        for name in fitted.keys() - self._assessed.keys():
            rule = self._plan.rule.uniform("rule") if self._plan.rule else None
            self._assessed[name] = AssessedArea(name, self._new_assessment(), rule)
        records = {
            name: self._assess(model, self._assessed[name], data, known)
            for name, data in fitted.items()
        }
        advised = {name: advice for name in fitted if (advice := self._assessed[name].advice)}
        path = None
        if advised:
            ordering = Ordering(self._plan, known, advised, years)
            path = ordering.path(self._memory, self._random)
            self._note_closures(known.regional, (*self._keys.closures, *path.rule.closures), years)
            for name, advice in advised.items():
                records[name]["advice"] = ordering.first_total(advice)
        for name, record in records.items():
            has_details = name in advised and advised[name].details
            if self._plan.assessment or record["reason"] or has_details:
                self.records.append(record)
        return path

    def _random(self, purpose: str, *when: Any) -> np.random.Generator:
        return self._streams(purpose, self.stock, *when)

    def _known(self, model: OperatingModel) -> StockData:
        keys = self._keys
        design = self._plan.design
        observed = model.observations(self.stock)
        if not self._assessed:
            self._note_closures(observed, (), observed.years)
        if self._plan.assessment and not self._plan.sees_truth and isinstance(design, MappedDesign):
            observed = design.with_closures_ahead(observed, keys.closures, model.year)
        told = as_told(
            available(observed, keys.data),
            keys.told,
            self.stock,
            self._plan.told_increments[self.stock],
        )
        return StockData(
            model,
            self.stock,
            observed=observed,
            regional=self._with_index(told, model.year - 1),
            step=keys.data,
            memory=self._memory,
        )

    def _note_closures(self, data: FisheryData, closures: Sequence[Closure], years: Array) -> None:
        for year in years.tolist():
            is_open = open_fleets(self._plan.design, data.fleets, closures, year, self._whole)
            for fleet in itertools.compress(data.fleets, ~is_open):
                self._memory.closed_years[fleet.name].add(year)

    def _with_index(self, data: FisheryData, year: int) -> FisheryData:
        """The data with any geostatistical index. If a geostatistical index fails, that is
        recorded, and the survey's own is used."""
        if self._keys.data.index != "geostatistical" or self._plan.sees_truth:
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
        labels = {"year": year, "stock": self.stock, "area": area}
        unfitted = {"converged": False, "reason": "", "fallback": ""}
        return dict.fromkeys(FIT_COLUMNS, np.nan) | labels | unfitted

    def _new_assessment(self) -> UniformPlugin | None:
        if self._plan.assessment is None:
            return None
        assessment = self._plan.assessment.uniform("assessment")
        if hasattr(assessment.instance, "reserve_years"):
            assessment.instance.reserve_years(self._plan.longest_series(self._scenario.years))
        return assessment

    def _call(self, plugin: UniformPlugin, area: str, call: Callable[[], Answer]) -> Answer:
        """The call's result, or PluginError."""
        request = {
            "advice_years": self._years.tolist(),
            "stock": self.stock,
            "area": area,
            "replicate": self._replicate,
            "seed": self._scenario.seed,
        }
        for program in plugin.programs:
            program.brief(self._keys.timeout_seconds, request)
        if not isinstance(plugin.instance, RunsProgram):
            return guarded(call, self._keys.timeout_seconds)
        try:
            return call()
        except PluginError:
            raise
        except Exception as error:
            raise as_plugin_error(error) from None

    def _assess(
        self, model: OperatingModel, area: AssessedArea, data: FisheryData, known: StockData
    ) -> dict[str, Any]:
        """Bring the area's estimate and advice up to date, and give its row of fits.csv."""
        started = time.perf_counter()
        record = self._record(model.year - 1, area.name)
        rule = area.rule if len(self._years) else None
        estimate = None
        diagnostics = dict[str, float]()
        try:
            if area.assessment:
                estimate, diagnostics = self._estimate(model, area, data, record)
            record["converged"] = True
            if rule:
                situation = self._situation(area, data, known, estimate, diagnostics)
                reader = AdviceReader(self._plan, self._whole, known, situation)
                area.advice = self._call(
                    rule, area.name, lambda: reader.read(rule.advise(situation))
                )
                record |= area.advice.details
        except PluginError as error:
            record["reason"] = f"the rule failed: {error}" if record["converged"] else str(error)
            if not area.assessment:  # then the rule is all that could have succeeded
                record["converged"] = False
            if error.output:
                record["output"] = error.output
            if rule:
                record["fallback"] = "last advice" if area.advice else "last catch"
                area.advice = self._fallback(area, data, known)
        method = self._keys.assessment.method if self._keys.assessment else ""
        return record | {"method": method, "seconds": time.perf_counter() - started}

    def _fallback(self, area: AssessedArea, data: FisheryData, known: StockData) -> FitAdvice:
        if area.advice:
            return area.advice.standing(len(self._years))
        situation = self._situation(area, data, known, estimate=None, diagnostics={})
        return AdviceReader(self._plan, self._whole, known, situation).as_lately()

    def _estimate(
        self, model: OperatingModel, area: AssessedArea, data: FisheryData, record: dict[str, Any]
    ) -> tuple[Estimate, dict[str, float]]:
        """A converged one as the rule sees it, and its diagnostics. Both go into the record."""
        assert area.assessment
        estimate = self._call(area.assessment, area.name, lambda: self._fit(model, area, data))
        for name in QUANTITIES:
            if (values := getattr(estimate, name)) is not None:
                record[name] = float(values[-1])
        record |= estimate.details
        if not estimate.converged:
            raise PluginError(estimate.reason or "the assessment reported no convergence")
        diagnostics = {}
        if self._keys.diagnostics != FitDiagnostics():
            diagnostics = self._diagnosed(estimate, data, area.name)
            record |= diagnostics
        area.estimate = estimate
        fit = FitInTheLoop(
            stock=self.stock,
            area=area.name,
            year=model.year - 1,
            data=data,
            estimate=estimate,
            is_perfect=self._plan.sees_truth,
        )
        self.latest_fits[area.name] = fit
        self.trajectories.append(Trajectories.of(fit, areas=len(self._assessed)))
        is_adjusted = self._keys.diagnostics.rho_adjustment != "never"
        multiplier = diagnostics["rho_multiplier"] if is_adjusted else 1
        return as_adjusted(estimate, multiplier), diagnostics

    def _fit(self, model: OperatingModel, area: AssessedArea, data: FisheryData) -> Estimate:
        assert area.assessment
        if not self._plan.sees_truth:
            assessment: Assessment = area.assessment.instance
            return checked_estimate(assessment.fit(data, area.estimate), data)
        assert isinstance(model, Knowable)
        oracle: Oracle = area.assessment.instance
        is_shared = self._keys.apportionment.by == "none"
        truth = model.true_estimate(self.stock, data, self._keys.closures, is_shared)
        return checked_estimate(oracle.reveal(truth), data)

    def _diagnosed(self, estimate: Estimate, data: FisheryData, area: str) -> dict[str, float]:
        """Peels go to an assessment of their own, in case a plug-in remembers its fits."""
        assessment = self._new_assessment()
        assert assessment

        def refit(part: FisheryData) -> Estimate:
            def fit() -> Estimate:
                return checked_estimate(assessment.instance.fit(part, estimate), part)

            return self._call(assessment, area, fit)

        return diagnosed(estimate, data, self._keys.diagnostics, refit)

    def _situation(
        self,
        area: AssessedArea,
        data: FisheryData,
        known: StockData,
        estimate: Estimate | None,
        diagnostics: Mapping[str, float],
    ) -> Situation:
        since, last = self._memory.of(area.name).catches(data, self._years)
        whole = Situation(
            stock=self.stock,
            estimate=estimate,
            data=data,
            regional_data=known.regional,
            years=self._years,
            catch_since=since,
            last_catch=last,
            diagnostics=diagnostics,
        )
        return replace(whole, areas=known.views(whole, self._plan.areas))
