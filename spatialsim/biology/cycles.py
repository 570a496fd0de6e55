"""The cycles of ground that is closed in rotation.

Today's closure is tomorrow's harvest, so a year of a rotation is judged with the rest of its cycle.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.scenario.closures import Closure

LONGEST_CYCLE = 4  # times its closed years; closures further apart than this are no rotation


class YearClosures(NamedTuple):
    """One year's closures, by place: whether it is `closed`, and the years in any stated cycle."""

    closed: Array
    cycle_years: Array


class Cycle(NamedTuple):
    """The years that are `judged` by the fishing of the years in `window`, in some `places`."""

    places: Array
    judged: slice
    window: slice


def rest(closures: Iterable[tuple[Closure, Array]], year: int, places: int) -> YearClosures:
    """A year's rest, from closures, each with its mask [place]. A season that is closed every year
    is no rest."""
    closed = np.zeros(places, bool)
    cycle_years = np.zeros(places, int)
    for closure, inside in closures:
        if closure.open_years and closure.stands("fishing", year):
            length = closure.closed_years + closure.open_years
            cycle_years[inside] = np.maximum(cycle_years[inside], length)
        if closure.applies("fishing", year) and (closure.open_years or closure.lasts_all_year):
            closed |= inside
    return YearClosures(closed, cycle_years)


def windows(found: list[Cycle], places: Array, years: int) -> list[slice]:
    """For each year, the years by whose fishing it is judged in some places (a mask), which are
    their longest cycle that is under way. Ground that does not rotate takes the effort that is
    pushed off the rest, so it is judged over the longest cycle anywhere."""
    chosen = []
    for year in range(years):
        under_way = [cycle for cycle in found if cycle.judged.start <= year < cycle.judged.stop]
        inside = [cycle for cycle in under_way if places[cycle.places].any()]
        spans = [cycle.window for cycle in inside or under_way] or [slice(year, year + 1)]
        chosen.append(max(spans, key=lambda span: span.stop - span.start))
    return chosen


def cycles(years: list[YearClosures], history_years: int) -> Iterator[Cycle]:
    """Every cycle of closed ground, with years counted from zero. None spans the end of the
    history."""
    for offset, period in ((0, years[:history_years]), (history_years, years[history_years:])):
        if not any(year.closed.any() for year in period):
            continue
        calendar: Array = np.array(period)
        calendars, kind = np.unique(calendar, axis=2, return_inverse=True)
        for number in range(calendars.shape[2]):
            closed, cycle_years = calendars[..., number].T
            for judged, window in _cycles_of_a_place(closed > 0, cycle_years):
                yield Cycle(
                    places=np.flatnonzero(kind.ravel() == number),
                    judged=slice(offset + judged.start, offset + judged.stop),
                    window=slice(offset + window.start, offset + window.stop),
                )


def _cycles_of_a_place(closed: Array, cycle_years: Array) -> Iterator[tuple[range, range]]:
    """A cycle runs from one closing to the next. One that is cut short borrows its neighbour's
    years."""
    changes = np.diff(closed.astype(int), prepend=0, append=0)
    starts, ends = (np.flatnonzero(changes == change).tolist() for change in (1, -1))
    if cycle_years[0] and starts and not closed[0]:  # the period began late in a cycle
        starts = [0, *starts]
        ends = [0, *ends]
    length = 0
    for start, end, following in zip(starts, ends, [*starts[1:], None], strict=False):
        stated = int(cycle_years[start])
        if following is None:
            length = stated or length
        elif following - start <= max(stated, LONGEST_CYCLE * (end - start)):
            length = max(following - start, stated)
        else:
            length = stated
        if length:
            stop = min(start + length, following or len(closed), len(closed))
            first = max(min(start, len(closed) - length), starts[0])
            yield range(start, stop), range(first, min(first + length, len(closed)))
