"""Newton's method for the mode of some random effects, as a Laplace approximation needs it."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from spatialsim.arrays import Array

MOST_HALVINGS = 30

Curvature = TypeVar("Curvature")


class Factored(Protocol):
    """A positive-definite matrix, ready to solve with."""

    def solve_one(self, right: Array) -> Array: ...


Factor = TypeVar("Factor", bound=Factored)


class Mode(NamedTuple, Generic[Factor]):
    """The place, the function's value and slope there, the factor of its Hessian, and the step
    that was too short to take."""

    place: Array
    value: float
    slope: Array
    factor: Factor
    remaining: Array


def find_mode(
    evaluate: Callable[[Array], tuple[float, Array, Curvature]],
    factorise: Callable[[Curvature], Factor | None],
    start: Array,
    *,
    tolerance: float,
    iterations: int,
    longest_step: float = np.inf,
    steps_per_factor: int = 1,
) -> Mode[Factor] | None:
    """The minimum of a function, or None if the search does not end.

    `evaluate` gives its value, its slope as a vector, and whatever `factorise` needs for the
    Hessian. Where a factor costs many solves, it may serve for several steps, as long as those
    shrink fast.
    """
    place, (value, slope, curvature) = start, evaluate(start)
    for _ in range(iterations):
        if not np.isfinite(value + slope.sum()) or (factor := factorise(curvature)) is None:
            return None
        step = -factor.solve_one(slope)
        if (length := np.abs(step).max()) < tolerance:
            return Mode(place, value, slope, factor, remaining=step)
        for steps_left in reversed(range(steps_per_factor)):
            step *= min(1, longest_step / length)
            for _ in range(MOST_HALVINGS):
                found = evaluate(trial := place + step.reshape(place.shape))
                if found[0] <= value + 1e-4 * (slope @ step) + 1e-11 * (1 + abs(value)):
                    break
                step /= 2
            else:
                return None
            place, (value, slope, curvature) = trial, found
            if not steps_left:
                break
            last, step = np.abs(step).max(), -factor.solve_one(slope)
            if not tolerance / 10 < (length := np.abs(step).max()) < last / 2:
                break
    return None
