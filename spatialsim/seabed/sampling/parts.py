"""What sampling needs to know of a design."""

from typing import Protocol

from spatialsim.arrays import Array
from spatialsim.scenario.root import Years
from spatialsim.scenario.seabed.model import Seabed
from spatialsim.seabed.fishery.fleet import Fleet
from spatialsim.seabed.fishery.reference_points import TrueReferencePoints
from spatialsim.seabed.ground.ground import Ground
from spatialsim.seabed.sampling.survey import Survey
from spatialsim.seabed.stock.fitted import Past
from spatialsim.seabed.stock.species import Species


class Parts(Protocol):
    keys: Seabed
    stocks: tuple[str, ...]
    ground: Ground
    species: list[Species]
    fleets: list[Fleet]
    surveys: list[Survey]
    true_references: list[TrueReferencePoints]
    years: Years
    pasts: dict[int, Past]

    def series_name(self, gear: str, region: str) -> str: ...

    def fitted_catch_rates(self, n: int) -> dict[str, tuple[str, list[str]]]: ...

    def real_landings(self, year: int) -> dict[int, Array]: ...
