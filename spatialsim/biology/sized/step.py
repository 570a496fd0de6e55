"""One step by size: harvest, then natural death, growth and recruitment.

This is the only statement of it outside the kernels. Numbers are [..., size], in NumPy or JAX.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import AnyArray, namespace
from spatialsim.biology.sized.rates import GrowthByBand, SizeRates


class HarvestShares(NamedTuple):
    """Shares of the animals that begin a step: those that each fleet kills [fleet, ..., size],
    and those that escape them all [..., size]."""

    killed: AnyArray
    escape: AnyArray


def harvest(hazard: AnyArray) -> HarvestShares:
    """The catch equation, for each fleet's F in a step [fleet, ..., size].

    Fleets fish in turn, so each kills 1 − exp(−F) of what the earlier ones left.
    """
    xp = namespace(hazard)
    if len(hazard) == 1:  # the usual case, in half the exponentials
        escape = xp.exp(-hazard)
        return HarvestShares(killed=1 - escape, escape=escape[0])
    left_by_earlier_fleets = xp.exp(hazard - xp.cumsum(hazard, axis=0))
    killed = left_by_earlier_fleets * -xp.expm1(-hazard)
    return HarvestShares(killed=killed, escape=xp.exp(-hazard.sum(axis=0)))


def survive(rates: SizeRates, numbers: AnyArray, escape: AnyArray) -> AnyArray:
    """The numbers that escape the gear and natural death. Crowding is that before the harvest."""
    survivors = numbers * escape * rates.survival
    if rates.crowding is None:
        return survivors
    density = rates.crowding.density(numbers)
    return survivors * rates.crowding.survival(density, steps=len(rates.settlement))


def grow(numbers: AnyArray, growth: AnyArray | GrowthByBand) -> AnyArray:
    """G n"""
    if not isinstance(growth, GrowthByBand):
        return numbers @ growth.T
    starts = [0, *(1 + np.flatnonzero(growth.band[1:] != growth.band[:-1])).tolist()]
    grown = [
        _grow_alike(numbers[start:stop], growth.matrices[growth.band[start]])
        for start, stop in zip(starts, [*starts[1:], None], strict=True)
    ]
    return grown[0] if len(grown) == 1 else namespace(*grown).concatenate(grown)


def _grow_alike(numbers: AnyArray, matrices: AnyArray) -> AnyArray:
    """Places that share a matrix are multiplied together, which is several times quicker."""
    if matrices.ndim == 2:
        return (numbers.reshape(-1, len(matrices)) @ matrices.T).reshape(numbers.shape)
    return (numbers.swapaxes(0, 1) @ matrices.swapaxes(1, 2)).swapaxes(0, 1)


def grow_at(pace: AnyArray | None, numbers: AnyArray, growth: AnyArray | GrowthByBand) -> AnyArray:
    """(p G + (1 − p) I) n, where a share p [...] grows and the rest keep their size."""
    grown = grow(numbers, growth)
    return grown if pace is None else numbers + pace[..., None] * (grown - numbers)


def growth_at_pace(growth: AnyArray, pace: AnyArray) -> AnyArray:
    """The matrices [band, to, from] if a share p [band] grows in a step. Where p is over one, the
    share p − 1 grows twice."""
    unchanged = np.eye(growth.shape[-1])
    pace = pace[:, None, None]
    once = unchanged + np.minimum(pace, 1) * (growth - unchanged)
    return (unchanged + np.maximum(pace - 1, 0) * (growth - unchanged)) @ once


def take_step(
    rates: SizeRates,
    step: int,
    numbers: AnyArray,
    escape: AnyArray,
    recruits: AnyArray,
    pace: AnyArray | None = None,
) -> AnyArray:
    """The numbers after a step, n′ = G (s ∘ n) + r, for the share that escapes the gear and a
    year's recruits [...]. The `pace` of growth [...] is for rates that have no crowding to set
    it."""
    if rates.crowding is not None and rates.crowding.growth_slowing:
        pace = rates.crowding.pace(rates.crowding.density(numbers))
    grown = grow_at(pace, survive(rates, numbers, escape), rates.growth)
    settlement = rates.settlement[step]
    if isinstance(settlement, np.ndarray) and not settlement.any():
        return grown
    return grown + recruits[..., None] * settlement


def take_steps(
    rates: SizeRates,
    numbers: AnyArray,
    escapes: Iterable[AnyArray],
    recruits: AnyArray,
    paces: AnyArray | None = None,
) -> list[AnyArray]:
    """Numbers at the start of each step from 1 January, and after the last. There is one step for
    each of `escapes`, which may span several years. paces: [step, ...]."""
    path = [numbers]
    for time, escape in enumerate(escapes):
        step = time % len(rates.settlement)
        pace = None if paces is None else paces[time]
        path.append(take_step(rates, step, path[-1], escape, recruits, pace))
    return path
