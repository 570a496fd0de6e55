"""Months as steps of the year, and the ground that closures leave open."""

from collections.abc import Iterable, Sequence

import numpy as np

from spatialsim.arrays import Array
from spatialsim.scenario.closures import Closure
from spatialsim.seabed.ground.areas import Areas


def step_of(month: int, steps: int) -> int:
    """The step that holds the start of a month."""
    return (month - 1) * steps // 12


def covered(months: Iterable[int], steps: int) -> Array:
    """The share of each step that lies in these months."""
    is_chosen = np.zeros(12)
    is_chosen[[month - 1 for month in months]] = 1
    return step_means(is_chosen, steps)


def step_means(by_month: Sequence[float] | Array, steps: int) -> Array:
    """Twelve values as the mean of each step."""
    return np.asarray(np.repeat(by_month, steps).reshape(steps, 12).mean(axis=1))


def season_shares(months: Iterable[int], steps: int) -> Array:
    """The share of a season that falls in each step."""
    shares = covered(months, steps)
    return np.asarray(shares / shares.sum())


def open_ground(
    areas: Areas,
    closures: Sequence[Closure],
    activity: str,
    year: int,
    steps: int,
    fleet: str | None = None,
) -> Array:
    """Says whether each triangle is open [step, triangle]: to surveys, to one fleet, or else to
    any.

    A closure shuts every step that it touches.
    """
    if activity == "fishing" and fleet is None and any(closure.fleets for closure in closures):
        by_fleet = [open_ground(areas, closures, activity, year, steps, f) for f in areas.fleets]
        return np.asarray(np.any(by_fleet, axis=0))
    is_open = np.ones((steps, len(areas.region)), bool)
    for closure in closures:
        if closure.applies(activity, year) and (fleet is None or closure.binds(fleet)):
            is_open[np.ix_(covered(closure.months, steps) > 0, areas.union(closure.areas))] = False
    return is_open
