"""Newton's method for the mode of some random effects, as a Laplace approximation needs it."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from spatialsim.arrays import Array

MOST_HALVINGS = 30
MOST_CHEAP_STEPS = 20
ROUNDING = 1e-11  # of a function's value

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
    place = start
    (value, slope, curvature) = evaluate(start)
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
                if found[0] <= value + 1e-4 * (slope @ step) + ROUNDING * (1 + abs(value)):
                    break
                step /= 2
            else:
                return None
            place = trial
            (value, slope, curvature) = found
            if not steps_left:
                break
            last = np.abs(step).max()
            step = -factor.solve_one(slope)
            if not tolerance / 10 < (length := np.abs(step).max()) < last / 2:
                break
    return None


def approach_mode(
    evaluate: Callable[[Array], tuple[float, Array]],
    factor: Factored,
    start: Array,
    *,
    tolerance: float,
    longest_step: float,
) -> Array:
    """A place near the minimum, for `find_mode` to start from, where slopes are cheap and Hessians
    are dear. It is limited-memory BFGS from the `factor` of a Hessian nearby, with no line search,
    so it stops at the first step that does not descend."""
    place = start
    value, slope = evaluate(start)
    steps: list[tuple[Array, Array]] = []  # each with the change that it made in the slope
    for _ in range(MOST_CHEAP_STEPS):
        step = -_solve_with_updates(factor, steps, slope)
        length = np.abs(step).max()
        if not length > tolerance:
            break
        step *= min(1, longest_step / length)
        trial = place + step.reshape(place.shape)
        trial_value, trial_slope = evaluate(trial)
        change = trial_slope - slope
        if not (trial_value <= value + ROUNDING * (1 + abs(value)) and step @ change > 0):
            break
        steps.append((step, change))
        place = trial
        value = trial_value
        slope = trial_slope
    return place


def _solve_with_updates(factor: Factored, steps: list[tuple[Array, Array]], right: Array) -> Array:
    """Nocedal's recursion, for the factored matrix after a BFGS update by each step."""
    if not steps:
        return factor.solve_one(right)
    *earlier, (step, change) = steps
    bend = step @ change
    along = step @ right / bend
    solved = _solve_with_updates(factor, earlier, right - along * change)
    return np.asarray(solved + (along - change @ solved / bend) * step)
