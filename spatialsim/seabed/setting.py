"""The parts of a seabed scenario that all its replicates share."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.reference_points import ReferencePoints
from spatialsim.contracts import Quotas
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.files import Files
from spatialsim.scenario.root import Scenario
from spatialsim.seabed.fishery.fleet import Fleet
from spatialsim.seabed.fishery.yardstick import Yardstick
from spatialsim.seabed.ground.basemap import Basemap
from spatialsim.seabed.ground.ground import Ground
from spatialsim.seabed.sampling.survey import Survey
from spatialsim.seabed.stock.environment import root_of
from spatialsim.seabed.stock.species import Species
from spatialsim_kernels.layout import LEVELS
from spatialsim_mesh import MaternField

NODES_PER_RANGE = 3  # a field needs at least this many node spacings in its range
MOST_NODE_BYTES = 64e9


class SeabedSetting:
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
        basemap = Basemap.read(keys, files, 1000 * extension)
        ground = self.ground = Ground(basemap, keys)
        self.closures = keys.closures
        named = {
            "closures": [closure.areas for closure in keys.closures],
            "die_offs": [event.areas or [] for event in keys.die_offs],
        }
        for kind, items in named.items():
            for number, areas in enumerate(items, start=1):
                require_known(f"seabed.{kind}[{number}].areas", areas, ground.areas.masks, "area")
        self.species = [Species(name, keys, basemap, ground) for name in keys.species]
        self.fleets = [
            Fleet(name, keys, basemap, ground, self.species, self.years.first)
            for name in keys.fleets
        ]
        self.surveys = [Survey(name, keys, ground, self.species) for name in keys.surveys]

        self.warnings, self.fields = list(ground.areas.warnings), {}
        self.warnings += [warning for species in self.species for warning in species.warnings]
        self.yardsticks = [
            Yardstick(
                number,
                self.species,
                ground,
                self.fleets,
                keys.closures,
                history_years=self.years.history,
                first_managed_year=self.years.first_feedback,
            )
            for number in range(len(self.species))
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
            land = basemap.inside(keys.ground.land, "seabed.ground.land") & ~ground.mesh.on_ground
        for name, field in keys.fields.items():
            matern = MaternField(
                ground.mesh,
                range_m=1000 * field.range_km,
                anisotropy=field.anisotropy,
                bearing_deg=field.bearing_deg,
                barrier=land if field.barrier else None,
            )
            self.fields[name] = root_of(matern, ground.mesh_node)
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
        values = len(self.stocks) * sizes + 4 + LEVELS * self.keys.most_sums
        return values * np.dtype(self.keys.precision).itemsize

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

    def fleet_quotas(self, fleet: Fleet, quotas: Quotas) -> dict[int, Array]:
        """A fleet's tonnes of each managed species: [region], or [1] if they are shared."""
        found = {}
        for n in fleet.species:
            if self.stocks[n] in quotas.catch:
                gears = [other for other in self.fleets if n in other.species]
                own = np.reshape(quotas.catch[self.stocks[n]], (len(gears), -1))[gears.index(fleet)]
                found[n] = own.sum(keepdims=True) if quotas.shared else own
        return found
