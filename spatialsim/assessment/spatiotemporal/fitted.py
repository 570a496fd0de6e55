"""A fitted history as an estimate, with its reference points and projections."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.biology.projection import Projection
from spatialsim.biology.reference_points import (
    HIGHEST_F,
    ReferencePoints,
    f_of_most_catch,
    find_f,
)
from spatialsim.biology.sized.equilibrium import settled_numbers
from spatialsim.biology.sized.step import harvest
from spatialsim.conditioning.history.dynamics import PatchRates, PatchYear
from spatialsim.conditioning.history.fits import index_table
from spatialsim.conditioning.history.layout import PatchLayout
from spatialsim.conditioning.history.model import HistoryModel
from spatialsim.conditioning.history.posterior import posterior_of
from spatialsim.conditioning.history.summary import FittedStock
from spatialsim.conditioning.spacetime.prior import natural
from spatialsim.conditioning.spacetime.state import SpacetimeFit
from spatialsim.contracts.areas import Area
from spatialsim.contracts.estimates import Estimate
from spatialsim.data.fishery.records import FisheryData, log_sd_from_cv
from spatialsim.scenario.management.procedure import Reference

PAIRS = 8  # of opposite draws, over which estimates are averaged


@dataclass(eq=False, kw_only=True)
class SpatialEstimate(Estimate):
    """A fitted history, as an assessment's estimate. As in the other models a full F is the sum
    over regions, and here each has an equal part. As with perfect knowledge it is on the whole
    stock, and its catch is taken from the ground that is not closed for good. That which is counts
    for the spawners that it keeps.

    numbers: [patch, size] per m², on the next 1 January. recruits: [patch, year], settling per m².
    errors: the sds of the last year's logs, over some posterior draws. surveys: each one's yearly
    catch beside the fit's.
    """

    f_is_by_size: ClassVar[bool] = True
    projects_landings: ClassVar[bool] = True

    fit: SpacetimeFit
    layout: PatchLayout
    numbers: Array
    recruits: Array
    spawning_step: int
    errors: dict[str, float]
    surveys: pd.DataFrame

    def log_errors(self) -> dict[str, float]:
        return self.errors

    def residuals(self) -> pd.DataFrame:
        """The residuals of each survey's mean catch in each year."""
        table = self.surveys.query("observed_t_km2 > 0")
        gaps = np.log(table["observed_t_km2"] / table["fitted_t_km2"])
        return table.assign(
            series="survey." + table["survey"],
            pearson=gaps / log_sd_from_cv(table["observed_cv"]),
            is_total=True,
        )

    def rescaled(self, factor: float) -> Self:
        return replace(super().rescaled(factor), numbers=factor * self.numbers)

    def with_all_ground_open(self) -> Self:
        layout = copy.copy(self.layout)
        layout.ahead = replace(layout.ahead, is_open=np.ones_like(layout.ahead.is_open))
        return replace(self, layout=layout)

    def whole_stock_f(self, average_years: int = 5) -> float:
        return 1 / len(self.layout.landings.members)

    def numbers_at_size(self, area: Area) -> Array | None:
        assert self.data and self.data.ground and area.places is not None
        inside = np.bincount(self.layout.patches.of_place, self.data.ground.area * area.places)
        return np.asarray(inside @ self.numbers)

    @property
    def _has_closures(self) -> bool:
        ahead = self.layout.ahead
        return not ahead.is_open[0, ahead.killed[0].any(axis=1)].all()

    def _year(self, numbers: Array, recruits: Array, full_f: float, everywhere: bool) -> PatchYear:
        even = np.full((len(numbers), 1), full_f * self.whole_stock_f())
        ahead = self.layout.ahead
        if everywhere:
            ahead = replace(ahead, is_open=np.ones_like(ahead.is_open))
        as_given = ahead.size_rates(PatchRates.of(np.zeros((*even.shape, len(PatchRates._fields)))))
        return ahead.year_at(
            0, numbers[:, None], as_given, recruits[:, None], even, selected=np.ones(1)
        )

    def _f_for(self, tonnes: float, numbers: Array, recruits: Array, everywhere: bool) -> float:
        def untaken(f: float) -> float:
            landed = self._year(numbers, recruits, f, everywhere).landings[:, 0]
            return float(tonnes - self.layout.patches.area @ landed / 1000)

        return find_f(untaken, HIGHEST_F / self.whole_stock_f())

    def _tonnes(self, year: PatchYear, average_years: int) -> tuple[Array, Array]:
        """SSB [region] and landings [fleet]. A region's fleets share as they lately have."""
        assert self.data
        biology = self.layout.history.biology
        fleets = self.data.fleets
        areas = self.layout.landings.members * self.layout.patches.area / 1000
        step = self.spawning_step
        spawning = self.layout.ahead.by_weight(year.numbers[step], year=0, step=step)
        spawners = spawning[:, 0] @ (biology.maturity * biology.weight)
        homes = np.array([[fleet.region == name for fleet in fleets] for name in self.data.regions])
        lately = homes * [np.nansum(fleet.landings[-average_years:]) + 1e-12 for fleet in fleets]
        shares = ratio(lately, lately.sum(axis=1, keepdims=True), 0)
        return areas @ spawners, areas @ year.landings[:, 0] @ shares

    def _settled(self, recruits: Array, full_f: float) -> PatchYear:
        ahead = self.layout.ahead
        f = full_f * self.whole_stock_f()
        fishing = f * ahead.killed[0][..., None] * ahead.is_open[0][:, None]
        escape = harvest(fishing[None]).escape
        numbers = np.empty(self.numbers.shape)
        for band in np.unique(ahead.band):
            rates = ahead.species.rates(band)
            is_inside = ahead.band == band
            numbers[is_inside] = settled_numbers(rates, escape[..., is_inside])[0].T
        return self._year(numbers * recruits[:, None], recruits, full_f, everywhere=False)

    def reference_points(self, reference: Reference | None = None) -> ReferencePoints:
        """The reference F, and the SSB and catch that it gives. With no stock-recruit curve, the
        MSY basis gives Fmax. So does FX%, where the closures alone keep more than X% of the
        spawners."""
        keys = reference or Reference()
        highest = HIGHEST_F / self.whole_stock_f()
        recruits = self.recruits[:, -(keys.years_of_recruitment or 0) :].mean(axis=1)

        def long_run(f: float) -> tuple[Array, Array]:
            return self._tonnes(self._settled(recruits, f), keys.average_years)

        name = "FMSY"
        f = highest
        if keys.basis == "spr":
            name = f"F{keys.spr_percent:g}%"
            target = keys.spr_percent / 100 * long_run(0)[0].sum()
            f = find_f(lambda f: long_run(f)[0].sum() - target, highest)
        is_past_the_peak = long_run(1.02 * f)[1].sum() <= long_run(f)[1].sum()
        if f == highest or (is_past_the_peak and not self.layout.ahead.is_open.any(axis=1).all()):
            f = f_of_most_catch(lambda f: float(long_run(f)[1].sum()), highest)
        (ssb, catch) = long_run(f)
        last = int(self.layout.history.years[-1])
        if self._has_closures:
            numbers = self._settled(recruits, f).numbers[0][:, 0]
            f = self._f_for(catch.sum(), numbers, recruits, everywhere=True)
        return ReferencePoints(name, f, ssb, catch, (last, last), ssb)

    def project(
        self,
        f: Sequence[float | None],
        catch: Sequence[float | None] | None = None,
        average_years: int = 5,
    ) -> Projection:
        numbers = self.numbers
        recruits = self.recruits.mean(axis=1)
        rows = []
        settling = self.layout.landings.members @ (recruits * self.layout.patches.area) / 1000

        for ahead, full_f in enumerate(f):
            if full_f is None:
                full_f = self._f_for((catch or [])[ahead] or 0, numbers, recruits, everywhere=True)
            year = self._year(numbers, recruits, full_f, everywhere=True)
            ssb, landings = self._tonnes(year, average_years)
            if self._has_closures:
                open_f = self._f_for(asked := landings.sum(), numbers, recruits, everywhere=False)
                year = self._year(numbers, recruits, open_f, everywhere=False)
                ssb, landings = self._tonnes(year, average_years)
                landings = landings * ratio(asked, landings.sum(), 0)
            rows.append((full_f, landings, ssb, settling))
            numbers = year.numbers[-1][:, 0]
        return Projection(*map(np.array, zip(*rows, strict=True)))


def _log_sd(values: Array) -> float:
    """The log sd of the whole ground's last year, from values [draw, year, region and then the
    whole]."""
    return float(np.log(np.maximum(values[:, -1, -1], 1e-300)).std())


def estimate_of(fit: SpacetimeFit, data: FisheryData) -> SpatialEstimate:
    model = fit.model
    assert isinstance(model, HistoryModel)
    layout = model.layout
    step = round(data.spawning_time * len(layout.dynamics.species.settlement))
    posterior = posterior_of(fit, layout.landings.members, step, np.random.default_rng(1), PAIRS)
    found = posterior.draws
    by_region = {
        "ssb": found.stock.spawners.mean(axis=0)[:, :-1] / 1000,
        "recruitment": found.stock.recruits.mean(axis=0)[:, :-1] / 1000,
        "f": found.stock.f.mean(axis=0)[:, :-1],
    }
    hyper = fit.hyper.values
    last = found.stock.spawners[:, -1, -1]
    return SpatialEstimate(
        converged=fit.converged,
        reason=""
        if fit.converged
        else f"the last of {fit.rounds} rounds moved it {fit.unsettled.stock:.0%}",
        **{name: values.sum(axis=1) for name, values in by_region.items()},
        by_region=by_region if len(data.regions) > 1 else {},
        details={
            "rounds": fit.rounds,
            "ssb_cv": float(last.std() / last.mean()),
            "recruitment_range_km": float(natural("range", hyper["recruitment", "range"])) / 1000,
            "recruitment_log_sd": float(natural("log_sd", hyper["recruitment", "log_sd"])),
        },
        data=data,
        fit=fit,
        layout=layout,
        numbers=posterior.maps.next_numbers,
        recruits=np.exp(found.rates.recruits, dtype=float).mean(axis=0),
        spawning_step=step,
        errors={
            "ssb": _log_sd(found.stock.spawners),
            "f": _log_sd(found.stock.f),
            "recruitment": _log_sd(found.stock.recruits),
        },
        surveys=index_table(FittedStock(fit, model, *posterior)),
    )
