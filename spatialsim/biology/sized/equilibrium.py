"""Numbers by size for one recruit a year, once the same steps have gone on for ever.

Crowding is not linear, so it must be given as part of the share that escapes, and as the pace of
growth [step, place].
"""

import numpy as np

from spatialsim.arrays import AnyArray, Array, namespace
from spatialsim.biology.sized.rates import SizeRates
from spatialsim.biology.sized.step import take_steps

FEW_PLACES = 32  # up to here, whole matrices are quicker than a loop over sizes
DOUBLINGS = 10  # of a geometric series, which then spans 1,024 cycles


def _one_cycle(
    rates: SizeRates, escapes: AnyArray, pace: Array | None = None
) -> tuple[AnyArray, AnyArray]:
    """What becomes of one animal of each size [place, size before, size after], and of the cycle's
    own recruits [place, 1, size]."""
    _, places, sizes = escapes.shape
    starts = np.eye(sizes + 1, sizes)[:, None] * np.ones((places, 1))
    recruits = np.eye(sizes + 1)[:, -1:] * np.ones(places)
    ends = take_steps(rates, starts, escapes, recruits, pace)[-1].swapaxes(0, 1)
    return ends[:, :-1], ends[:, -1:]


def settled_start(rates: SizeRates, escapes: AnyArray, pace: Array | None = None) -> AnyArray:
    """Numbers [place, size] at the start of a cycle of whole years, for the shares that escape the
    gear in it [step, place, size]. NumPy or JAX arrays alike."""
    return _accumulated(*_one_cycle(rates, escapes, pace))


def _accumulated(passage: AnyArray, numbers: AnyArray) -> AnyArray:
    """Σ numbers × passageᵏ over all cycles k, as [place, size]."""
    if namespace(passage) is np:
        remaining = (np.eye(passage.shape[-1]) - passage).swapaxes(1, 2)
        return np.maximum(np.linalg.solve(remaining, numbers.swapaxes(1, 2))[..., 0], 0)
    for _ in range(DOUBLINGS):  # this compiles far sooner than a solve and its derivatives
        numbers = numbers + numbers @ passage
        passage = passage @ passage
    return numbers[:, 0]


def settled_at_age(rates: SizeRates, oldest: int, escape: Array | None = None) -> Array:
    """Numbers [age, size] on 1 January, from age one to a plus group, for the shares that escape
    the gear [step, size]. By default they are unfished."""
    escapes = (np.ones(rates.settlement.shape) if escape is None else escape)[:, None]
    passage, cohort = _one_cycle(rates, escapes)
    ages = []
    for _ in range(1, oldest):
        ages.append(cohort[0, 0])
        cohort = cohort @ passage
    return np.array([*ages, _accumulated(passage, cohort)[0]])


def settled_numbers(rates: SizeRates, escape: Array, pace: Array | None = None) -> Array:
    """Numbers at the start of each step of a cycle [step, size, place], for the shares that escape
    the gear in the same axes. Survival is [size], and all places grow alike."""
    growth = np.asarray(rates.growth)
    shrinks = np.triu(growth, 1).any()
    if shrinks or escape.shape[2] <= FEW_PLACES:
        escapes = escape.swapaxes(1, 2)
        start = settled_start(rates, escapes, pace)
        path = take_steps(rates, start, escapes[:-1], np.ones(len(start)), pace)
        return np.array(path).swapaxes(1, 2)
    settlement = np.tile(rates.settlement, (len(escape) // len(rates.settlement), 1))
    survival = escape * rates.survival[:, None]
    return _size_by_size(growth, survival, settlement, 1.0 if pace is None else pace)


def _size_by_size(growth: Array, survival: Array, settlement: Array, pace: Array | float) -> Array:
    """The fixed point of the steps in closed form, for many places. Where nothing shrinks, each
    size depends on the smaller ones alone."""
    steps, sizes, places = survival.shape
    numbers, growing = np.zeros((2, sizes, steps, places))
    for size in range(sizes):
        grown_in = growth[size, :size] @ growing[:size].reshape(size, steps * places)
        arriving = grown_in.reshape(steps, places) + settlement[:, size, None]
        staying = (1 - pace * (1 - growth[size, size])) * survival[:, size]
        from_one_cycle = np.zeros(places)
        for step in range(steps):
            from_one_cycle = from_one_cycle * staying[step] + arriving[step]
        present = from_one_cycle / (1 - staying.prod(axis=0))
        for step in range(steps):
            numbers[size, step] = present
            present = present * staying[step] + arriving[step]
        growing[size] = numbers[size] * survival[:, size] * pace
    return numbers.swapaxes(0, 1)
