"""All the fleets of one replicate, through their years."""

import copy
from collections.abc import Sequence
from typing import Self

from spatialsim.arrays import FloatArray
from spatialsim.scenario.closures import Closure
from spatialsim.seabed.fishery.fleet import SeabedFleet
from spatialsim.seabed.fishery.gear import FleetGear
from spatialsim.seabed.fishery.harvest import StepHarvest
from spatialsim.seabed.fishery.in_season import InSeasonMonitor, InSeasonRules
from spatialsim.seabed.fishery.knowledge import FleetMemory
from spatialsim.seabed.fishery.limits import FleetOrders, limits_of
from spatialsim.seabed.fishery.season import Season
from spatialsim.seabed.ground.calendar import open_ground
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.stock.population import Population
from spatialsim.streams import Streams
from spatialsim_kernels.bed import DeviceGear
from spatialsim_kernels.device import Device


class Fleets:
    """A replicate's fleets, which fish in their listed order. `seasons` has each one's limits this
    year."""

    def __init__(
        self,
        fleets: list[SeabedFleet],
        ground: MeshedGround,
        first_year: int,
        streams: Streams,
        device: Device,
    ) -> None:
        self._ground = ground
        self._first_year = first_year
        self._streams = streams
        self._device = device
        self.take_on(fleets)
        self.seasons: list[Season] = []
        self.in_season: InSeasonRules | None = None

    def take_on(self, fleets: list[SeabedFleet]) -> None:
        """New fleets, which have learnt nothing yet."""
        self.refit(fleets)
        self._knowledge = [FleetMemory(fleet, self._ground) for fleet in fleets]

    def refit(self, fleets: list[SeabedFleet]) -> None:
        self._outfits = [FleetGear(fleet, self._ground, self._device) for fleet in fleets]

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._knowledge = [knowledge.copy() for knowledge in self._knowledge]
        return twin

    def open_year(
        self, year: int, orders: list[FleetOrders], closures: Sequence[Closure], numbers: FloatArray
    ) -> None:
        """Sets each fleet's limits for a year. orders: by fleet. numbers: [age, species, size,
        tract]."""
        ground = self._ground
        years_fished = year - self._first_year
        self.seasons = []
        watch = InSeasonMonitor(self.in_season, ground) if self.in_season else None
        for outfit, order in zip(self._outfits, orders, strict=True):
            fleet = outfit.fleet
            exploitable_kg = fleet.exploitable_kg(numbers, years_fished, step=0)
            limits = limits_of(fleet, ground, order, years_fished, exploitable_kg)
            steps = len(fleet.season)
            is_open = open_ground(ground.areas, closures, "fishing", year, steps, fleet.name)
            self.seasons.append(Season(fleet, ground, limits, is_open, watch))
        for knowledge in self._knowledge:
            knowledge.new_year(self._streams, year)

    def fish(
        self, population: Population, year: int, step: int, lists_tows: bool
    ) -> list[StepHarvest]:
        harvests = []
        for outfit, knowledge, season in zip(
            self._outfits, self._knowledge, self.seasons, strict=True
        ):
            if season.is_on(step):
                harvest = StepHarvest(
                    population,
                    outfit,
                    knowledge,
                    years_fished=year - self._first_year,
                    step=step,
                    key=self._streams.key("tows", outfit.fleet.name, year, step),
                    lists_tows=lists_tows,
                )
                season.fish(step, harvest)
                harvest.finish()
                harvests.append(harvest)
        return harvests

    def first_gear(self, year: int, step: int) -> DeviceGear | None:
        """The gear that will probably be towed first in a step. A wrong guess only costs time."""
        for outfit, season in zip(self._outfits, self.seasons, strict=False):
            if season.is_on(step):
                return outfit.tackle(year - self._first_year, step).gear
        return None
