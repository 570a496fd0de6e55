"""The seabed's year by size, on patches that stand alone, for many sets of parameters at once.

A year takes NumPy or JAX arrays alike. So the fit, whose derivatives come from JAX, and the draws
that a run takes from it have the same equations.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from spatialsim.arrays import AnyArray, Array, namespace, ratio
from spatialsim.biology.sized.rates import (
    SizeRates,
    juvenile_mortality,
    targeted_effort,
)
from spatialsim.biology.sized.species import SizedSpecies
from spatialsim.biology.sized.step import HarvestShares, harvest, take_steps
from spatialsim.conditioning.history.growth import growth_between

LARGEST_LOG = 25.0
TINY = 1e-30
SECANT_ROUNDS = 4
MOST_EFFORT_CHANGE = 1.5  # in the log


class PatchRates(NamedTuple):
    """What sets a patch's year. They are the first of its parameters, and most are logs.

    recruits: that settle, per m².
    effort: F at the typical density.
    mortality: the lasting multiplier of natural mortality.
    extra_deaths: what this place and year add to that multiplier. It is not a log.
    juveniles: a further multiplier of their mortality.
    growth, asymptote: multipliers of its rate and of the asymptotic length, which the patches of a
        growth band share.
    gear_shift, gear_steepness: the fleet's log odds of selecting an animal are multiplied by the
        second, and then lowered by the first, which is not a log.
    """

    recruits: AnyArray
    effort: AnyArray
    mortality: AnyArray
    extra_deaths: AnyArray
    juveniles: AnyArray
    growth: AnyArray
    asymptote: AnyArray
    gear_shift: AnyArray
    gear_steepness: AnyArray

    @classmethod
    def of(cls, parameters: AnyArray) -> Self:
        """Views of parameters [..., parameter]."""
        return cls(*(parameters[..., number] for number in range(len(cls._fields))))

    def in_year(self, year: int) -> "PatchRates":
        """One year's values of rates [..., year]."""
        return PatchRates(*(values[..., year] for values in self))

    @property
    def mortality_multiplier(self) -> AnyArray:
        """Return the multiplier of the adults' natural mortality."""
        return exp(self.mortality) + self.extra_deaths


class AreaLandings(NamedTuple):
    """The landings that the patches must yield. totals: kg [area, year], or [area] for one year.
    members: [area, patch]."""

    totals: Array
    members: Array


class PatchYear(NamedTuple):
    """One year on the patches. numbers: per m² at the start of each step and of the next year, each
    [patch, draw, size]. landings (kg per m²) and f (the full F): [patch, draw]. harvests: by step.
    selected: as `Dynamics.selected` gives it."""

    numbers: list[AnyArray]
    landings: AnyArray
    f: AnyArray
    harvests: list[HarvestShares]
    selected: AnyArray


@dataclass(frozen=True, eq=False)
class Dynamics:
    """How the patches' stock changes in a year. band, growth_band and area (m²): [patch].
    Neighbours in a growth band grow alike. weight (kg) and juvenile (from one to zero): [size].
    is_open: [year, step, patch]. landed, killed: [year, step, size], at a full F of one.
    typical_kg: an exploitable density, per m², at which effort is measured. growth_table: as in
    `growth_between`, or empty if growth is known. relative_weight [band, size] and weight_factor
    [year, step]: multiply the weight, unless empty. gear_log_odds: [year, size], of the fleet's
    selectivity as given, or empty if that is known."""

    band: Array
    growth_band: Array
    area: Array
    species: SizedSpecies
    juvenile: Array
    weight: Array
    is_open: Array
    landed: Array
    killed: Array
    power: float
    typical_kg: float
    growth_table: Array = field(default_factory=lambda: np.zeros(0))
    relative_weight: Array = field(default_factory=lambda: np.zeros(0))
    weight_factor: Array = field(default_factory=lambda: np.zeros(0))
    gear_log_odds: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def years(self) -> int:
        return len(self.landed)

    def in_years(self, years: list[int]) -> Self:
        return replace(
            self,
            is_open=self.is_open[years],
            landed=self.landed[years],
            killed=self.killed[years],
            weight_factor=self.weight_factor[years if len(self.weight_factor) else []],
            gear_log_odds=self.gear_log_odds[years if len(self.gear_log_odds) else []],
        )

    def by_weight(self, numbers: AnyArray, year: int, step: int) -> AnyArray:
        """Numbers [patch, draw, size], as so many animals of the typical `weight`."""
        if len(self.relative_weight):
            numbers = numbers * self.relative_weight[self.band, None]
        return numbers * self.weight_factor[year, step] if len(self.weight_factor) else numbers

    def landed_share(self, year: int) -> AnyArray:
        """The landed share of the animals that the gear kills: [step, size]."""
        return self.landed[year] / (self.killed[year] + TINY)

    def exploitable_kg(self, year: int) -> AnyArray:
        """The exploitable weight for each animal: [size]."""
        landed = self.landed[year].sum(axis=0)
        return landed / (landed.max() + TINY) * self.weight

    def selected(self, year: int, rates: PatchRates) -> AnyArray:
        """The fleet's selectivity over the given: [patch, draw, size], or one if it is known."""
        if not len(self.gear_log_odds):
            return 1.0
        given = self.gear_log_odds[year]
        moved = given * exp(rates.gear_steepness)[..., None] - rates.gear_shift[..., None]
        xp = namespace(moved)
        return xp.exp(xp.logaddexp(0, -given) - xp.logaddexp(0, -moved))

    def full_f(self, year: int, numbers: AnyArray, effort: AnyArray) -> AnyArray:
        """The full F [patch, draw], where the ground is open."""
        kg = weighed(self.by_weight(numbers, year, step=0), self.exploitable_kg(year))
        richness = kg / self.typical_kg + TINY
        return targeted_effort(exp(effort) * richness**self.power, self.power)

    def mortality(self, rates: PatchRates) -> AnyArray:
        """Natural mortality per year, without crowding: [patch, draw, size]."""
        lasting = juvenile_mortality(self.species.natural_mortality, rates.juveniles, self.juvenile)
        extra = self.species.natural_mortality * rates.extra_deaths[..., None]
        return lasting * exp(rates.mortality)[..., None] + extra

    def size_rates(self, rates: PatchRates) -> SizeRates:
        species = replace(self.species, natural_mortality=self.mortality(rates))
        if not len(self.growth_table):
            return species.rates(self.growth_band)
        bands, first, number = np.unique(self.growth_band, return_index=True, return_inverse=True)
        growth = growth_between(
            self.growth_table, bands, rate=rates.growth[first], asymptote=rates.asymptote[first]
        )
        return replace(species, growth=growth).rates(number)

    def year_at(
        self,
        year: int,
        numbers: AnyArray,
        rates: SizeRates,
        recruits: AnyArray,
        f: AnyArray,
        selected: AnyArray,
    ) -> PatchYear:
        """One year, for the recruits per m² and the full F [patch, draw]."""
        harvests = [
            harvest((f * is_open[:, None])[None, ..., None] * killed * selected)
            for killed, is_open in zip(self.killed[year], self.is_open[year], strict=True)
        ]
        path = take_steps(rates, numbers, [taken.escape for taken in harvests], recruits)
        kg_per_death = self.landed_share(year) * self.weight
        landings = sum(
            weighed(self.by_weight(path[step] * taken.killed[0], year, step), kg_per_death[step])
            for step, taken in enumerate(harvests)
        )
        return PatchYear(path, landings, f, harvests, selected)

    def year(self, year: int, numbers: AnyArray, rates: PatchRates) -> PatchYear:
        """One year, for numbers [patch, draw, size] and rates [patch, draw]."""
        f = self.full_f(year, numbers, rates.effort)
        return self.year_at(
            year,
            numbers,
            self.size_rates(rates),
            exp(rates.recruits),
            f,
            self.selected(year, rates),
        )

    def run(self, numbers: Array, rates: PatchRates) -> Iterator[PatchYear]:
        """The years in turn, from the first year's numbers, for rates [patch, draw, year]."""
        for year in range(self.years):
            fished = self.year(year, numbers, rates.in_year(year))
            numbers = fished.numbers[-1]
            yield fished

    def taking(self, numbers: Array, rates: PatchRates, landings: AreaLandings) -> PatchRates:
        """The rates [patch, draw, year], with the effort that takes the landings. That moves only
        so far, so a stock that cannot yield the landings falls short of them."""
        effort = np.empty(rates.recruits.shape)
        for year in range(self.years):
            wanted = AreaLandings(landings.totals[:, year], landings.members)
            fished, effort[..., year] = self.year_landing(
                year, numbers, rates.in_year(year), wanted
            )
            numbers = fished.numbers[-1]
        return rates._replace(effort=effort)

    def year_landing(
        self, year: int, numbers: Array, rates: PatchRates, landings: AreaLandings
    ) -> tuple[PatchYear, Array]:
        """One year of `taking`, and the log of its effort [patch, draw]."""
        members = landings.members
        size_rates = self.size_rates(rates)
        recruits = exp(rates.recruits)
        selected = self.selected(year, rates)
        change = np.zeros((len(members), numbers.shape[1]))
        last_change = change - 1
        last_gap = None
        for _ in range(SECANT_ROUNDS + 1):
            effort = rates.effort + members.T @ change
            f = self.full_f(year, numbers, effort)
            fished = self.year_at(year, numbers, size_rates, recruits, f, selected)
            landed = (members * self.area) @ fished.landings
            gap = np.log(ratio(landed + 1e-300, landings.totals[:, None], 1))
            if np.abs(gap).max() < 1e-4:
                break
            slope = np.full(gap.shape, 0.8)
            if last_gap is not None:
                moved = change - last_change
                slope = np.clip(ratio((gap - last_gap) * moved, moved**2, 1), 0.1, 1)
            last_change = change
            last_gap = gap
            change = np.clip(change - gap / slope, -4 * MOST_EFFORT_CHANGE, MOST_EFFORT_CHANGE)
        return fished, effort


def weighed(numbers: AnyArray, weights: AnyArray) -> AnyArray:
    """The product numbers [patch, draw, size] @ weights [size, ...], as one product and not one a
    patch."""
    flat = numbers.reshape(-1, numbers.shape[-1]) @ weights
    return flat.reshape(*numbers.shape[:-1], *weights.shape[1:])


def exp(logs: AnyArray) -> AnyArray:
    """Return an exponential that stays finite in a wild trial step."""
    xp = namespace(logs)
    return xp.exp(xp.minimum(logs, LARGEST_LOG))
