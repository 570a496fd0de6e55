"""The share of unfished spawners per recruit that each year's fishing would leave.

A fleet follows the strong year classes, so no place keeps its F for long. The year's deaths are
therefore pooled by size over the open ground, and the long run is that of those pooled rates.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology import cycles
from spatialsim.seabed.fishery.catch import Catch
from spatialsim.seabed.ground.ground import Ground
from spatialsim.seabed.stock.equilibrium import EvenFishing

TRACE_PER_M2 = 1e-30  # weighs the tracts by their areas, for a size that none of them has


class Escapement(NamedTuple):
    """What a year's fishing left, by tract.

    present: numbers [species, step, size, tract] before it. escape: the shares of them that it
    left alive. is_open: [tract], in some step.
    """

    rest: cycles.Rest
    is_open: Array
    present: Array
    escape: Array

    def enter(self, catch: Catch) -> None:
        """One fleet's harvests. In each step, the first fleet to fish meets the most."""
        steps, present = catch.steps, catch.before.sum(axis=1).swapaxes(0, 1)
        self.present[:, steps] = np.maximum(self.present[:, steps], present)
        self.escape[:, steps] *= catch.escape.swapaxes(0, 1)


class _Pool(NamedTuple):
    """Animals that are judged alike: in the spr of this `year` and `column`, at this `place` of the
    equilibrium, with these yearly unfished `recruits` and this `escape` [step, size]."""

    year: int
    column: int
    place: int
    recruits: float
    escape: Array


class PooledSpr:
    """For one species. Columns are the regions and then the whole ground."""

    def __init__(self, number: int, even: EvenFishing, ground: Ground) -> None:
        self._number, self._even, self._tract_area = number, even, ground.tract_area
        self._recruits = np.zeros((len(even.band), len(ground.tract_area)))  # [place, tract]
        by_node = even.species.unfished_recruits * ground.node_area
        np.add.at(self._recruits, (even.place, ground.node_tract), by_node)
        self._band, regions = (
            labels[ground.tract_triangle] for labels in (ground.band, ground.region)
        )
        self._columns = [regions == n for n in range(len(ground.regions))] + [regions >= 0]

    def _pools(self, records: list[Escapement], history_years: int) -> Iterator[_Pool]:
        """Ground that is closed throughout stands apart, so that it counts from its first year
        for what it will protect. So does each band."""
        found = list(cycles.cycles([record.rest for record in records], history_years))
        was_open = np.array([record.is_open for record in records])
        present = np.array([record.present[self._number] for record in records])
        present += TRACE_PER_M2 * self._tract_area
        escaped = present * [record.escape[self._number] for record in records]

        @cache
        def pooled(tracts: bytes) -> tuple[Array, list[tuple[int, float]]]:
            """For a mask: the escape [year, step, size], and the recruits of each place."""
            mask = np.frombuffer(tracts, bool)
            escape = escaped[..., mask].sum(axis=3) / present[..., mask].sum(axis=3)
            return escape, [pair for pair in enumerate((self._recruits @ mask).tolist()) if pair[1]]

        for column, inside in enumerate(self._columns):
            for year, window in enumerate(cycles.windows(found, inside, len(records))):
                kinds = np.where(inside, 2 * self._band + was_open[window].any(axis=0), -1)
                for kind in sorted(set(kinds.tolist()) - {-1}):
                    escape, places = pooled((kinds == kind).tobytes())
                    by_step = escape[window].reshape(-1, escape.shape[-1])
                    for place, recruits in places:
                        yield _Pool(year, column, place, recruits, by_step)

    def spawners_kg(self, records: list[Escapement], history_years: int) -> Array:
        """The long-run SSB [year, column] that unfished recruitment would give."""
        species, by_length = self._even.species, defaultdict(list)
        for pool in self._pools(records, history_years):
            by_length[len(pool.escape)].append(pool)
        recruits_per_m2 = ratio(self._recruits.sum(axis=1), self._even.area, 0)
        kg = np.zeros((len(records), len(self._columns)))
        for pools in by_length.values():
            years, columns, places, recruits, escapes = map(np.array, zip(*pools, strict=True))
            bands, escape = self._even.band[places], np.moveaxis(escapes, 0, -1)
            numbers = species.numbers_per_recruit(escape, bands, recruits_per_m2[places])
            np.add.at(kg, (years, columns), recruits * species.spawners(numbers, bands))
        return kg
