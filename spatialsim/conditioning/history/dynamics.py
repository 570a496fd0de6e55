"""The seabed's year by size, on patches that stand alone, for many sets of parameters at once."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicSpline

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.rates import (
    CrowdingRate,
    GrowthByBand,
    SizeRates,
    natural_survival,
    targeted_effort,
)
from spatialsim.biology.sized.step import Harvest, harvest, take_steps
from spatialsim.conditioning.spacetime.problem import Landings

LARGEST_LOG = 25.0  # keeps a wild trial step finite
NEGLIGIBLE = 1e-14
SECANT_ROUNDS, MOST_EFFORT_CHANGE = 4, 1.5  # the second is in the log
GROWTH_LOGS = np.linspace(-1.5, 1.5, 31)  # of the multipliers at which growth is tabled


class Parameters(NamedTuple):
    """The logs that set a patch's history, as [..., cohort], [..., year] or [..., 1].

    start: the first year's cohorts, as the recruits per m² that would leave them if unfished.
    recruits: per m². mortality: the multiplier of natural mortality. effort: F at the typical
    density. growth: the multiplier of its rate, which all the patches of a band share.
    survey_years, efficiency and size_errors: multipliers of the catch on each occasion, in each
    survey, and in each survey's groups of sizes.
    """

    start: Array
    recruits: Array
    mortality: Array
    effort: Array
    growth: Array
    survey_years: Array
    efficiency: Array
    size_errors: Array


class Year(NamedTuple):
    """numbers: per m² at the start of each step and of the next year, each [patch, draw, size].
    landings: kg per m², and f, the full F: [patch, draw]. harvests: by step, None if unfished."""

    numbers: list[Array]
    landings: Array
    f: Array
    harvests: list[Harvest | None]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """band, area (m²): [patch]. growth: [band, to, from].
    natural_mortality, weight (kg): [size]. settlement: [step, size].
    cohorts: [patch, cohort, size], on 1 January, for one recruit a year when unfished.
    is_open: [year, step, patch]. landed, killed: [year, step, size], at a full F of one.
    typical_kg: an exploitable density, per m², at which effort is measured.
    growth_table: [multiplier, band, to, from] at GROWTH_LOGS, or empty if growth is known.
    relative_weight [band, size] and weight_factor [year, step] multiply the weight, unless they are
    empty. surveys, occasions: how many there are; by default, one survey in every year.
    """

    band: Array
    area: Array
    growth: Array
    natural_mortality: Array
    weight: Array
    settlement: Array
    cohorts: Array
    is_open: Array
    landed: Array
    killed: Array
    power: float
    typical_kg: float
    growth_table: Array = field(default_factory=lambda: np.zeros(0))
    crowding: CrowdingRate | None = None
    relative_weight: Array = field(default_factory=lambda: np.zeros(0))
    weight_factor: Array = field(default_factory=lambda: np.zeros(0))
    surveys: int = 1
    occasions: int = 0

    @property
    def years(self) -> int:
        return len(self.landed)

    def parameter_count(self, groups: int) -> int:
        return int(self._cuts()[-1]) + self.surveys * groups

    def _cuts(self) -> Array:
        cohorts, years, occasions = self.cohorts.shape[1], self.years, self.occasions or self.years
        return np.cumsum([cohorts, years, years, years, 1, occasions, self.surveys])

    def split(self, parameters: Array) -> Parameters:
        """Views of parameters [..., parameter]."""
        return Parameters(*np.split(parameters, self._cuts(), axis=-1))

    def on(self, patches: slice) -> Self:
        return replace(
            self,
            band=self.band[patches],
            area=self.area[patches],
            cohorts=self.cohorts[patches],
            is_open=self.is_open[..., patches],
        )

    def in_precision(self, real: type[np.floating]) -> Self:
        """For runs whose parameters have this type. Shares too small to matter are dropped, since
        their products would be subnormal, which is slow."""

        def cast(values: Array) -> Array:
            return np.where(values < NEGLIGIBLE, 0, values).astype(real)

        names = "growth", "natural_mortality", "weight", "settlement", "cohorts", "landed", "killed"
        changes: dict[str, Any] = {
            name: cast(getattr(self, name)) for name in (*names, "relative_weight", "weight_factor")
        }
        if crowding := self.crowding:
            affected, counted = cast(crowding.affected), cast(crowding.counted)
            changes["crowding"] = crowding._replace(affected=affected, counted=counted)
        return replace(self, **changes)

    def growth_at(self, logs: Array) -> GrowthByBand:
        return GrowthByBand(self.growth_matrices(logs), self.band).merged()

    def growth_matrices(self, logs: Array) -> Array:
        """[band, draw, to, from] at these logs of its multiplier [patch, draw]; with no axis of
        draws if they are all alike."""
        if not len(self.growth_table):
            return self.growth
        bands, first_patches = np.unique(self.band, return_index=True)
        logs = np.clip(logs[first_patches], GROWTH_LOGS[0], GROWTH_LOGS[-1])
        weights = _between_growth_logs(logs if np.ptp(logs, axis=1).any() else logs[:, 0])
        shape = len(self.growth), *weights.shape[1:-1], *self.growth.shape[1:]
        matrices = np.zeros(shape, self.growth.dtype)
        for band, by_log in zip(bands, weights, strict=True):
            between = np.tensordot(by_log, self.growth_table[:, band], 1)
            matrices[band] = np.where(between < NEGLIGIBLE, 0, between)
        return matrices

    def by_weight(self, numbers: Array, year: int, step: int) -> Array:
        """Numbers [patch, draw, size], as so many animals of the typical `weight`."""
        if len(self.relative_weight):
            numbers = numbers * self.relative_weight[self.band, None]
        return numbers * self.weight_factor[year, step] if len(self.weight_factor) else numbers

    def landed_share(self, year: int) -> Array:
        """Of those that the gear kills: [step, size]."""
        return ratio(self.landed[year], self.killed[year], 0).astype(self.landed.dtype)

    def exploitable_kg(self, year: int) -> Array:
        """For each animal: [size]."""
        landed = self.landed[year].sum(axis=0)
        return np.asarray(ratio(landed, landed.max(), 0) * self.weight, landed.dtype)

    def first_numbers(self, start: Array) -> Array:
        return np.asarray(_exp(start) @ self.cohorts)

    def full_f(self, year: int, numbers: Array, effort: Array) -> Array:
        """[patch, draw], where the ground is open."""
        kg_each = self.exploitable_kg(year) / self.typical_kg
        richness = weighed(self.by_weight(numbers, year, step=0), kg_each)
        return np.asarray(targeted_effort(_exp(effort) * richness**self.power, self.power))

    def rates(self, growth: GrowthByBand, mortality: Array) -> SizeRates:
        """growth: as from `growth_at`. mortality: the log of its multiplier [patch, draw]."""
        by_size = self.natural_mortality
        by_size = by_size[:1] if np.ptp(by_size) == 0 else by_size
        return SizeRates(
            survival=natural_survival(_exp(mortality)[..., None] * by_size, len(self.settlement)),
            growth=growth,
            settlement=self.settlement,
            crowding=self.crowding,
        )

    def _harvests(self, year: int, f: Array) -> list[Harvest | None]:
        """Most steps of a season are alike, and share one, since exponentials are slow."""
        known: dict[bytes, Harvest] = {}
        harvests = []
        for killed, is_open in zip(self.killed[year], self.is_open[year], strict=True):
            setting = killed.tobytes() + is_open.tobytes()
            if setting not in known and killed.any() and is_open.any():
                known[setting] = harvest((f * is_open[:, None])[None, ..., None] * killed)
            harvests.append(known.get(setting))
        return harvests

    def year(self, year: int, numbers: Array, rates: SizeRates, recruits: Array, f: Array) -> Year:
        """recruits: their log [patch, draw]."""
        harvests = self._harvests(year, f)
        escapes = [1.0 if harvest is None else harvest.escape for harvest in harvests]
        path, landings = take_steps(rates, numbers, escapes, _exp(recruits)), np.zeros_like(f)
        kg_per_death = self.landed_share(year) * self.weight
        for step, taken in enumerate(harvests):
            if taken is not None:
                killed = self.by_weight(path[step] * taken.killed[0], year, step)
                landings += weighed(killed, kg_per_death[step])
        return Year(path, landings, f, harvests)

    def run(self, parameters: Array) -> Iterator[Year]:
        """The years in turn, for parameters [patch, draw, parameter]."""
        logs = self.split(parameters)
        numbers, growth = self.first_numbers(logs.start), self.growth_at(logs.growth[..., 0])
        for year in range(self.years):
            f = self.full_f(year, numbers, logs.effort[..., year])
            rates = self.rates(growth, logs.mortality[..., year])
            fished = self.year(year, numbers, rates, logs.recruits[..., year], f)
            numbers = fished.numbers[-1]
            yield fished

    def taking(
        self, parameters: Array, totals: Array, members: Array, most: float = MOST_EFFORT_CHANGE
    ) -> Array:
        """The parameters with the effort that lands these kg [area, year] in the areas that have
        these `members` [area, patch]. Its log moves by `most` at most, so a stock that cannot
        yield the landings falls short of them."""
        parameters = parameters.copy()
        logs = self.split(parameters)
        numbers, growth = self.first_numbers(logs.start), self.growth_at(logs.growth[..., 0])
        for year in range(self.years):
            rates = self.rates(growth, logs.mortality[..., year])
            fished, logs.effort[..., year] = self.year_landing(
                year,
                numbers,
                rates,
                recruits=logs.recruits[..., year],
                effort=logs.effort[..., year],
                landings=Landings(totals[:, year], members),
                most=most,
            )
            numbers = fished.numbers[-1]
        return parameters

    def year_landing(
        self,
        year: int,
        numbers: Array,
        rates: SizeRates,
        *,
        recruits: Array,
        effort: Array,
        landings: Landings,
        most: float = MOST_EFFORT_CHANGE,
    ) -> tuple[Year, Array]:
        """One year of `taking`, for totals [area]; and the log of its effort [patch, draw]."""
        wanted, members = landings.totals[:, None], landings.members
        change = np.zeros((len(members), effort.shape[1]))
        last_change, last_gap = change - 1, None
        for _ in range(SECANT_ROUNDS + 1):
            tried = (effort + members.T @ change).astype(effort.dtype)
            fished = self.year(year, numbers, rates, recruits, self.full_f(year, numbers, tried))
            landed = (members * self.area) @ fished.landings
            gap = np.log(ratio(landed + 1e-300, wanted, 1))
            if np.abs(gap).max() < 1e-4:
                break
            slope = np.full(gap.shape, 0.8)
            if last_gap is not None:
                moved = change - last_change
                slope = np.clip(ratio((gap - last_gap) * moved, moved**2, 1), 0.1, 1)
            last_change, last_gap = change, gap
            change = np.clip(change - gap / slope, -4 * most, most)
        return fished, tried


_between_growth_logs = CubicSpline(GROWTH_LOGS, np.eye(len(GROWTH_LOGS)))


def weighed(numbers: Array, weights: Array) -> Array:
    """numbers [patch, draw, size] @ weights [size, ...], as one product and not one a patch."""
    flat = numbers.reshape(-1, numbers.shape[-1]) @ weights
    return np.asarray(flat.reshape(*numbers.shape[:-1], *weights.shape[1:]))


def _exp(logs: Array) -> Array:
    return np.asarray(np.exp(np.minimum(logs, LARGEST_LOG)))
