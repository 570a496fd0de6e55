"""The regional model's own equilibrium, by which procedures are judged."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from spatialsim.arrays import Array, ratio, with_total
from spatialsim.biology import cycles, seasons
from spatialsim.biology import reference_points as equilibrium
from spatialsim.biology.reference_points import HIGHEST_F, ReferencePoints
from spatialsim.biology.stock import AgeStock
from spatialsim.contracts.estimates import Estimate, reference_points
from spatialsim.contracts.models import Levels
from spatialsim.data.fishery.records import FisheryData
from spatialsim.regional.record import RegionalYear
from spatialsim.scenario.management.procedure import Reference
from spatialsim.scenario.section import ALL

AVERAGE_YEARS = 5  # of the history, for the biology and the mix of gears
MOST_CYCLES = 100
TOLERANCE = 1e-6


def even_effort(history_f: Array, fleet_places: Array) -> Array:
    """Each fleet's share [fleet] of its region's F: as late in the history, or else equal."""
    same_region = fleet_places @ fleet_places.T
    shares = np.ones(history_f.shape[1])
    for f in (shares, history_f.mean(axis=0), history_f[-AVERAGE_YEARS:].mean(axis=0)):
        shares = ratio(f, same_region @ f, shares)
    return shares


def unfished_recruits(stock: AgeStock, years: int) -> Array:
    """The unfished recruits [s], under the mean biology of the last years."""
    per_recruit = equilibrium.per_recruit_at(stock, years)(0.0)[0].sum(axis=-1)
    return np.asarray(equilibrium.equilibrium_recruits(stock, per_recruit))


def true_points(
    stock: AgeStock, reference: Reference, data: FisheryData | None = None
) -> ReferencePoints:
    """Stocks are weighted by their unfished recruits, and SSB follows the stock-recruit curve."""
    years = reference.average_years
    unfished = replace(stock, recruits=unfished_recruits(stock, years)[None])
    points = reference_points(unfished, reference, data)
    settled = equilibrium.points_at(points.name, stock, years, points.as_projected)
    return replace(
        settled, f=points.f, f_by_region=points.f_by_region, multipliers=points.multipliers
    )


@dataclass(eq=False, kw_only=True)
class RegionalTrueEstimate(Estimate):
    """`stock` is fished evenly wherever it is open, and has its mean recruits in every year.
    `steady` gives that whose equilibria are its means, for the years that are averaged. If it
    allows for closures, `all_open` gives the estimate that does not.
    `current` is like `steady`, for the coming year alone."""

    all_open: "Callable[[], RegionalTrueEstimate] | None"
    ssb_by_region: Array
    steady: Callable[[int], AgeStock]
    current: Callable[[], AgeStock]

    def with_all_ground_open(self) -> "RegionalTrueEstimate":
        return self.all_open() if self.all_open else self

    def last_ssb_by_region(self) -> Array:
        return self.ssb_by_region

    def _settled(self, reference: Reference | None) -> tuple[AgeStock, Reference]:
        keys = reference or Reference()
        if keys.climate == "current":
            return self.current(), keys.model_copy(update={"average_years": 1})
        return self.steady(keys.average_years), keys

    def unfished_ssb(self, reference: Reference | None = None) -> float:
        stock, keys = self._settled(reference)
        return float(equilibrium.points_at("unfished", stock, keys.average_years, 0.0).ssb)

    def reference_points(self, reference: Reference | None = None) -> ReferencePoints:
        stock, keys = self._settled(reference)
        points = true_points(stock, keys, self.data)
        if self.all_open and points.f >= HIGHEST_F * stock.geography.regions:
            # The closures alone keep the spawners asked for, so the rest is fished for its catch.
            return true_points(stock, keys.model_copy(update={"basis": "msy"}))
        return points


class RegionalReferencePoints:
    """`stock` has the biology and the gear, fished evenly. They are averaged over its last `years`.
    Arrays are [region and then all]."""

    def __init__(self, stock: AgeStock, regions: tuple[str, ...], years: int) -> None:
        self._years = years
        self._stock = stock
        self._names = (*regions, ALL)
        self._rates = stock.recent_rates(years)
        self._recruits = unfished_recruits(stock, years)
        self.unfished_ssb = self._spawners(0 * self._rates.fishing_mortality)
        by_region = stock.geography.fleet_places.T @ self._rates.fishing_mortality
        self._f_shares = np.append(by_region.max(axis=1), 1)

    def _spawners(self, fishing_mortality: Array) -> Array:
        """The SSB that unfished recruitment would give under F [..., fleet, age]."""
        rates = self._rates._replace(fishing_mortality=fishing_mortality[..., None, :, :])
        geography = self._stock.geography
        multiplier = self._stock.survival_multiplier
        per_recruit = equilibrium.per_recruit(geography, rates, multiplier)[0].sum(axis=-2)
        return with_total(self._recruits @ per_recruit)

    def _spr(self, fishing_mortality: Array) -> Array:
        return ratio(self._spawners(fishing_mortality), self.unfished_ssb)

    def levels(self, reference: Reference) -> dict[str, Levels]:
        """Each region's levels are its part of the one global reference point."""
        points = true_points(
            self._stock, reference.model_copy(update={"average_years": self._years})
        )
        spr = self._spr(points.f * self._rates.fishing_mortality)
        if reference.basis == "spr":  # even where no F can reach it
            spr[-1] = reference.spr_percent / 100
        catch = with_total(points.catch_by_fleet @ self._stock.geography.fleet_places)
        least_ssb = equilibrium.least_reference_ssb(spr, self.unfished_ssb)
        ssb = np.fmax(with_total(points.ssb_by_region), least_ssb)
        columns = points.f * self._f_shares, ssb, catch, spr
        rows = np.column_stack(columns).tolist()
        return {name: Levels(*row) for name, row in zip(self._names, rows, strict=True)}

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        f = equilibrium.f_curve(HIGHEST_F * self._stock.geography.regions)
        return f, self._spr(f[:, None, None] * self._rates.fishing_mortality)

    def _spr_of_a_cycle(self, fishing_mortality: Array) -> Array:
        """The mean SPR, if these years' F [year, fleet, age] came round for ever."""
        geography = self._stock.geography
        multiplier = self._stock.survival_multiplier
        years = [self._rates._replace(fishing_mortality=f) for f in fishing_mortality]
        fates = [seasons.fates(geography, rates) for rates in years]
        survivals = [
            fate.survival * (1 if multiplier is None else multiplier[:, None]) for fate in fates
        ]
        recruits = seasons.settle(geography, self._rates, self._recruits)
        numbers = seasons.equilibrium_numbers(np.mean(survivals, axis=0), recruits[..., 0])
        for _ in range(MOST_CYCLES):
            first = numbers
            ssb = np.zeros(geography.regions)
            for fate, survival in zip(fates, survivals, strict=True):
                ssb += seasons.spawning_biomass(geography, self._rates, fate, numbers).sum(axis=0)
                numbers = seasons.grow_older(seasons.carry(numbers, survival)) + recruits
            if np.abs(numbers - first).max() <= TOLERANCE * first.max():
                break
        return ratio(with_total(ssb) / len(years), self.unfished_ssb)

    def columns(
        self, records: list[RegionalYear], history_years: int, years: list[int]
    ) -> dict[str, Array]:
        """The columns for timeseries.csv: [one of these years, region and then all]. A rotation is
        judged over its cycle (Hart 2003, Fishery Bulletin 101)."""
        fished = np.array([record.rates.fishing_mortality for record in records])
        found = list(cycles.cycles([record.rest for record in records], history_years))
        regions = self._stock.geography.regions
        of_years = cache(lambda first, stop: self._spr_of_a_cycle(fished[first:stop]))
        spr = self._spr(fished[years])
        for column, inside in enumerate([*np.eye(regions, dtype=bool), np.ones(regions, bool)]):
            windows = list(cycles.windows(found, inside, len(records)))
            for row, year in enumerate(years):
                if (window := windows[year]) != slice(year, year + 1):
                    spr[row, column] = of_years(window.start, window.stop)[column]
        curve_f, curve_spr = self._curve
        even_f = [
            equilibrium.equivalent_f(stock_spr, curve_f, curve) * share
            for stock_spr, curve, share in zip(spr.T, curve_spr.T, self._f_shares, strict=True)
        ]
        return {
            "ssb_unfished": np.broadcast_to(self.unfished_ssb, spr.shape),
            "spr": spr,
            "f_equivalent": np.column_stack(even_f),
        }
