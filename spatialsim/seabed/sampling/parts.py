"""What sampling needs to know of a design."""

from typing import Protocol

from spatialsim.arrays import Array
from spatialsim.scenario.root import Years
from spatialsim.scenario.seabed.model import Seabed
from spatialsim.seabed.fishery.fleet import SeabedFleet
from spatialsim.seabed.fishery.reference_points import SeabedReferencePoints
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.sampling.survey import SeabedSurvey
from spatialsim.seabed.stock.fitted import ReplicateHistory
from spatialsim.seabed.stock.species import SeabedSpecies


class SeabedParts(Protocol):
    keys: Seabed
    stocks: tuple[str, ...]
    ground: MeshedGround
    species: list[SeabedSpecies]
    fleets: list[SeabedFleet]
    surveys: list[SeabedSurvey]
    true_references: list[SeabedReferencePoints]
    years: Years
    pasts: dict[int, ReplicateHistory]

    def series_name(self, gear: str, region: str) -> str: ...

    def fitted_catch_rates(self, n: int) -> dict[str, tuple[str, list[str]]]: ...

    def real_landings(self, year: int) -> dict[int, Array]: ...
