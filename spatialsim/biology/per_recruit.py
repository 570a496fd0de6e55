"""Numbers by size once the same cycle of steps has gone on for ever."""

import numpy as np

from spatialsim.arrays import Array

FEW_PLACES = 32  # up to here, whole matrices are quicker than a loop over sizes


def settled_numbers(growth: Array, survival: Array, settlement: Array) -> Array:
    """n at the start of each step [step, size, place], where n′ = G (s ∘ n) + settlement.

    growth: [to, from]. survival: [step, size, place]. settlement: [step, size].
    """
    shrinks = np.triu(growth, 1).any()
    if shrinks or survival.shape[2] <= FEW_PLACES:
        return _by_matrices(growth, survival, settlement)
    return _size_by_size(growth, survival, settlement)


def _by_matrices(growth: Array, survival: Array, settlement: Array) -> Array:
    _, sizes, places = survival.shape
    passage = np.broadcast_to(np.eye(sizes), (places, sizes, sizes))
    arrived = np.zeros((places, sizes, 1))
    for alive, settling in zip(survival, settlement, strict=True):
        step = growth * alive.T[:, None, :]
        passage, arrived = step @ passage, step @ arrived + settling[:, None]
    numbers = [np.linalg.solve(np.eye(sizes) - passage, arrived)[..., 0].T]
    for alive, settling in zip(survival[:-1], settlement, strict=False):
        numbers.append(growth @ (alive * numbers[-1]) + settling[:, None])
    return np.maximum(numbers, 0)


def _size_by_size(growth: Array, survival: Array, settlement: Array) -> Array:
    """Where nothing shrinks, each size depends on the smaller ones alone."""
    steps, sizes, places = survival.shape
    numbers, survivors = np.zeros((2, sizes, steps, places))
    for size in range(sizes):
        grown_in = growth[size, :size] @ survivors[:size].reshape(size, steps * places)
        arriving = grown_in.reshape(steps, places) + settlement[:, size, None]
        staying = growth[size, size] * survival[:, size]
        from_one_cycle = np.zeros(places)
        for step in range(steps):
            from_one_cycle = from_one_cycle * staying[step] + arriving[step]
        present = from_one_cycle / (1 - staying.prod(axis=0))
        for step in range(steps):
            numbers[size, step] = present
            present = present * staying[step] + arriving[step]
        survivors[size] = numbers[size] * survival[:, size]
    return numbers.swapaxes(0, 1)
