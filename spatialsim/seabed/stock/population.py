"""The animals on the ground, as the model sees them. The state itself stays on the device."""

import copy
from functools import partial
from typing import Self

import numpy as np

from spatialsim.arrays import FloatArray, ratio
from spatialsim.scenario.seabed.model import Seabed
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.stock.ages import with_ages
from spatialsim.seabed.stock.species import SeabedSpecies
from spatialsim.seabed.stock.weights import Scales
from spatialsim_kernels.bed import Bed, DeviceBiology, Geometry
from spatialsim_kernels.device import Device
from spatialsim_kernels.layout import DeviceArray


class Population:
    """The animals on the seabed, which start unfished. `bed` holds the nodes, the towed cells and
    the table of ages."""

    def __init__(
        self,
        seabed: Seabed,
        ground: MeshedGround,
        all_species: list[SeabedSpecies],
        device: Device,
        patch_key: int,
    ) -> None:
        self.ground = ground
        self._all_species = all_species
        self._device = device
        geometry = Geometry(
            corners=ground.corners,
            cells=ground.grid.counts,
            cell_area=ground.grid.areas,
            band=ground.band,
            node_tract=ground.node_tract,
            page_bands=ground.page_bands,
        )
        biology = DeviceBiology(
            growth=np.stack([species.growth for species in all_species], axis=1),
            recruit_sizes=np.array([species.recruit_sizes for species in all_species]),
            oldest=tuple(species.ages for species in all_species),
        )
        self._new_bed = partial(
            Bed,
            device,
            geometry,
            biology,
            most_sums=seabed.most_sums,
            remembers=seabed.depletion == "cell",
            patchiness_cv=seabed.ground.patchiness_cv,
            patch_key=patch_key,
        )
        self.bed = self._new_bed()
        self.scales = Scales([species.weights for species in all_species], ground)
        self._weight = self._at_nodes([species.weights.at(None, step=0) for species in all_species])
        self._output = self._at_nodes([species.spawning_output for species in all_species])
        self.fill([species.unfished_table() for species in all_species])

    def _at_nodes(self, by_band: list[FloatArray]) -> DeviceArray:
        """Each species' values [band, size] as [species, size, node], or with one node for all."""
        bands = self._all_species[0].node_band if self.scales.differ_by_place else [0]
        return self._device.upload(np.array([values[bands].T for values in by_band], order="C"))

    def fill(self, tables: list[FloatArray]) -> None:
        """Start from each species' density per m² [age, size, node]."""
        ages = 1 + max(species.ages for species in self._all_species)
        padded = [np.pad(table, [(0, ages - len(table)), (0, 0), (0, 0)]) for table in tables]
        self.bed.fill(np.stack(padded, axis=1))

    def reset(self, by_size: dict[int, FloatArray]) -> None:
        """Give some species these densities per m² [size, node], with the ages that their sizes
        have now. For all species, what towed cells remember is spread over their nodes."""
        area = self.ground.node_area
        wanted = dict(enumerate(ratio(self.numbers(), area, 0))) | by_size
        tables = self.density_at_age().swapaxes(0, 1)
        self.bed = self._new_bed()
        self.fill(
            [
                with_ages(wanted[n], tables[n][: species.ages + 1])
                for n, species in enumerate(self._all_species)
            ]
        )

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.bed = self.bed.copy()
        return twin

    def numbers(self) -> FloatArray:
        """All animals, with each cell's shared among its nodes: [species, size, node]."""
        return self._device.download(self.bed.numbers())

    def density_at_age(self) -> FloatArray:
        """The table of ages, per m²: [age, species, size, node]."""
        self.bed.settle()
        return self._device.download(self.bed.books.density[1:]).astype(float)

    def numbers_at_age(self) -> FloatArray:
        """The numbers [age, species, size, node]."""
        return self.density_at_age() * self.ground.node_area

    def by_tract(self) -> FloatArray:
        """The table of ages as numbers: [age, species, size, tract]."""
        self.bed.settle()
        return self.bed.books.by_tract()

    def by_region(self) -> FloatArray:
        """The numbers [age, species, size, region]."""
        return self.ground.tracts_by_region(self.by_tract())

    def counted_by_tract(self) -> FloatArray:
        """The numbers as `by_tract`, but as counted in the cells, which drift from the table."""
        return self.bed.books.aged(self.bed.numbers())

    def _in_year(self, year: int | None, usual_kg: FloatArray) -> FloatArray:
        return np.asarray(
            usual_kg * [[species.weights.of_year(year)] for species in self._all_species]
        )

    def biomass_kg(self, year: int | None = None) -> FloatArray:
        """The biomass [species, node], on 1 January of a year, or else of a usual one."""
        return self._in_year(year, self.bed.books.weighed(self.bed.numbers(), self._weight))

    def spawners_kg(self, year: int, numbers: DeviceArray | None = None) -> FloatArray:
        """The spawners [species, node], of these animals or of other numbers [species, size,
        node]."""
        numbers = self.bed.numbers() if numbers is None else numbers
        return self._in_year(year, self.bed.books.weighed(numbers, self._output))

    def new_year(self) -> None:
        self.bed.books.new_year(self.bed.numbers())
