"""The regional operating model: one replicate, a year at a time."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.biology import cycles, recruitment, seasons
from spatialsim.biology.projection import catch_at
from spatialsim.biology.reference_points import per_recruit
from spatialsim.biology.seasons import YearRates
from spatialsim.biology.stock import (
    AS_EXPECTED,
    AgeStock,
    ExpectedDeviations,
    fished_at,
    known_recruits,
)
from spatialsim.contracts.estimates import Estimate
from spatialsim.contracts.models import Levels, Quotas
from spatialsim.data.fishery.records import FisheryData
from spatialsim.errors import InputError
from spatialsim.regional import observation, truth
from spatialsim.regional.deviations import Deviations
from spatialsim.regional.effort import solve_f
from spatialsim.regional.long_run import RegionalLongRun
from spatialsim.regional.parameters import true_parameters
from spatialsim.regional.record import RegionalYear
from spatialsim.regional.reference_points import (
    AVERAGE_YEARS,
    RegionalReferencePoints,
    RegionalTrueEstimate,
    even_effort,
)
from spatialsim.regional.setting import RegionalSetting
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.management.procedure import Reference
from spatialsim.streams import Streams

MOST_PASSES = 50  # to make F, the spawners and recruits of age 0 agree


class RegionalModel:
    """`numbers` [g, r, a] are thousands on 1 January of `year`."""

    def __init__(self, design: RegionalSetting, streams: Streams) -> None:
        self.design = design
        self._streams = streams
        self._deviations = Deviations(design, streams)
        self.year = design.years.first
        self.records = list[RegionalYear]()
        self._times = tuple(survey.timing for survey in design.keys.surveys.values())
        self._curve = next(iter(design.keys.stocks.values())).recruitment.curve
        self._refuse_spawners_of_age_zero()
        self._alpha, self._beta, unfished = self._stock_recruit()
        self.numbers, self._recruits = self._first_numbers(unfished, is_fished=True)
        self._unfished_start = self._first_numbers(unfished, is_fished=False)[0]
        self._unfished_ssb: list[Array] = []  # copies share it
        self._effort = even_effort(self._deviations.history_f, design.geography.fleet_places)
        even = self._evenly_fished(design.years.history, self._effort)
        self._true_reference = RegionalReferencePoints(
            self._steady(even, AVERAGE_YEARS), design.regions, AVERAGE_YEARS
        )
        self._by_climate: dict[int, RegionalReferencePoints] = {}  # copies share it

    def _refuse_spawners_of_age_zero(self) -> None:
        spawn = self._deviations.rates.spawning_output[..., 0].any()
        if self.design.keys.recruit_age == 0 and self._curve != "mean" and spawn:
            raise InputError(
                "regional.recruit_age: animals of age 0 are mature, and would spawn themselves; "
                "set their maturity to zero"
            )

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.records = list(self.records)
        return twin

    def _rates(self, index: int, f: Array) -> YearRates:
        rates = YearRates(
            *(None if rate is None else rate[index] for rate in self._deviations.rates)
        )
        return rates._replace(fishing_mortality=f[..., None] * rates.fishing_mortality)

    def _evenly_fished(self, years: int, effort: Array) -> AgeStock:
        """The rates of the first years under this effort [fleet], with no numbers of its own."""
        rates = YearRates(
            *(None if rate is None else rate[:years] for rate in self._deviations.rates)
        )
        return AgeStock(
            geography=self.design.geography,
            years=self.design.years.first + np.arange(years),
            rates=rates._replace(fishing_mortality=effort[:, None] * rates.fishing_mortality),
            recruits=(self._alpha * self._deviations.mean_recruit_multiplier)[None],
            ssb=None,
            last_numbers=None,
            survivors=None,
            curve=self._curve,
            alpha=self._alpha,
            beta=self._beta,
        )

    def _long_run(self, years: int, averaged: int) -> RegionalLongRun:
        return RegionalLongRun(
            self.design, self._deviations, slice(max(years - averaged, 0), years)
        )

    def _steady(self, stock: AgeStock, averaged: int) -> AgeStock:
        """That whose equilibria are the reference points, as it is in its last years."""
        if self.design.is_deterministic:
            return stock
        return self._long_run(len(stock.years), averaged).of(stock)

    def _as_in(self, year: int, effort: Array) -> AgeStock:
        """That whose equilibria are the reference points, if one year's rates lasted."""
        return self._steady(self._evenly_fished(year - self.design.years.first + 1, effort), 1)

    def _in_climate_of(self, year: int) -> RegionalReferencePoints:
        if year not in self._by_climate:
            stock = self._as_in(year, self._effort)
            self._by_climate[year] = RegionalReferencePoints(stock, self.design.regions, years=1)
        return self._by_climate[year]

    def _inside(self, closure: Closure) -> Array:
        return np.isin(self.design.regions, closure.areas)

    def _stock_recruit(self) -> tuple[Array, Array, Array]:
        """α, β and unfished recruits [s], with the first year's mean biology."""
        design = self.design
        found = []
        rates = self._unfished_rates(0)._replace(
            natural_mortality=design.biology["natural_mortality_per_year"][0],
            **dict(zip(("movement", "movement_rates"), design.first_movement(), strict=True)),
        )
        by_origin = per_recruit(design.geography, rates)[0].sum(axis=2)
        means = np.array([stock.recruitment.mean or 1.0 for stock in design.keys.stocks.values()])
        for stock, spawners in zip(
            design.keys.stocks.values(), means @ by_origin / means, strict=True
        ):
            keys = stock.recruitment
            if keys.alpha and keys.beta:
                found.append(
                    (
                        keys.alpha,
                        keys.beta,
                        recruitment.replacing_recruits(keys.curve, spawners, keys.alpha, keys.beta),
                    )
                )
            elif keys.steepness and keys.mean:
                found.append(
                    (
                        *recruitment.from_steepness(
                            keys.curve, keys.steepness, keys.mean, spawners
                        ),
                        keys.mean,
                    )
                )
            else:
                found.append((keys.mean or 0.0, 0.0, keys.mean or 0.0))
        alpha, beta, unfished = np.array(found).T
        return alpha, beta, unfished

    def _first_numbers(self, unfished: Array, is_fished: bool) -> tuple[Array, Array]:
        design = self.design
        geography = self.design.geography
        parts = []
        pattern = self._rates(0, self._deviations.history_f[0] + 1e-12)
        full = seasons.full_fishing_mortality(pattern.fishing_mortality)
        for n, stock in enumerate(design.keys.stocks.values()):
            placed = geography.homes[n] * design.recruit_shares[0, n]
            if isinstance(stock.first_numbers, dict):
                by_region = [
                    stock.first_numbers.get(region, [0] * design.keys.ages)
                    for region in design.regions
                ]
                parts.append(placed.any(axis=1)[:, None, None] * np.array(by_region, float))
            elif stock.first_numbers:
                parts.append(placed[..., None] * stock.first_numbers)
            else:
                rates = pattern._replace(
                    fishing_mortality=pattern.fishing_mortality
                    * ratio(is_fished * stock.first_f, full, 0)
                )
                recruits = unfished[n] if stock.first_recruits is None else stock.first_recruits
                parts.append(
                    seasons.equilibrium_numbers(
                        seasons.fates(geography, rates).survival, placed * recruits
                    )
                )
        return np.sum(parts, axis=0), np.array([part[..., 0].sum() for part in parts])

    def advance(self, quotas: Quotas | None = None) -> None:
        design = self.design
        deviations = self._deviations
        geography = self.design.geography
        quotas = quotas or Quotas()
        index = self.year - design.years.first
        fleets = len(design.keys.fleets)
        if index + 1 >= design.span:
            raise RuntimeError("the scenario's years are over; raise years.feedback")
        if quotas.tows or quotas.areas:
            raise InputError("tows: the regional model has none; give a catch")
        quotas.check({design.keys.name: list(design.keys.fleets)})
        is_open = np.ones(len(design.series), bool)
        closures = [(each, self._inside(each)) for each in (*design.closures, *quotas.closures)]
        for closure, regions in closures:
            design.check_closure(closure)
            inside = regions[design.series_regions]
            shut = [
                closure.applies("fishing", self.year)
                and closure.binds(name, design.keys.fleets[name].gear)
                if kind == "fleets"
                else closure.applies("surveys", self.year)
                for kind, name, _ in design.series
            ]
            is_open &= ~(inside & shut)
        given = quotas.catch.get(design.keys.name)
        wanted = None if given is None else np.asarray(given, float)
        for _ in range(MOST_PASSES):
            f = self._fleets_f(index, wanted, is_open[:fleets])
            rates = self._rates(index, f)
            fate = seasons.fates(geography, rates, self._times)
            ssb = seasons.spawning_biomass(geography, rates, fate, self.numbers)
            if not self._spawns_its_recruits(index):
                break
            guess = self._recruits
            self.numbers, self._recruits = self._with_recruits(index, self.numbers, ssb.sum(axis=1))
            if np.allclose(self._recruits, guess, rtol=1e-10, atol=0):
                break
        present = [
            seasons.carry(self.numbers, at)[:, region]
            for at, region in zip(fate.present, design.series_regions[fleets:], strict=True)
        ]
        surveyed = (
            np.reshape(present, (-1, geography.groups, design.keys.ages)).swapaxes(0, 1)
            * deviations.sampled[index]
        )
        at_age = np.concatenate([seasons.carry(self.numbers, fate.caught), surveyed], axis=1)
        self.records.append(
            RegionalYear(
                year=self.year,
                numbers=self.numbers,
                recruits=self._recruits,
                f=f,
                rates=rates,
                fates=fate,
                ssb=ssb,
                at_age=at_age,
                quotas=wanted,
                is_open=is_open,
                rest=cycles.rest(closures, self.year, geography.regions),
                observed=observation.observe(
                    design, deviations, self._streams, index, at_age, is_open
                ),
            )
        )
        past_ssb = [record.ssb.sum(axis=1) for record in self._last_records()]
        self.numbers, self._recruits = self._next_year(index, self.numbers, fate.survival, past_ssb)
        self.year += 1

    def _fleets_f(self, index: int, wanted: Array | None, is_open: Array) -> Array:
        """Each fleet's full F: that which takes its wanted catch, or else the history's."""
        design = self.design
        if wanted is None:
            history_f = self._deviations.history_f[min(index, design.years.history - 1)]
            return np.asarray(np.minimum(history_f, design.keys.max_f) * is_open)
        at_full_f = self._rates(index, np.ones(len(is_open)))
        return solve_f(
            design.geography, at_full_f, self.numbers, wanted * is_open, design.keys.max_f
        )

    def _last_records(self) -> list[RegionalYear]:
        """The records since next year's recruits were spawned."""
        return self.records[-max(self.design.keys.recruit_age, 1) :]

    def _spawns_its_recruits(self, index: int) -> bool:
        """Says whether a year spawns its own recruits. After the first year, recruits of age 0 are
        a guess until that year's F is known."""
        return self.design.keys.recruit_age == 0 and index > 0

    def _expected_recruits(self, past_ssb: Sequence[Array]) -> Array:
        """Next year's [s], from each year's SSB [s] so far."""
        parents = recruitment.next_parents(past_ssb, self.design.keys.recruit_age)
        return np.asarray(recruitment.recruits(self._curve, parents, self._alpha, self._beta))

    def _with_recruits(self, index: int, numbers: Array, parents: Array) -> tuple[Array, Array]:
        """A year's numbers [g, r, a] with the recruits [s] of this SSB [s], and those recruits."""
        expected = recruitment.recruits(self._curve, parents, self._alpha, self._beta)
        recruits = expected * self._deviations.recruits[index]
        settled = seasons.settle(self.design.geography, self._unfished_rates(index), recruits)
        return numbers * (np.arange(self.design.keys.ages) > 0) + settled, recruits

    def _next_year(
        self, index: int, numbers: Array, survival: Array, past_ssb: Sequence[Array]
    ) -> tuple[Array, Array]:
        """Numbers [g, r, a] on the next 1 January, and their recruits [s]."""
        survivors = seasons.grow_older(seasons.carry(numbers, survival))
        survivors *= self._deviations.numbers[index + 1]
        parents = recruitment.next_parents(past_ssb, self.design.keys.recruit_age)
        return self._with_recruits(index + 1, survivors, parents)

    def _unfished_rates(self, index: int) -> YearRates:
        return self._rates(index, np.zeros(len(self.design.keys.fleets)))

    def _twins_ssb(self) -> Array:
        """The SSB [year so far, region], had the replicate never been fished."""
        if not self._unfished_ssb:
            geography = self.design.geography
            numbers = self._unfished_start
            fates = seasons.fates(geography, fished_at(self._deviations.rates, 0.0))
            past_ssb = []
            for index in range(self.design.span - 1):
                fate = fates._replace(
                    survival=fates.survival[index], spawning=fates.spawning[index]
                )
                ssb = seasons.spawning_biomass(
                    geography, self._unfished_rates(index), fate, numbers
                )
                past_ssb.append(ssb.sum(axis=1))
                if self._spawns_its_recruits(index):
                    numbers = self._with_recruits(index, numbers, past_ssb[-1])[0]
                numbers = self._next_year(index, numbers, fate.survival, past_ssb)[0]
                self._unfished_ssb.append(ssb.sum(axis=0))
        return np.array(self._unfished_ssb[: len(self.records)])

    def truth(self) -> pd.DataFrame:
        judges = [self._true_reference] * len(self.records)
        if self.design.follows_climate:
            judges = [self._in_climate_of(record.year) for record in self.records]
        return truth.table(self.design, self.records, judges, self._twins_ssb())

    def observations(self, stock: str = "") -> FisheryData:
        return observation.fishery_data(self.design, self.records, self._streams, len(self.records))

    def true_stock(self, stock: str = "") -> AgeStock:
        records = self.records
        rates = seasons.stacked([record.rates for record in records])
        ssb = np.array([record.ssb.sum(axis=1) for record in records])
        return AgeStock(
            geography=self.design.geography,
            years=np.array([record.year for record in records]),
            rates=rates,
            recruits=np.array([record.recruits for record in records]),
            ssb=ssb,
            last_numbers=records[-1].numbers,
            survivors=self.numbers * (np.arange(self.design.keys.ages) > 0),
            curve=self._curve,
            alpha=self._alpha,
            beta=self._beta,
            recruit_age=self.design.keys.recruit_age,
            outlook=self._outlook(list(ssb)),
        )

    def _outlook(
        self, past_ssb: Sequence[Array], later: ExpectedDeviations = AS_EXPECTED
    ) -> Callable[[int], ExpectedDeviations]:
        """Next year's recruits are known, and so is where they settle."""
        shares = self.design.recruit_shares[len(self.records)]
        known = known_recruits(self._recruits, self._expected_recruits(past_ssb), later)
        settling = (("recruit_shares", shares),)
        return lambda ahead: known(ahead)._replace(rates=settling if ahead == 1 else ())

    def true_parameters(self, stock: str, data: FisheryData) -> dict[str, float]:
        curves = np.column_stack([self._alpha, self._beta])
        return true_parameters(self.design, curves, data)

    def true_estimate(
        self, stock: str, data: FisheryData, closures: Sequence[Closure] = (), shared: bool = False
    ) -> Estimate:
        return self._known(data, (*self.design.closures, *closures))

    def _known(self, data: FisheryData, closures: Sequence[Closure]) -> RegionalTrueEstimate:
        """The estimate of perfect knowledge. closures: all those that it allows for."""
        true = self.true_stock()
        fleets = self.design.keys.fleets
        is_open = np.ones(len(fleets), bool)
        regions = self.design.series_regions[: len(fleets)]
        for closure in closures:
            if closure.is_permanent and closure.applies("fishing", self.year):
                is_bound = [closure.binds(name, fleet.gear) for name, fleet in fleets.items()]
                is_open &= ~(self._inside(closure)[regions] & is_bound)
        effort = self._effort * is_open
        effort = effort if effort.any() else self._effort
        even = self._evenly_fished(len(self.records), effort)
        outlook = true.outlook
        if not self.design.is_deterministic:
            long_run = self._long_run(len(self.records), AVERAGE_YEARS)
            numbers = seasons.grow_older(long_run.survival_multiplier)
            numbers[..., 0] = 1
            numbers[..., -1] = long_run.survival_multiplier[..., -1]
            later = ExpectedDeviations(numbers, alpha=long_run.recruit_multiplier)
            outlook = self._outlook(list(true.ssb), later)
        return RegionalTrueEstimate(
            converged=True,
            ssb=true.ssb.sum(axis=1),
            f=true.full_f,
            recruitment=true.recruits.sum(axis=1),
            ssb_by_region=self.records[-1].ssb.sum(axis=0),
            stock=replace(true, rates=even.rates, recruits=even.recruits, outlook=outlook),
            steady=partial(self._steady, even),
            current=partial(self._as_in, self.year, effort),
            data=data,
            all_open=None if is_open.all() else partial(self.copy()._known, data, ()),
        )

    def yardstick(
        self, stock: str, reference: Reference, year: int | None = None
    ) -> dict[str, Levels]:
        if reference.climate == "current":
            return self._in_climate_of(self.year if year is None else year).levels(reference)
        return self._true_reference.levels(reference)

    def reference_levels(self, stock: str, reference: Reference) -> dict[str, tuple[float, float]]:
        return {
            name: (levels.f, levels.ssb)
            for name, levels in self.yardstick(stock, reference).items()
        }

    def region_extents(self) -> Array:
        return np.ones(len(self.design.regions))

    def catch_at(self, stock: str, region: str, f: float) -> float:
        fleets = self.design.geography.fleet_places[:, self.design.regions.index(region)]
        return catch_at(self.true_stock(), f, fleets)

    def details(self) -> dict[str, pd.DataFrame]:
        several = self.design.keys.population == "natal-homing"
        return {"stocks": truth.by_stock(self.design, self.records)} if several else {}

    def __repr__(self) -> str:
        keys = self.design.keys
        return (
            f"RegionalModel({keys.population}; regions {', '.join(keys.regions)}; year {self.year})"
        )
