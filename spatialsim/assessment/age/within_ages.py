"""How the sizes within each age respond to fishing, for an age model's reference points.

Fishing shortens the stay in the plus group and takes the fast growers, so the weights and the
selectivity at age that were seen hold only for the F that was seen. The data's growth and gear say
by what factors they would change. The age model's own estimates are multiplied by those.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.seasons import YearRates, grow_older
from spatialsim.biology.sized.equilibrium import settled_at_age
from spatialsim.biology.sized.species import SizedSpecies
from spatialsim.biology.sized.step import harvest, take_steps
from spatialsim.biology.stock import AgeStock
from spatialsim.data.fishery.records import FisheryData

FOLLOWED_YEARS = 20
LEAST_F = 1e-4
MOST_F = 20.0  # by size; the first gives the selectivity of an unfished year
LARGE_PLUS_GROUP = 0.2  # of the biomass
TRIED_FACTOR = 1.2
MOST_STEPS = 3  # F is corrected by this factor to this power at most
LEAST_SELECTIVITY = 1e-3  # an age below this has its own left alone


class _AtAge(NamedTuple):
    """What the sizes come to at each age [age]: F for each unit of the full F by size, the kg of
    spawners for each animal, the kg landed for each one killed, and the shares of the biomass."""

    selectivity: Array
    spawning_output: Array
    landed_weight: Array
    biomass: Array


class SizesWithinAges:
    """How the sizes within each age respond to fishing. It is the `AgeStock.as_sizes_respond` for
    data from the seabed."""

    def __init__(self, data: FisheryData, stock: AgeStock) -> None:
        assert data.size_biology and data.ground
        self._biology = data.size_biology
        self._ground = data.ground
        self._stock = stock
        self._rates = SizedSpecies.of(data.size_biology).rates()
        self._ages = data.age_count
        self._spawning_step = round(data.spawning_time * len(data.size_biology.recruit_steps))

    def _year(self, year: int, numbers: Array, f: float) -> tuple[_AtAge, Array]:
        """The values at age for numbers [age, size] under that year's gear, and their survivors."""
        biology = self._biology
        hazard = self._ground.killed[year]
        killed, escape = harvest(f * hazard[None])
        path = np.array(take_steps(self._rates, numbers, escape, np.zeros(self._ages)))
        deaths = path[:-1] * killed[0][:, None]
        spawning = path[self._spawning_step]
        kg_per_death = ratio(self._ground.landed[year], hazard, 0) * biology.weight
        share_killed = ratio(deaths.sum(axis=2), path[:-1].sum(axis=2), 0)
        landed_kg = np.einsum("tak,tk->a", deaths, kg_per_death)
        at_age = _AtAge(
            selectivity=-np.log1p(-np.minimum(share_killed, 1 - 1e-12)).sum(axis=0) / f,
            spawning_output=ratio(
                spawning @ (biology.maturity * biology.weight), spawning.sum(1), 0
            ),
            landed_weight=ratio(landed_kg, deaths.sum(axis=(0, 2)), 0),
            biomass=numbers @ biology.weight / (numbers @ biology.weight).sum(),
        )
        return at_age, path[-1]

    def _settled(self, year: int, f: float) -> Array:
        escape = harvest(f * self._ground.killed[year][None]).escape
        return settled_at_age(self._rates, self._ages, escape)

    def _f_by_size(self, fishing_mortality: Array, at_age: _AtAge) -> float:
        """The full F by size that kills as much of the biomass as this F [fleet, age]."""
        by_region = self._stock.geography.fleet_places.T @ fishing_mortality
        numbers = self._stock.last_numbers.sum(axis=0)
        whole = ratio((by_region * numbers).sum(axis=0), numbers.sum(axis=0), 0)
        f = ratio(whole @ at_age.biomass, at_age.selectivity @ at_age.biomass, 0)
        return float(np.clip(f, LEAST_F, MOST_F))

    def _followed(self, f_factor: float) -> list[_AtAge]:
        """The last years, under their estimated recruits and this multiple of their estimated F."""
        stock = self._stock
        found = []
        fishing = f_factor * stock.rates.fishing_mortality
        recruits = stock.recruits.sum(1) + 1e-300
        years = range(len(recruits))[-FOLLOWED_YEARS:]
        unfished = self._settled(years[0], 0)
        f = self._f_by_size(fishing[years[0]], self._year(years[0], unfished, LEAST_F)[0])
        aged_one = unfished[0] / unfished[0].sum()
        numbers = self._settled(years[0], f) * recruits.mean() / unfished[0].sum()
        for year in years:
            numbers[0] = recruits[year] * aged_one
            f = self._f_by_size(fishing[year], self._year(year, numbers, f)[0])
            at_age, survivors = self._year(year, numbers, f)
            found.append(at_age)
            numbers = grow_older(survivors.T).T
        return found

    @cached_property
    def _history(self) -> list[_AtAge]:
        """Where the plus group is large, its known weight says better than the estimated F does
        how long its animals have stayed there."""
        as_estimated = self._followed(1)
        if as_estimated[-1].biomass[-1] < LARGE_PLUS_GROUP:
            return as_estimated
        numbers = self._stock.last_numbers[..., -1] + 1e-300
        known = np.average(self._stock.rates.spawning_output[-1, ..., -1], weights=numbers)
        first, second = (
            history[-1].spawning_output[-1]
            for history in (as_estimated, self._followed(TRIED_FACTOR))
        )
        steps = ratio(np.log(first / known), np.log(first / second), 0)
        return self._followed(TRIED_FACTOR ** float(np.clip(steps, -MOST_STEPS, MOST_STEPS)))

    def __call__(self, rates: YearRates, f: float, years: int) -> YearRates:
        seen = _AtAge(*np.mean(self._history[-years:], axis=0))
        by_size = self._f_by_size(rates.fishing_mortality, seen)
        settled = self._year(-1, self._settled(-1, by_size), by_size)[0]
        selectivity = (settled.selectivity + LEAST_SELECTIVITY) / (
            seen.selectivity + LEAST_SELECTIVITY
        )
        return rates._replace(
            fishing_mortality=rates.fishing_mortality * selectivity,
            spawning_output=rates.spawning_output
            * ratio(settled.spawning_output, seen.spawning_output, 1),
            catch_weight=rates.catch_weight * ratio(settled.landed_weight, seen.landed_weight, 1),
        )
