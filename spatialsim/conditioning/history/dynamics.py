"""The seabed's year by size, on patches that stand alone, for many sets of parameters at once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sizes import size_step, targeted_effort

LARGEST_LOG = 25.0  # keeps a wild trial step finite
SECANT_ROUNDS, MOST_EFFORT_CHANGE = 4, 1.5  # the second is in the log


class Parameters(NamedTuple):
    """The logs that set a patch's history, as [..., cohort] or [..., year].

    start: the first year's cohorts, as the recruits per m² that would leave them if unfished.
    recruits: per m². mortality: the multiplier of natural mortality. effort: F at the typical
    density. catchability: the multiplier of the survey's efficiency, and then one for each group
    of sizes.
    """

    start: Array
    recruits: Array
    mortality: Array
    effort: Array
    catchability: Array


class Year(NamedTuple):
    """numbers: per m² at the start of each step and of the next year, each [patch, draw, size].
    landings: kg per m², and f, the full F: [patch, draw]."""

    numbers: list[Array]
    landings: Array
    f: Array


@dataclass(frozen=True, eq=False)
class Dynamics:
    """band, area (m²): [patch], in the order of the bands. growth: [band, to, from].
    natural_mortality, weight (kg): [size]. settlement: [step, size].
    cohorts: [patch, cohort, size], on 1 January, for one recruit a year when unfished.
    is_open: [year, step, patch]. landed, killed: [year, step, size], at a full F of one.
    typical_kg: an exploitable density, per m², at which effort is measured.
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

    @property
    def years(self) -> int:
        return len(self.landed)

    def split(self, parameters: Array) -> Parameters:
        """Views of parameters [..., parameter]."""
        cuts = self.cohorts.shape[1] + self.years * np.arange(4)
        return Parameters(*np.split(parameters, cuts, axis=-1))

    def on(self, patches: slice) -> Self:
        return replace(
            self,
            band=self.band[patches],
            area=self.area[patches],
            cohorts=self.cohorts[patches],
            is_open=self.is_open[..., patches],
        )

    @cached_property
    def _bands(self) -> list[tuple[Array, slice]]:
        bands, firsts, counts = np.unique(self.band, return_index=True, return_counts=True)
        return [
            (self.growth[band], slice(first, first + count))
            for band, first, count in zip(bands, firsts, counts, strict=True)
        ]

    def exploitable_kg(self, year: int) -> Array:
        """For each animal: [size]."""
        landed = self.landed[year].sum(axis=0)
        return np.asarray(ratio(landed, landed.max(), 0) * self.weight)

    def first_numbers(self, start: Array) -> Array:
        return np.asarray(_exp(start) @ self.cohorts)

    def full_f(self, year: int, numbers: Array, effort: Array) -> Array:
        """[patch, draw], where the ground is open."""
        richness = numbers @ self.exploitable_kg(year) / self.typical_kg
        return np.asarray(targeted_effort(_exp(effort) * richness**self.power, self.power))

    def year(self, year: int, numbers: Array, recruits: Array, mortality: Array, f: Array) -> Year:
        """Each step is harvest, then mortality and growth, then recruitment. `recruits` and
        `mortality` [patch, draw] are logs."""
        steps, recruits = len(self.settlement), _exp(recruits)[..., None]
        rate = self.natural_mortality
        rate = rate[:1] if np.ptp(rate) == 0 else rate
        natural = np.exp(_exp(mortality)[..., None] * (-rate / steps))
        path, landings, known = [numbers], np.zeros(f.shape), {}
        for step, (landed, killed) in enumerate(
            zip(self.landed[year], self.killed[year], strict=True)
        ):
            survival, is_open = natural, self.is_open[year, step]
            if killed.any() and is_open.any():
                # Most steps of a season are alike, and the exponentials are most of the work.
                if (alike := killed.tobytes() + is_open.tobytes()) not in known:
                    escape = np.exp((f * is_open[:, None])[..., None] * -killed)
                    known[alike] = 1 - escape, escape * natural
                taken, survival = known[alike]
                landings += (path[-1] * taken) @ (ratio(landed, killed, 0) * self.weight)
            settled = recruits * self.settlement[step] if self.settlement[step].any() else None
            path.append(self._step(path[-1], survival, settled))
        return Year(path, landings, f)

    def _step(self, numbers: Array, survival: Array, settled: Array | None) -> Array:
        def rows(values: Array, own: slice) -> Array:
            return values[own].reshape(-1, values.shape[-1])

        grown = [
            size_step(
                numbers=rows(numbers, own),
                survival=rows(survival, own),
                growth=growth,
                settled=0 if settled is None else rows(settled, own),
            )
            for growth, own in self._bands
        ]
        return np.reshape(grown[0] if len(grown) == 1 else np.concatenate(grown), numbers.shape)

    def run(self, parameters: Array) -> Iterator[Year]:
        """The years in turn, for parameters [patch, draw, parameter]."""
        own = self.split(parameters)
        numbers = self.first_numbers(own.start)
        for year in range(self.years):
            f = self.full_f(year, numbers, own.effort[..., year])
            fished = self.year(year, numbers, own.recruits[..., year], own.mortality[..., year], f)
            numbers = fished.numbers[-1]
            yield fished

    def taking(
        self, parameters: Array, totals: Array, members: Array, most: float = MOST_EFFORT_CHANGE
    ) -> Array:
        """The parameters with the effort that lands these kg [area, year] in the areas that have
        these `members` [area, patch]. Its log moves by `most` at most, so a stock that cannot
        yield the landings falls short of them."""
        parameters = parameters.copy()
        own = self.split(parameters)
        numbers = self.first_numbers(own.start)
        for year in range(self.years):
            wanted, first = totals[:, year, None], own.effort[..., year].copy()
            change = np.zeros((len(members), first.shape[1]))
            last_change, last_gap = change - 1, None
            for _ in range(SECANT_ROUNDS + 1):
                own.effort[..., year] = first + members.T @ change
                f = self.full_f(year, numbers, own.effort[..., year])
                fished = self.year(
                    year, numbers, own.recruits[..., year], own.mortality[..., year], f
                )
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
            numbers = fished.numbers[-1]
        return parameters


def _exp(logs: Array) -> Array:
    return np.asarray(np.exp(np.minimum(logs, LARGEST_LOG)))
