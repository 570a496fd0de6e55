"""What happened on the ground in one year."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spatialsim.arrays import Array
from spatialsim.seabed.fishery.catch import CatchBySize
from spatialsim.seabed.fishery.harvest import QUOTA
from spatialsim.seabed.fishery.season import Season
from spatialsim.seabed.fishery.spr import Escapement
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.sampling.survey import Hauls, SurveySample


@dataclass
class FleetYear:
    """One fleet's fishing in one year. landed, killed, landed_kg, killed_kg and revenue: as in
    `CatchBySize`. tows, time_in_tows (which counts the time lost to shucking): [triangle].
    tows_by_step: [step, region]. logged_kg: [species, triangle]. ended, shortfall_kg: [species,
    region and then the whole ground]. samples, dead_samples: by species and region, as reported of
    the landings and of all deaths."""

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
    samples: dict[tuple[int, int], SurveySample] = field(default_factory=dict)
    dead_samples: dict[tuple[int, int], SurveySample] = field(default_factory=dict)

    def enter(self, catch: CatchBySize, species: list[int], ground: MeshedGround) -> None:
        """The year's harvests, by a fleet that catches these species."""
        by_region = ground.tracts_by_region
        self.landed = by_region(catch.landed.sum(axis=0))
        self.killed = by_region(catch.killed.sum(axis=0))
        self.landed_kg = by_region(catch.landed_kg.sum(axis=0))
        self.killed_kg = by_region(catch.killed_kg.sum(axis=0))
        self.revenue = by_region(catch.revenue.sum(axis=0))
        self.tows = catch.tows.sum(axis=0).astype(np.int64)
        self.time_in_tows = catch.time_in_tows.sum(axis=0)
        self.tows_by_step[catch.steps] = [np.bincount(ground.region, tows) for tows in catch.tows]
        self.logged_kg[species] = catch.logged_kg.sum(axis=0).T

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
class FishingPulses:
    """One fleet's fishing, in each step of a year in which it fished.

    before, killed: numbers [pulse, age, species, region], and the same by size [pulse, species,
    size, region]. exploitable_kg, landed_kg: [pulse, species, region].
    """

    before: Array
    killed: Array
    before_by_size: Array
    killed_by_size: Array
    exploitable_kg: Array
    landed_kg: Array

    @classmethod
    def of(cls, catch: CatchBySize, ground: MeshedGround) -> "FishingPulses":
        by_region = ground.tracts_by_region
        before = by_region(catch.before)
        killed = by_region(catch.killed)
        return cls(
            before=before.sum(axis=3),
            killed=killed.sum(axis=3),
            before_by_size=before.sum(axis=1),
            killed_by_size=killed.sum(axis=1),
            exploitable_kg=by_region(catch.exploitable_kg),
            landed_kg=by_region(catch.landed_kg.sum(axis=1)),
        )


@dataclass
class SeabedYear:
    """What happened on the ground in one year. start, spawning: numbers [age, species, size,
    region] on 1 January and at each species' spawning time. start_kg: [species, size, region].
    spawners_kg: [age, species, region]. is_open: [step, triangle], to fishing. pulses: by fleet.
    surveys: by survey, then by species and region. hauls: by survey and species. counted_ground
    [triangle], survey_costs [region]: by survey. surveyed_kg: by survey, the biomass [species] that
    it selects. depleted_m2: [species, region], where biomass is under a fifth of its unfished mean.
    unfished_ssb_kg: [species, region], of the replicate's unfished twin. catch_rates: by species
    and fitted series, its value and log sd [2, area]. in_season: the rows of that table."""

    year: int
    start: Array
    start_kg: Array
    spawning: Array
    spawners_kg: Array
    fleets: list[FleetYear]
    is_open: Array
    pulses: dict[int, FishingPulses] = field(default_factory=dict)
    surveys: dict[int, dict[tuple[int, int], SurveySample]] = field(default_factory=dict)
    hauls: dict[int, dict[int, Hauls]] = field(default_factory=dict)
    surveyed_kg: dict[int, Array] = field(default_factory=dict)
    counted_ground: dict[int, Array] = field(default_factory=dict)
    survey_costs: dict[int, Array] = field(default_factory=dict)
    catch_rates: dict[tuple[int, str], Array] = field(default_factory=dict)
    in_season: list[dict[str, Any]] = field(default_factory=list)
    depleted_m2: Array = field(init=False)
    biomass_map: Array | None = None
    close_view: Array | None = None
    escapement: Escapement = field(init=False)
    unfished_ssb_kg: Array = field(init=False)
