"""A seabed scenario as the loop sees it: the shape of its data, its size, and its replicates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spatialsim.conditioning.history.stored import Verdict
from spatialsim.contracts.areas import Area
from spatialsim.contracts.models import RealHistory
from spatialsim.data.fishery.portions import Portions
from spatialsim.data.fishery.records import DataSeries, FisheryData
from spatialsim.scenario.closures import Closure
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.ground.managed import managed_areas
from spatialsim.seabed.model import SeabedModel
from spatialsim.seabed.real_effort import at_real_effort
from spatialsim.seabed.sampling.chronicle import Chronicle
from spatialsim.seabed.sampling.pooling import Pooling
from spatialsim.seabed.sampling.portions import portions_in
from spatialsim.seabed.sampling.record import FleetYear, SeabedYear
from spatialsim.seabed.setting import SeabedSetting
from spatialsim.streams import Streams
from spatialsim_kernels import LANES, Backend
from spatialsim_kernels.backends import MemoryNeeds
from spatialsim_kernels.pages import ALL_FROM_SHARE

# Seconds, from the workloads of benchmarks/seabed.py.
A_STEP = 1e-3
A_NODES_VALUE = 1e-7
A_QUOTA = 1e-3
A_ROWS_VALUE = 1e-9
A_TOW = 1.5e-7
MANY_CELLS = 100_000  # fewer take too little of the time to be worth merging
BEING_MOVED = 0.3  # of a state: the rows that it has outgrown, and a step's scratch
CELLS_IN_A_QUOTA = 200  # a step's catch in a region should take at least this many
NOT_YET = Verdict(converged=None, notes=[], warnings=[])


class SeabedDesign(SeabedSetting):
    def _sweeps_a_year(self) -> float:
        """The yearly sweeps of the whole ground, as the history implies for an unfished stock."""
        swept = 0.0
        for fleet in self.fleets:
            yearly = max(
                fleet.history_sweeps(species, self.species, self.years.history).mean()
                for species in fleet.species
            )
            swept += min(yearly, fleet.keys.max_sweeps_per_year)
        is_fitted = any(species.fitted for species in self.keys.species.values())
        return max(swept, 0.5 * is_fitted)

    def expected_seconds(self, procedures: int) -> float:
        ground = self.ground
        keys = self.keys
        swept = self._sweeps_a_year()
        values = len(self.stocks) * len(self.species[0].weight)
        cells = len(ground.grid)
        at_nodes = keys.steps_per_year * (A_STEP + A_NODES_VALUE * len(ground.node_area) * values)
        rows = -np.expm1(-swept * self.years.total / 2) * cells * (keys.depletion == "cell")
        quotas = sum((fleet.season > 0).sum() for fleet in self.fleets) * len(ground.regions)
        fishing = keys.steps_per_year * A_ROWS_VALUE * rows * values
        fishing += A_QUOTA * quotas + A_TOW * swept * cells
        years = self.years.history + procedures * self.years.feedback
        return float(keys.burn_in_years * at_nodes + years * (at_nodes + fishing))

    def state_bytes(self, is_full: bool = False) -> int:
        """An estimate of one state's largest size, from the tows that the history implies; or, if
        it `is_full`, with a row for every cell.

        It assumes that tows fall at random on the unfished stock, twice over to be safe.
        """
        ground = self.ground
        swept = 2 * self._sweeps_a_year() * self.years.total
        rows = 0.0
        if self.keys.depletion == "cell":
            share = -4 * np.expm1(-swept)  # room is doubled for a triangle, and again for them all
            rows = (1 if is_full or share >= ALL_FROM_SHARE else share) * len(ground.grid)
            rows += LANES * len(ground.region)
        # A node has its layers, its unfished twin, and the sums at about six corners, in float64.
        node_rows = 2 * self._layers() + 25
        return int((len(ground.node_area) * node_rows + rows) * self._row_bytes())

    def needs(self, procedures: int = 1) -> MemoryNeeds:
        """The history is kept while all but the last procedure run. A fitted one is laid afresh in
        each of its years, beside the state that it replaces, and a growing state is moved."""
        is_copied = (procedures > 1 and self.years.feedback > 0) or bool(self.histories.keys)
        return MemoryNeeds(
            state_bytes=self.state_bytes(),
            sizes=len(self.species[0].weight),
            precision=self.keys.precision,
            full_state_bytes=self.state_bytes(is_full=True),
            states=1 + is_copied + BEING_MOVED,
        )

    def expected_bytes(self, procedures: int) -> float:
        return self.needs(procedures).usual_bytes + len(self.ground.grid) / 4

    def _cells_in_words(self) -> str:
        keys = self.keys.ground
        ground = self.ground
        yearly_tows = self._sweeps_a_year() * len(ground.grid) * keys.tows_per_cell
        quotas = self.keys.steps_per_year * len(ground.regions)
        suggested = min(
            ground.suggested_tows_per_cell, int(yearly_tows / quotas / CELLS_IN_A_QUOTA)
        )
        words = f"{len(self.ground.grid):,} of about {self.ground.cell_area:,g} m²"
        if keys.tows_per_cell > 1:
            words += f", each for {keys.tows_per_cell} tows"
        if suggested >= 2 * keys.tows_per_cell and len(self.ground.grid) > MANY_CELLS:
            words += f"; seabed.ground.tows_per_cell = {suggested} would be quicker"
        return words

    def sizes(self) -> dict[str, str]:
        ground = self.ground
        areas = np.bincount(ground.region, ground.triangle_area) / 1e6
        return {
            "ground": f"{ground.mesh.ground_area / 1e6:,.1f} km² in {ground.plane.crs[:60]}",
            "mesh": f"{len(ground.mesh.ground_nodes):,} nodes, {len(ground.region):,} triangles, "
            f"{ground.mesh.spacing / 1000:.3g} km apart; {len(ground.mesh.nodes):,} nodes with "
            "the extension",
            "cells": self._cells_in_words(),
            "regions": ", ".join(
                f"{n} ({a:,.1f} km²)" for n, a in zip(ground.regions, areas, strict=True)
            ),
            "species": ", ".join(
                f"{s.name} ({s.sizes} sizes, {s.ages} ages)" for s in self.species
            ),
            "surveys": ", ".join(f"{s.name} ({s.plans[0].yearly_tows} tows)" for s in self.surveys)
            or "none",
        }

    def areas(self, names: Sequence[str]) -> dict[str, Area]:
        return managed_areas(self.ground, names)

    def is_closed(
        self, fleet: DataSeries, closures: Sequence[Closure], year: int, area: Area
    ) -> bool:
        areas = self.ground.areas
        steps = self.keys.steps_per_year
        places = area.places & areas.masks[fleet.region]
        every = [
            closure
            for closure in (*self.closures, *closures)
            if closure.applies("fishing", year) and areas.union(closure.areas)[places].any()
        ]
        if not every:
            return False
        return not calendar.open_ground(areas, every, "fishing", year, steps, fleet.gear)[
            :, places
        ].any()

    def with_closures_ahead(
        self, data: FisheryData, closures: Sequence[Closure], year: int
    ) -> FisheryData:
        assert data.ground and data.ground.in_reach is not None
        lasting = [closure for closure in (*self.closures, *closures) if closure.is_permanent]
        steps = self.keys.steps_per_year
        is_open = calendar.open_ground(self.ground.areas, lasting, "fishing", year, steps)
        ahead = data.ground.in_reach & is_open
        return replace(data, ground=replace(data.ground, open_ahead=ahead))

    def _real_gears(self, n: int) -> list[str]:
        """The surveys, and the series of catch rates, that have data in a history's own years."""
        found = self.histories.found
        totals = [
            series.survey
            for series in self.histories.keys[n].all_series.values()
            if series.survey and not series.is_of_sizes
        ]
        if n in found:
            totals = [index.gear for index in found[n].stored.indices if index.kind == "survey"]
        return list(dict.fromkeys([*self.histories.gears[n], *totals, *self.fitted_catch_rates(n)]))

    def real_histories(self) -> list[RealHistory]:
        found = self.histories.found
        return [
            RealHistory(
                self.stocks[n],
                next(iter(gears), ""),
                *(found[n].stored.verdict if n in found else NOT_YET),
                self._real_gears(n),
            )
            for n, gears in self.histories.gears.items()
        ]

    def layout(self, stock: str) -> FisheryData:
        return Pooling(self, self.stocks.index(stock), self._no_years(), only_totals=False).data()

    def layout_in(self, stock: str, area: Area) -> Portions:
        assert area.places is not None
        return portions_in(self, self.stocks.index(stock), self._no_years(), area.places)

    def _no_years(self) -> Chronicle:
        """The history, with nothing in it."""
        ground = self.ground
        shape = (
            self._layers() - 1,
            len(self.stocks),
            len(self.species[0].weight),
            len(ground.regions),
        )
        fleets = [FleetYear.empty(shape, len(ground.region), self.keys.steps_per_year)] * len(
            self.fleets
        )
        empty = np.zeros(shape)
        years = self.years.first + np.arange(self.years.history)
        steps = self.keys.steps_per_year
        records = [
            SeabedYear(
                year=year,
                start=empty,
                start_kg=empty[0],
                spawning=empty,
                spawners_kg=empty[:, :, 0],
                fleets=fleets,
                is_open=calendar.open_ground(ground.areas, self.closures, "fishing", year, steps),
            )
            for year in years.tolist()
        ]
        return Chronicle(records)

    def start(self, streams: Streams, backend: Backend, detailed: bool = False) -> SeabedModel:
        drawn = at_real_effort(self.drawn(streams), streams, backend)
        return SeabedModel(drawn, streams, backend, detailed)
