"""The share of unfished spawners per recruit that each year's fishing would leave.

A fleet follows the strong year classes, so no place keeps its F for long. The year's deaths are
therefore pooled by size over the open ground, and the long run is that of those pooled rates.
"""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology import cycles
from spatialsim.seabed.fishery.catch import CatchBySize
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.stock.equilibrium import EvenFishing

TRACE_PER_M2 = 1e-30  # weighs the tracts by their areas, for a size that none of them has


class Escapement(NamedTuple):
    """What a year's fishing left, by tract.

    present: numbers [species, step, size, tract] before it. escape: the shares of them that it
    left alive. is_open: [tract], in some step.
    """

    rest: cycles.YearClosures
    is_open: Array
    present: Array
    escape: Array

    def enter(self, catch: CatchBySize) -> None:
        """One fleet's harvests. In each step, the first fleet to fish meets the most."""
        steps = catch.steps
        present = catch.before.sum(axis=1).swapaxes(0, 1)
        self.present[:, steps] = np.maximum(self.present[:, steps], present)
        self.escape[:, steps] *= catch.escape.swapaxes(0, 1)


class _Pool(NamedTuple):
    """Animals that are judged alike in one `column`: those of some `tracts` (a mask), with this
    `escape` [step, size]."""

    column: int
    tracts: Array
    escape: Array


class PooledSpr:
    """The yearly SPR for one species. Columns are the regions and then the whole ground."""

    def __init__(
        self, number: int, ground: MeshedGround, records: list[Escapement], history_years: int
    ) -> None:
        self._number = number
        self._ground = ground
        regions = ground.region[ground.tract_triangle]
        self._columns = [regions == n for n in range(len(ground.regions))] + [regions >= 0]
        self._pools_by_year = self._pools(records, history_years)

    def _pools(self, records: list[Escapement], history_years: int) -> list[list[_Pool]]:
        """Ground that is closed throughout stands apart, so that it counts from its first year
        for what it will protect. So does each band."""
        found = list(cycles.cycles([record.rest for record in records], history_years))
        was_open = np.array([record.is_open for record in records])
        present = np.array([record.present[self._number] for record in records])
        present += TRACE_PER_M2 * self._ground.tract_area
        escaped = present * [record.escape[self._number] for record in records]
        band = self._ground.band[self._ground.tract_triangle]

        @cache
        def pooled(tracts: bytes) -> Array:
            """The escape [year, step, size] in some tracts (a mask)."""
            mask = np.frombuffer(tracts, bool)
            return np.asarray(escaped[..., mask].sum(axis=3) / present[..., mask].sum(axis=3))

        by_year: list[list[_Pool]] = [[] for _ in records]
        for column, inside in enumerate(self._columns):
            for year, window in enumerate(cycles.windows(found, inside, len(records))):
                kinds = np.where(inside, 2 * band + was_open[window].any(axis=0), -1)
                for kind in sorted(set(kinds.tolist()) - {-1}):
                    tracts = kinds == kind
                    escape = pooled(tracts.tobytes())[window]
                    by_year[year].append(
                        _Pool(column, tracts, escape.reshape(-1, escape.shape[-1]))
                    )
        return by_year

    def spawners_kg(self, even: EvenFishing, years: list[int]) -> Array:
        """The long-run SSB [one of these years, column] that unfished recruitment would give."""
        species = even.species
        ground = self._ground
        by_tract = np.zeros((len(even.band), len(ground.tract_area)))  # recruits [place, tract]
        by_node = species.unfished_recruits * ground.node_area
        np.add.at(by_tract, (even.place, ground.node_tract), by_node)
        by_length = defaultdict(list)
        for row, year in enumerate(years):
            for pool in self._pools_by_year[year]:
                for place, born in enumerate((by_tract @ pool.tracts).tolist()):
                    if born:
                        part = row, pool.column, place, born, pool.escape
                        by_length[len(pool.escape)].append(part)
        recruits_per_m2 = ratio(by_tract.sum(axis=1), even.area, 0)
        kg = np.zeros((len(years), len(self._columns)))
        for parts in by_length.values():
            rows, columns, places, recruits, escapes = map(np.array, zip(*parts, strict=True))
            bands = even.band[places]
            escape = np.moveaxis(escapes, 0, -1)
            numbers = species.numbers_per_recruit(escape, bands, recruits_per_m2[places])
            np.add.at(kg, (rows, columns), recruits * species.spawners(numbers, bands))
        return kg
