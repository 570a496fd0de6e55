"""What a replicate's stock would have been, had it never been fished."""

import numpy as np

from spatialsim.arrays import FloatArray, ratio
from spatialsim.seabed.stock.environment import Environment
from spatialsim.seabed.stock.population import Population
from spatialsim_kernels.layout import DeviceArray


class UnfishedTwin:
    """The stock as it would be with no fishing. It lives on the nodes alone, and meets the
    replicate's own fields and die-offs.

    Copies of a model share it, and the first to reach a step takes it for all. `ssb_kg` has each
    year's [species, region].
    """

    def __init__(self, population: Population, environment: Environment, year: int) -> None:
        device = population.bed.device
        density = population.numbers()
        density = ratio(density, population.ground.node_area, 0)
        self._density = device.upload(density[None], device.real)
        self._expected = environment.expected
        self._last_step = (year, -1)
        self.ssb_kg: dict[int, FloatArray] = {}

    def follow(
        self,
        population: Population,
        environment: Environment,
        *,
        year: int,
        step: int,
        spawning: list[int],
        survival: DeviceArray,
    ) -> None:
        """Takes the twin through one step. spawning: the species that do so now. survival: as in
        the model, without crowding."""
        if (year, step) <= self._last_step:
            return
        self._last_step = (year, step)
        bed = population.bed
        if spawning or environment.crowded:
            numbers = self._density[0] * bed.books.node_area
        if spawning:
            spawners_kg = population.spawners_kg(year, numbers)
            self._expected = environment.after_spawning(self._expected, spawning, spawners_kg)
            by_region = population.ground.by_region(spawners_kg)
            self.ssb_kg.setdefault(year, np.zeros(by_region.shape))[spawning] = by_region[spawning]
        crowded = environment.crowding(numbers) if environment.crowded else None
        for rates in environment.rates(year, step, survival, self._expected, crowded):
            bed.advance_nodes(self._density, rates)
