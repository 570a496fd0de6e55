"""The sizes that a fleet may land, by its gear's block of years and by place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialsim.arrays import Array
from spatialsim.errors import InputError
from spatialsim.seabed.stock.species import SeabedSpecies

MINIMUM, MAXIMUM = range(2)


def legal_share(species: SeabedSpecies, minimum_mm: float, maximum_mm: float) -> Array:
    """The share of each size class that lies in the slot."""
    lower = species.edges[:-1]
    upper = species.edges[1:]
    inside = (np.minimum(upper, maximum_mm) - np.maximum(lower, minimum_mm)) / (upper - lower)
    return np.pad(np.clip(inside, 0, 1), (0, len(species.weight) - species.sizes))


def check_slot(species: SeabedSpecies, minimum_mm: float, maximum_mm: float, key: str = "") -> None:
    """Messages start with `key`, and then the key of the limit."""
    smallest, largest = species.edges[[0, -1]]
    if minimum_mm >= largest:
        raise InputError(f"{key}min_size_mm: is above the largest size, {largest:g} mm; lower it")
    if maximum_mm <= (least := max(minimum_mm, smallest)):
        raise InputError(f"{key}max_size_mm: leaves no size to land; raise it above {least:g}")


@dataclass(frozen=True, eq=False)
class SizeLimits:
    """A zone is all the ground with the same limits.

    mm: [block, zone, species, minimum and maximum]. zone, area (m²): [triangle].
    """

    all_species: list[SeabedSpecies]
    mm: Array
    zone: Array
    area: Array

    @cached_property
    def legal(self) -> Array:
        """Shares [block, zone, species, size]."""
        shares = [
            legal_share(self.all_species[at[2]], *self.mm[at])
            for at in np.ndindex(self.mm.shape[:3])
        ]
        return np.reshape(shares, (*self.mm.shape[:3], -1))

    @cached_property
    def has_zones(self) -> bool:
        return bool(self.zone.any())

    @cached_property
    def main_zone(self) -> int:
        """The largest, which stands for all wherever one gear must describe the whole ground."""
        return int(np.bincount(self.zone, self.area).argmax())

    def in_blocks(self, blocks: list[int]) -> "SizeLimits":
        return SizeLimits(self.all_species, self.mm[blocks], self.zone, self.area)

    def changed(
        self, first_block: int, inside: Array, species: int, slot_mm: tuple[float | None, ...]
    ) -> "SizeLimits":
        """The limits with a new slot, from one block on, in some triangles (a mask). A limit that
        is None stays as it is."""
        kinds, zone = np.unique(2 * self.zone + inside, return_inverse=True)
        mm = self.mm[:, kinds // 2]
        is_inside = kinds % 2 == 1
        for which, limit in enumerate(slot_mm):
            if limit is not None:
                mm[first_block:, is_inside, species, which] = limit
        for minimum_mm, maximum_mm in mm[:, :, species].reshape(-1, 2):
            check_slot(self.all_species[species], minimum_mm, maximum_mm)
        return SizeLimits(self.all_species, mm, zone, self.area)
