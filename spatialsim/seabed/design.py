"""The parts of a seabed scenario that all its replicates share."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.reference_points import ReferencePoints
from spatialsim.contracts import Quotas
from spatialsim.data.fishery import FisheryData
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.files import Files
from spatialsim.scenario.root import Scenario
from spatialsim.seabed.chart import Chart
from spatialsim.seabed.fleet import Fleet
from spatialsim.seabed.ground import Ground
from spatialsim.seabed.model import SeabedModel
from spatialsim.seabed.observation import fishery_data
from spatialsim.seabed.record import FleetYear, YearRecord
from spatialsim.seabed.survey import Survey
from spatialsim.seabed.traits import Traits
from spatialsim.seabed.yardstick import Yardstick
from spatialsim.streams import Streams
from spatialsim_kernels import LANES, Backend
from spatialsim_kernels.rows import banded
from spatialsim_mesh import FieldSampler, MaternField

NODES_PER_RANGE = 3  # a field needs at least this many node spacings in its range
MOST_NODE_BYTES = 64e9


class SeabedDesign:
    """The ground, the species, the fields' factors, the fleets and the surveys."""

    regions_in_full_f = 1

    def __init__(self, scenario: Scenario, files: Files) -> None:
        assert scenario.seabed
        keys = self.keys = scenario.seabed
        self.years, self.keeps_tows = scenario.years, scenario.output.tows
        self.stocks = tuple(keys.species)
        self._refuse_if_huge()
        longest = max((f.range_km * f.anisotropy**0.5 for f in keys.fields.values()), default=0)
        extension = longest if keys.ground.extension_km is None else keys.ground.extension_km
        chart = Chart.read(keys, files, 1000 * extension)
        ground = self.ground = Ground(chart, keys)
        self.closures = keys.closures
        named = {
            "closures": [closure.areas for closure in keys.closures],
            "die_offs": [event.areas or [] for event in keys.die_offs],
        }
        for kind, items in named.items():
            for number, areas in enumerate(items, start=1):
                require_known(f"seabed.{kind}[{number}].areas", areas, ground.areas.masks, "area")
        self.traits = [Traits(name, keys, chart, ground) for name in keys.species]
        self.fleets = [Fleet(name, keys, chart, ground, self.traits) for name in keys.fleets]
        self.surveys = [Survey(name, keys, ground, self.traits) for name in keys.surveys]

        self.warnings, self.fields = list(ground.areas.warnings), {}
        self.warnings += [warning for species in self.traits for warning in species.warnings]
        self.yardsticks = [
            Yardstick(
                number,
                self.traits,
                ground,
                self.fleets,
                keys.closures,
                history_years=self.years.history,
                first_managed_year=self.years.first_feedback,
            )
            for number in range(len(self.traits))
        ]
        for yardstick in self.yardsticks:
            self.warnings += yardstick.warnings(scenario.metrics.true_reference)
        # What perfect knowledge has worked out, by stock, gear and open ground.
        self.true_points: dict[bytes, dict[tuple[str, float], ReferencePoints]] = {}
        if not keys.ground.mesh and len(ground.mesh.ground_nodes) > 1.5 * keys.ground.nodes:
            self.warnings.append(
                "seabed.ground.nodes: the outline and borders need "
                f"{len(ground.mesh.ground_nodes):,}, "
                f"not {keys.ground.nodes:,}; simplify them for fewer"
            )
        land = None
        if keys.ground.land:
            land = chart.inside(keys.ground.land, "seabed.ground.land") & ~ground.mesh.on_ground
        for name, field in keys.fields.items():
            matern = MaternField(
                *(ground.mesh, 1000 * field.range_km),
                anisotropy=field.anisotropy,
                bearing_deg=field.bearing_deg,
                barrier=land if field.barrier else None,
            )
            self.fields[name] = FieldSampler(matern, ground.mesh_node, keys.precision)
            shortest, spacing = field.range_km / field.anisotropy**0.5, ground.mesh.spacing / 1000
            if shortest < NODES_PER_RANGE * spacing:
                self.warnings.append(
                    f"seabed.{name}: nodes {spacing:.3g} km apart are too coarse for a range of "
                    f"{shortest:.3g} km; use {(NODES_PER_RANGE * spacing / shortest) ** 2:.1f} "
                    "times the nodes"
                )

    def check_closure(self, closure: Closure) -> None:
        require_known("areas", closure.areas, self.ground.areas.masks, "area")

    def _row_bytes(self) -> int:
        sizes = max(species.sizes for species in self.keys.species.values())
        return (len(self.stocks) * sizes + 4) * np.dtype(self.keys.precision).itemsize

    def _layers(self) -> int:
        return max(species.ages for species in self.keys.species.values()) + 2

    def _refuse_if_huge(self) -> None:
        needed = self.keys.ground.nodes * self._layers() * self._row_bytes()
        if self.keys.ground.mesh is None and needed > MOST_NODE_BYTES:
            raise InputError(
                "seabed.ground.nodes: with these sizes and ages the nodes need "
                f"{needed / 1e9:,.0f} GB "
                f"and the limit is {MOST_NODE_BYTES / 1e9:.0f}; use fewer"
            )

    def state_bytes(self) -> int:
        """An estimate of the state's largest size, from the tows that the history implies.

        It assumes that tows fall at random on the unfished stock, twice over to be safe.
        """
        ground, swept = self.ground, 0.0
        for fleet in self.fleets:
            yearly = max(
                fleet.history_sweeps(species, self.traits, self.years.history).mean()
                for species in fleet.species
            )
            swept += 2 * min(yearly, fleet.keys.max_sweeps_per_year) * self.years.total
        rows = 0.0
        if self.keys.depletion == "cell":
            rows = -np.expm1(-swept) * len(ground.grid) + LANES * len(ground.region)
        return int((len(ground.node_area) * self._layers() + rows) * self._row_bytes())

    def require_room(self, backend: Backend, workers: int) -> None:
        width = banded(np.stack([species.growth for species in self.traits]))[0].shape[-1]
        # The history is kept while each procedure runs, and a growing state is briefly held twice.
        needed, sizes = int(3.5 * self.state_bytes()), len(self.traits[0].weight)
        backend.require_room(needed, workers, sizes, width, self.keys.precision)

    def sizes(self) -> dict[str, str]:
        ground = self.ground
        areas = np.bincount(ground.region, ground.triangle_area) / 1e6
        memory = 3 * self.state_bytes() + len(ground.grid) / 4 + 4e8
        return {
            "ground": f"{ground.mesh.ground_area / 1e6:,.1f} km² in {ground.plane.crs[:60]}",
            "mesh": f"{len(ground.mesh.ground_nodes):,} nodes, {len(ground.region):,} triangles, "
            f"{ground.mesh.spacing / 1000:.3g} km apart; {len(ground.mesh.nodes):,} nodes with "
            "the extension",
            "cells": f"{len(ground.grid):,} of about {self.keys.ground.cell_area_m2:,g} m²",
            "regions": ", ".join(
                f"{n} ({a:,.1f} km²)" for n, a in zip(ground.regions, areas, strict=True)
            ),
            "species": ", ".join(f"{s.name} ({s.sizes} sizes, {s.ages} ages)" for s in self.traits),
            "surveys": ", ".join(f"{s.name} ({s.stratum_tows.sum()} tows)" for s in self.surveys)
            or "none",
            "memory": f"about {memory / 1e9:.1f} GB for each worker",
        }

    def fleet_quotas(self, fleet: Fleet, quotas: Quotas) -> dict[int, Array]:
        """A fleet's tonnes of each managed species: [region], or [1] if they are shared."""
        found = {}
        for n in fleet.species:
            if self.stocks[n] in quotas.catch:
                gears = [other for other in self.fleets if n in other.species]
                own = np.reshape(quotas.catch[self.stocks[n]], (len(gears), -1))[gears.index(fleet)]
                found[n] = own.sum(keepdims=True) if quotas.shared else own
        return found

    def layout(self, stock: str) -> FisheryData:
        ground = self.ground
        shape = (
            self._layers() - 1,
            len(self.stocks),
            len(self.traits[0].weight),
            len(ground.regions),
        )
        fleets = [FleetYear.empty(shape, len(ground.region), self.keys.steps_per_year)] * len(
            self.fleets
        )
        empty, years = np.zeros(shape), self.years.first + np.arange(self.years.history)
        records = [YearRecord(int(year), empty, empty, fleets) for year in years]
        return fishery_data(self, self.stocks.index(stock), records)

    def start(self, streams: Streams, backend: Backend, detailed: bool = False) -> SeabedModel:
        return SeabedModel(self, streams, backend, detailed)
