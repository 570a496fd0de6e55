"""What one animal weighs, by place and time."""

import copy
from typing import Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology.at_length import weight_for
from spatialsim.scenario.seabed import species as keys
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.ground.ground import MeshedGround


class Weights:
    """One species', in kg. by_band: [band, size], before any factor for the month or the year.
    typical: [size], their mean over the ground. by_step: [step], the months' factors."""

    def __init__(
        self, species: keys.Species, key: str, lengths: Array, ground: MeshedGround, steps: int
    ) -> None:
        """lengths: [size], mm, padded with zeros."""
        species_sizes = slice(species.sizes)
        bands = ground.bands
        self.by_band = np.zeros((len(bands), len(lengths)))
        self.by_band[:, species_sizes] = weight_for(
            species.weight, lengths[species_sizes], f"{key}.weight"
        )
        for number, local in enumerate(species.local_weight, start=1):
            kg = weight_for(local, lengths[species_sizes], f"{key}.local_weight[{number}]")
            self.by_band[bands.inside(local), species_sizes] = kg
        self.differ_by_place = bool(species.local_weight)
        self.typical = self.by_band[0]
        if self.differ_by_place:
            band_area = np.bincount(ground.band, ground.triangle_area, len(bands))
            self.typical = np.average(self.by_band, axis=0, weights=band_area)
        factors = species.weight_factor
        self.by_step = calendar.step_means(factors.by_month, steps)
        self._by_year = factors.by_year

    def of_bands(self, parents: Array) -> Self:
        """The weights for new bands, each of which lies in one of its own."""
        twin = copy.copy(self)
        twin.by_band = self.by_band[parents]
        return twin

    def of_year(self, year: int | None) -> float:
        """A year's factor. None stands for a usual year."""
        return 1.0 if year is None else self._by_year.get(year, 1.0)

    def from_year(self, year: int) -> tuple[float, ...]:
        """The factors of that year and the next, for as long as any is not one."""
        return tuple(map(self.of_year, range(year, max(self._by_year, default=year - 1) + 1)))

    def factor(self, year: int | None, step: int) -> float:
        return float(self.of_year(year) * self.by_step[step])

    def at(self, year: int | None, step: int) -> Array:
        """The weights [band, size]."""
        return self.by_band * self.factor(year, step)


class Scales:
    """All the species' weights together. Its arrays are shared, and must not be changed."""

    def __init__(self, weights: list[Weights], ground: MeshedGround) -> None:
        self._weights = weights
        self._tract_band = ground.band[ground.tract_triangle]
        self.differ_by_place = any(weight.differ_by_place for weight in weights)
        self._by_tract: dict[tuple[float, ...], Array] = {}

    def factors(self, year: int | None, step: int) -> tuple[float, ...]:
        """The factors by species."""
        return tuple(weight.factor(year, step) for weight in self._weights)

    def by_band(self, year: int | None, step: int) -> Array:
        """The weights in kg [band, species, size], with a single band if all are alike."""
        kg = np.stack([weight.at(year, step) for weight in self._weights], axis=1)
        return kg if self.differ_by_place else kg[:1]

    def on_tracts(self, by_band: Array) -> Array:
        """Values [band, ...] like those, as [..., tract]."""
        at_tracts = by_band[self._tract_band * self.differ_by_place]
        return np.ascontiguousarray(np.moveaxis(at_tracts, 0, -1))

    def by_tract(self, year: int, step: int) -> Array:
        """The weights in kg [species, size, tract]."""
        if (factors := self.factors(year, step)) not in self._by_tract:
            self._by_tract[factors] = self.on_tracts(self.by_band(year, step))
        return self._by_tract[factors]
