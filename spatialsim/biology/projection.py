"""Short projections of an age-structured stock, at a given F or catch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialsim.arrays import AnyArray, namespace, ratio
from spatialsim.biology import recruitment, seasons
from spatialsim.biology.reference_points import HIGHEST_F, Solve, solve_for_f
from spatialsim.biology.seasons import YearRates
from spatialsim.biology.stock import AgeStock, ExpectedDeviations, fished_at


@dataclass(frozen=True, eq=False)
class Projection:
    """A projected stock, from the year after the data: full F [year], catch [year, fleet], SSB and
    recruits [year, stock]."""

    f: AnyArray
    catch: AnyArray
    ssb: AnyArray
    recruits: AnyArray


def project(
    stock: AgeStock,
    f: Sequence[AnyArray | None],
    catch: Sequence[AnyArray | None] | None = None,
    average_years: int = 5,
    solve: Solve = solve_for_f,
) -> Projection:
    """Fish each year at its full F or, where that is None, at the F that takes its catch.

    A catch may be a total, or one for each fleet. In place of a full F there may be a multiplier of
    each fleet's part in the recent pattern.
    """
    geography = stock.geography
    recent = stock.recent_rates(average_years)
    survivors = stock.survivors
    past_ssb = list(stock.ssb)
    rows = []
    for ahead, full_f in enumerate(f):
        outlook = stock.outlook(ahead + 1) if stock.outlook else ExpectedDeviations()
        rates = recent._replace(**dict(outlook.rates))
        parents = recruitment.next_parents(past_ssb, stock.recruit_age)
        year = _Year(stock, rates, outlook, survivors, parents)
        if full_f is None:
            assert catch is not None
            wanted: AnyArray = catch[ahead]
            highest: AnyArray = HIGHEST_F * geography.regions
            if np.ndim(wanted):
                year = _Year(stock, _each_at_full_f(rates), outlook, survivors, parents)
                rates = year.rates
                highest = np.full(np.shape(wanted), HIGHEST_F)
            full_f = solve(partial(year.untaken, wanted), highest)
        fate, numbers = year.fished_at(full_f)
        if np.ndim(full_f):
            full_f = seasons.full_fishing_mortality(fished_at(rates, full_f).fishing_mortality)
        past_ssb.append(seasons.spawning_biomass(geography, rates, fate, numbers).sum(axis=-1))
        survivors = seasons.grow_older(seasons.carry(numbers, fate.survival))
        recruits = (numbers[..., 0] * geography.homes).sum(axis=(1, 2))
        rows.append((full_f, seasons.catch_weight(rates, fate, numbers), past_ssb[-1], recruits))
    xp = namespace(*rows[-1])
    return Projection(*(xp.asarray(column) for column in zip(*rows, strict=True)))


def _each_at_full_f(rates: YearRates) -> YearRates:
    """Each fleet's selectivity in place of its F. One that has not fished of late has that of all
    the others."""
    pattern = rates.fishing_mortality
    xp = namespace(rates.fishing_mortality)
    pattern = xp.where(pattern.max(axis=1, keepdims=True) > 0, pattern, pattern.sum(axis=0))
    return rates._replace(fishing_mortality=pattern / pattern.max(axis=1, keepdims=True))


class _Year:
    """A projected year whose F is still to be chosen. parents: SSB [s]."""

    def __init__(
        self,
        stock: AgeStock,
        rates: YearRates,
        outlook: ExpectedDeviations,
        survivors: AnyArray,
        parents: AnyArray,
    ) -> None:
        self._stock = stock
        self.rates = rates
        self._outlook = outlook
        self._survivors = survivors
        self._numbers = self._with_recruits(parents)

    def _with_recruits(self, parents: AnyArray) -> AnyArray:
        stock = self._stock
        outlook = self._outlook
        expected = recruitment.recruits(stock.curve, parents, stock.alpha, stock.beta)
        recruits = outlook.alpha * expected if outlook.recruits is None else outlook.recruits
        settled = seasons.settle(stock.geography, self.rates, recruits)
        return (self._survivors + settled) * outlook.numbers

    def fished_at(self, f: AnyArray) -> tuple[seasons.Fates, AnyArray]:
        """The year's fates and numbers [g, r, a] at this F. Recruits of age 0 come from the SSB
        that F leaves."""
        geography = self._stock.geography
        fate = seasons.fates(geography, fished_at(self.rates, f))
        if self._stock.recruit_age > 0:
            return fate, self._numbers
        ssb = seasons.spawning_biomass(geography, self.rates, fate, self._numbers)
        return fate, self._with_recruits(ssb.sum(axis=-1))

    def untaken(self, catch: AnyArray, f: AnyArray) -> AnyArray:
        by_fleet = seasons.catch_weight(self.rates, *self.fished_at(f))
        return catch - (by_fleet if np.ndim(catch) else by_fleet.sum())


def catch_at(stock: AgeStock, f: float, fleets: AnyArray = None) -> float:
    """The last year's catch had its full F been f; by some fleets [f] alone, if they are marked."""
    rates = stock.recent_rates(1)
    pattern = (
        rates.fishing_mortality if fleets is None else rates.fishing_mortality * fleets[:, None]
    )
    rates = rates._replace(
        fishing_mortality=f * ratio(pattern, seasons.full_fishing_mortality(pattern), 0)
    )
    return float(
        seasons.catch_weight(rates, seasons.fates(stock.geography, rates), stock.last_numbers).sum()
    )
