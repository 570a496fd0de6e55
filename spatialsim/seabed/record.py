"""What happened on the ground in one year."""

from dataclasses import dataclass, field

import numpy as np

from spatialsim.arrays import Array
from spatialsim.seabed.survey import Sample


@dataclass
class FleetYear:
    """landed: numbers [age, species, size, region]. dead_kg: [species, region], killed but not
    landed. tows: [triangle]. logged_kg: [species, triangle]. ended, shortfall_kg: [species, region
    and then the whole ground]. samples: by species and region, as reported."""

    landed: Array
    dead_kg: Array
    tows: Array
    logged_kg: Array
    ended: Array
    shortfall_kg: Array
    samples: dict[tuple[int, int], Sample] = field(default_factory=dict)

    @classmethod
    def empty(cls, shape: tuple[int, ...], triangles: int) -> "FleetYear":
        _, species, _, regions = shape
        return cls(
            np.zeros(shape),
            np.zeros((species, regions)),
            np.zeros(triangles, np.int64),
            np.zeros((species, triangles)),
            np.full((species, regions + 1), "", object),
            np.zeros((species, regions + 1)),
        )


@dataclass(frozen=True)
class Pulse:
    """One fleet's fishing in one step.

    before, killed: numbers [age, species, region]. exploitable_kg, landed_kg: [species, region].
    """

    fleet: int
    before: Array
    killed: Array
    exploitable_kg: Array
    landed_kg: Array


@dataclass
class YearRecord:
    """start, spawning: numbers [age, species, size, region] on 1 January and at each species'
    spawning time. surveys: by survey, then by species and region.
    surveyed_kg: by survey, the biomass [species] that it selects. depleted_m2: [species, region],
    where biomass is under a fifth of its unfished mean."""

    year: int
    start: Array
    spawning: Array
    fleets: list[FleetYear]
    pulses: list[Pulse] = field(default_factory=list)
    surveys: dict[int, dict[tuple[int, int], Sample]] = field(default_factory=dict)
    surveyed_kg: dict[int, Array] = field(default_factory=dict)
    depleted_m2: Array | None = None
    biomass_map: Array | None = None
