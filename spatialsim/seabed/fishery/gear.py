"""A fleet's gear and grounds as the device holds them. Each is made once, when first needed."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import FloatArray, IndexArray
from spatialsim.seabed.fishery.fleet import Dredge, SeabedFleet
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim_kernels.bed import DeviceGear
from spatialsim_kernels.device import Device
from spatialsim_kernels.layout import TowOdds
from spatialsim_kernels.rounds import TriangleWindow

MOST_KEPT = 64  # sets of windows; a rotation can open ever new ground


class ValuedGear(NamedTuple):
    """A gear, with the values of what it lands. weights, price: as `SeabedFleet.valuation` gives
    them, but as [sum, species, size, tract]."""

    dredge: Dredge
    gear: DeviceGear
    weights: FloatArray
    price: float


class FleetGear:
    def __init__(self, fleet: SeabedFleet, ground: MeshedGround, device: Device) -> None:
        self.fleet = fleet
        self._ground = ground
        self._device = device
        self._cost = device.upload(fleet.cost)
        self._site = device.upload(fleet.site)
        self._tackle: dict[tuple[float, ...], ValuedGear] = {}
        self._windows: dict[bytes, list[TriangleWindow]] = {}
        self.usual_rounds: dict[int, int] = {}  # in a step, by quota area; a guess that saves time

    def tackle(
        self, years_fished: int, step: int, discarded: tuple[int, ...] = (), zone: int | None = None
    ) -> ValuedGear:
        """The gear in one step. discarded: the species that it may no longer land. zone: of its
        size limits."""
        fleet = self.fleet
        era = years_fished if fleet.keys.efficiency_creep_per_year else fleet.block(years_fished)
        zone = fleet.size_limits.main_zone if zone is None else zone
        key = era, *fleet.market(years_fished, step), zone, *discarded
        if key not in self._tackle:
            keeps = ~np.isin(range(len(fleet.catches)), discarded)
            dredge = fleet.dredge(years_fished, keeps, zone)
            weights, price = fleet.valuation(dredge, years_fished, step)
            gear = DeviceGear(self._device, dredge.killed, weights)
            self._tackle[key] = ValuedGear(dredge, gear, fleet.scales.on_tracts(weights), price)
        return self._tackle[key]

    def windows(self, triangles: IndexArray) -> list[TriangleWindow]:
        """The parts of its ground that it moves through in turn; or just the whole."""
        key = triangles.tobytes()
        if key not in self._windows:
            if len(self._windows) >= MOST_KEPT:
                self._windows.clear()
            parts = self._split(triangles) if self.fleet.has_windows else [triangles]
            self._windows[key] = [
                TriangleWindow(self._device, part, int(self._ground.grid.counts[part].sum()))
                for part in parts
            ]
        return self._windows[key]

    def _split(self, triangles: IndexArray) -> list[IndexArray]:
        ordered = triangles[np.argsort(self.fleet.position[triangles], kind="stable")]
        cells = np.cumsum(self._ground.grid.counts[ordered])
        tows = cells[-1] * self._ground.tows_per_cell
        count = max(round(tows / self.fleet.keys.targeting.window_cells), 1)
        return np.split(ordered, np.flatnonzero(np.diff((cells - 1) * count // cells[-1])) + 1)

    def targeting(self, gain: FloatArray) -> TowOdds:
        """The odds for a fleet that sees each tow's value times a gain [triangle]."""
        return TowOdds(
            power=float(self.fleet.keys.targeting.power),
            floor=float(self.fleet.keys.min_value_per_tow),
            above_mean=self.fleet.above_mean,
            gain=self._device.upload(gain / self._ground.tows_per_cell),
            cost=self._cost,
            site=self._site,
        )

    def targeting_blindly(self, site: FloatArray) -> TowOdds:
        """The odds for a fleet that has them by triangle, but cannot tell one cell there from
        another."""
        odds = self._device.upload(site)
        no_cost = self._device.zeros(len(site))
        return TowOdds(power=0.0, floor=0.0, above_mean=0.0, gain=odds, cost=no_cost, site=odds)
