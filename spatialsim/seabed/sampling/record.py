"""What happened on the ground in one year."""

from dataclasses import dataclass, field

import numpy as np

from spatialsim.arrays import Array
from spatialsim.seabed.fishery.harvest import QUOTA, Harvest
from spatialsim.seabed.fishery.season import Season
from spatialsim.seabed.fishery.spr import Escapement
from spatialsim.seabed.ground.ground import Ground
from spatialsim.seabed.sampling.survey import Hauls, Sample


@dataclass
class FleetYear:
    """landed, killed, landed_kg, killed_kg and revenue: as in `Catch`.
    tows, time_in_tows (which counts the time lost to shucking): [triangle].
    tows_by_step: [step, region]. logged_kg: [species, triangle].
    ended, shortfall_kg: [species, region and then the whole ground].
    samples, dead_samples: by species and region, as reported of the landings and of all deaths."""

    landed: Array
    killed: Array
    landed_kg: Array
    killed_kg: Array
    revenue: Array
    tows: Array
    time_in_tows: Array
    tows_by_step: Array
    logged_kg: Array
    ended: Array
    shortfall_kg: Array
    samples: dict[tuple[int, int], Sample] = field(default_factory=dict)
    dead_samples: dict[tuple[int, int], Sample] = field(default_factory=dict)

    def enter(self, harvest: Harvest, number: int, step: int, ground: Ground) -> "Pulse":
        """Add one step's harvest by the fleet of this number."""
        fleet, catch = harvest.fleet, harvest.catch()
        self.landed += catch.landed
        self.killed += catch.killed
        self.landed_kg += catch.landed_kg
        self.killed_kg += catch.killed_kg
        self.revenue += catch.revenue
        self.tows += (tows := harvest.tows).astype(np.int64)
        self.time_in_tows += harvest.time_in_tows
        self.tows_by_step[step] = np.bincount(ground.region, tows)
        self.logged_kg[fleet.species] += harvest.logged_kg.T
        return Pulse(
            fleet=number,
            before=harvest.before.sum(axis=2),
            killed=catch.killed.sum(axis=2),
            before_by_size=harvest.before.sum(axis=0),
            killed_by_size=catch.killed.sum(axis=0),
            exploitable_kg=harvest.exploitable_kg,
            landed_kg=catch.landed_kg.sum(axis=0),
        )

    def close(self, species: list[int], season: Season) -> None:
        """Note what ended the fishing. Of a region's several areas, any that fell short speaks."""
        ended = season.ended
        shortfall_kg = season.shortfall_kg(ended)
        for area, region in enumerate(season.limits.regions):
            self.shortfall_kg[species, region] += shortfall_kg[:, area]
            for n, reason in zip(species, ended[:, area], strict=True):
                if self.ended[n, region] in ("", QUOTA):
                    self.ended[n, region] = reason

    @classmethod
    def empty(cls, shape: tuple[int, ...], triangles: int, steps: int) -> "FleetYear":
        ages, species, _, regions = shape
        return cls(
            landed=np.zeros(shape),
            killed=np.zeros(shape),
            landed_kg=np.zeros((ages, species, regions)),
            killed_kg=np.zeros((ages, species, regions)),
            revenue=np.zeros((species, regions)),
            tows=np.zeros(triangles, np.int64),
            time_in_tows=np.zeros(triangles),
            tows_by_step=np.zeros((steps, regions)),
            logged_kg=np.zeros((species, triangles)),
            ended=np.full((species, regions + 1), "", object),
            shortfall_kg=np.zeros((species, regions + 1)),
        )


@dataclass(frozen=True)
class Pulse:
    """One fleet's fishing in one step.

    before, killed: numbers [age, species, region], and the same by size [species, size, region].
    exploitable_kg, landed_kg: [species, region].
    """

    fleet: int
    before: Array
    killed: Array
    before_by_size: Array
    killed_by_size: Array
    exploitable_kg: Array
    landed_kg: Array


@dataclass
class YearRecord:
    """start, spawning: numbers [age, species, size, region] on 1 January and at each species'
    spawning time. start_kg: [species, size, region]. spawners_kg: [age, species, region].
    is_open: [step, triangle], to fishing. surveys: by survey, then by species and
    region. hauls: by survey and species. counted_ground [triangle], survey_costs [region]: by
    survey. surveyed_kg: by survey, the biomass [species] that it selects. depleted_m2: [species,
    region], where biomass is under a fifth of its unfished mean. unfished_ssb_kg: [species,
    region], of the replicate's unfished twin.
    """

    year: int
    start: Array
    start_kg: Array
    spawning: Array
    spawners_kg: Array
    fleets: list[FleetYear]
    is_open: Array
    pulses: list[Pulse] = field(default_factory=list)
    surveys: dict[int, dict[tuple[int, int], Sample]] = field(default_factory=dict)
    hauls: dict[int, dict[int, Hauls]] = field(default_factory=dict)
    surveyed_kg: dict[int, Array] = field(default_factory=dict)
    counted_ground: dict[int, Array] = field(default_factory=dict)
    survey_costs: dict[int, Array] = field(default_factory=dict)
    depleted_m2: Array = field(init=False)
    biomass_map: Array | None = None
    close_view: Array | None = None
    escapement: Escapement = field(init=False)
    unfished_ssb_kg: Array = field(init=False)
