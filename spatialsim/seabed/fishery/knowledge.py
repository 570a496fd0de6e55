"""What a fleet believes the ground to be worth."""

import copy
from typing import Self

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.seabed.fishery.fleet import SeabedFleet
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.streams import Streams, mean_one_lognormal
from spatialsim_kernels.odds import odds_of


class FleetMemory:
    """A fleet's memory, and its errors this year."""

    def __init__(self, fleet: SeabedFleet, ground: MeshedGround) -> None:
        self._fleet = fleet
        self._ground = ground
        self._keys = fleet.keys.knowledge
        self.learns = self._keys.kind == "learned"
        self.error = np.ones(len(ground.block))  # multiplies the value of each triangle's cells
        self._tows, self._value = np.zeros((2, len(ground.block_area)))
        self.windows: dict[int, int] = {}  # where the moving window stands in each quota area

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.windows = dict(self.windows)
        return twin

    def new_year(self, streams: Streams, year: int) -> None:
        self._tows = self._tows * self._keys.memory
        self._value = self._value * self._keys.memory
        if self._keys.kind == "noisy":
            normal = streams("knowledge", self._fleet.name, year).standard_normal(len(self._tows))
            self.error = mean_one_lognormal(normal, self._keys.error_log_sd)[self._ground.block]

    def learn(self, triangles: Array, tows: Array, values: Array) -> None:
        """Learns from the tows made in each of these triangles, and the sum of their values."""
        blocks = self._ground.block[triangles]
        self._tows = self._tows + np.bincount(blocks, tows, len(self._tows))
        self._value = self._value + np.bincount(blocks, values, len(self._tows))

    def learned_site(self, triangles: Array) -> Array:
        """Odds [triangle] from past tows alone, with exploration spread evenly.

        Each block's mean is shrunk towards the overall mean by the weight of one tow.
        """
        site = self._fleet.site
        cells = self._ground.grid.counts[triangles]
        if self._tows.sum() < 1:
            return site
        overall = self._value.sum() / self._tows.sum()
        belief = ((self._value + overall) / (self._tows + 1))[self._ground.block]
        liking = odds_of(
            belief,
            self._fleet.cost,
            power=self._fleet.keys.targeting.power,
            floor=self._fleet.keys.min_value_per_tow,
            above_mean=self._fleet.above_mean,
            scale=float(ratio(1, belief.max(), 1)),
            mean=float(np.average(belief[triangles], weights=cells)),
        )
        mean = np.average(liking[triangles], weights=cells * site[triangles])
        if mean == 0:
            return 0 * site
        return np.asarray(
            site * ((1 - self._keys.exploration) * liking / mean + self._keys.exploration)
        )
