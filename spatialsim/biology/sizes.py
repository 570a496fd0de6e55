"""A year in a stock that is known by size alone. NumPy or JAX arrays alike."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import AnyArray, Array, namespace


class SizeRates(NamedTuple):
    """natural_mortality: [size], per year. growth: [to, from], for one step.
    settlement: [step, size], the share of a year's recruits. places: [fleet, region].
    season: [fleet, step], the share of a year's F; by default the same in every step."""

    natural_mortality: AnyArray
    growth: AnyArray
    settlement: AnyArray
    places: AnyArray
    season: AnyArray = None


def size_step(
    numbers: AnyArray, survival: AnyArray, growth: AnyArray, settled: AnyArray
) -> AnyArray:
    """n′ = G (s ∘ n) + recruits, for numbers [..., size] and growth [to, from]."""
    return (numbers * survival) @ growth.T + settled


def targeted_effort(pressure: AnyArray, power: float) -> AnyArray:
    """The F on a place in a year, if fishers keep turning to where the catch rate is best.

    `pressure` is the F at the year's first rate, which is in proportion to density to the power p.
    As density falls the rate falls with it, so F = ln(1 + p × pressure) / p.
    """
    return namespace(pressure).log1p(power * pressure) / power if power else pressure


def size_year(
    rates: SizeRates, numbers: AnyArray, fishing: AnyArray, recruits: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """Numbers at the start of each step and of the next year [..., step + 1, region, size], and
    the catch in numbers [..., fleet, size].

    numbers: [..., region, size]. fishing: [fleet, size], per year. recruits: [..., region].
    As on the seabed, a step is harvest, then mortality and growth, then recruitment.
    """
    xp, steps = namespace(numbers, fishing, recruits, rates.season), len(rates.settlement)
    season = np.full((1, steps), 1 / steps) if rates.season is None else rates.season
    pulses = season.T[..., None] * fishing
    total = xp.maximum(rates.places.T @ pulses, 1e-12)  # [step, region, size]
    survival = xp.exp(-total - rates.natural_mortality / steps)
    path = [numbers + 0 * recruits[..., None]]
    for step in range(steps):
        settled = recruits[..., None] * rates.settlement[step]
        path.append(size_step(path[-1], survival[step], rates.growth, settled))
    stacked = xp.stack(path, axis=-3)
    taken = stacked[..., :-1, :, :] * -xp.expm1(-total)
    return stacked, (rates.places @ (taken / total) * pulses).sum(axis=-3)


def equilibrium_sizes(rates: SizeRates, fishing: AnyArray) -> AnyArray:
    """Numbers [region, size] on 1 January, for one recruit a year in each region."""
    xp, regions, sizes = namespace(fishing), rates.places.shape[1], len(rates.growth)
    unit = np.eye(sizes)[:, None] * np.ones((regions, 1))
    year = xp.swapaxes(size_year(rates, unit, fishing, np.zeros(regions))[0][:, -1], 0, 1)
    numbers = size_year(rates, 0 * unit[0], fishing, np.ones(regions))[0][-1][:, None]
    for _ in range(10):  # the geometric series over 1,024 years, by doubling
        numbers, year = numbers + numbers @ year, year @ year
    return numbers[:, 0]


def rebinning(old_edges: Array, new_edges: Array) -> Array:
    """The share of each old class that falls in each new one: [old, new]. The last new class takes
    all that is larger, and what is smaller than the first is in none."""
    below = np.clip((new_edges[:-1] - old_edges[:-1, None]) / np.diff(old_edges)[:, None], 0, 1)
    return np.asarray(np.diff(below, axis=1, append=1))
