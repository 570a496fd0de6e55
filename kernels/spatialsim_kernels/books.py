"""The books at the nodes: densities and ages, and their sums by tract, which is a set of nodes."""

import copy
from typing import Self

import numpy as np

from spatialsim_kernels.device import Device, Reading
from spatialsim_kernels.layout import DeviceArray, FloatArray, IndexArray

LONGEST_RUN = 1024  # nodes that are summed in one piece


class Books:
    """All of it is on the device.

    density: per m² [layer, species, size, node]. Layer 0 is the ground that has no row of its own.
    The rest are the table of ages, from age 0. That covers a node's whole area, its rows included,
    and serves as an exact age-length key for the node as a whole.
    killed: numbers [species, size, node] that any gear has killed since `clear_killed`.
    """

    def __init__(
        self,
        device: Device,
        node_area: FloatArray,
        node_tract: IndexArray,
        oldest: tuple[int, ...],
        sizes: int,
    ) -> None:
        self._device = device
        self._oldest = oldest
        species = len(oldest)
        nodes = len(node_area)
        self.node_area = device.upload(node_area)
        self._per_area = device.upload(np.divide(1, node_area, 0 * node_area, where=node_area > 0))
        self.density = device.zeros((max(oldest) + 2, species, sizes, nodes), device.real)
        self.killed: DeviceArray | None = None
        starts = np.flatnonzero(np.diff(node_tract, prepend=-1))
        starts = np.union1d(starts, np.arange(0, nodes, LONGEST_RUN))
        self._runs = device.upload(np.append(starts, nodes), np.int64)
        self._run_tracts = device.upload(np.eye(node_tract.max() + 1)[node_tract[starts]])
        self._sums: FloatArray | None = None

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.density = self.density.copy()
        return twin

    def fill(self, table: FloatArray) -> None:
        layers = np.concatenate([table.sum(axis=0, keepdims=True), table])
        self.density = self._device.upload(layers, self._device.real)
        self.forget_sums()

    def forget_sums(self) -> None:
        """Drops the kept sums after the table of ages has changed."""
        self._sums = None

    def by_tract(self) -> FloatArray:
        """Numbers [age, species, size, tract]. Do not change them."""
        if self._sums is None:
            self._sums = self._on_area(self.node_area)()
        return self._sums

    def _on_area(self, area: DeviceArray) -> Reading:
        """The numbers by tract on some m², which are [node] or [species, size, node]."""
        device = self._device
        table = self.density[1:]
        nodes = table.shape[-1]
        runs = len(self._run_tracts)
        areas = area.reshape(-1, nodes)
        rows = table.reshape(-1, nodes)
        sums = device.xp.empty((len(rows), runs), np.float64)
        device.run(
            "sum_runs", len(rows), rows, areas, len(areas), self._runs, runs, sums, work=rows.size
        )
        by_tract = device.xp.matmul(sums, self._run_tracts)
        return device.download_later(by_tract.reshape(*table.shape[:3], -1))

    def aged(self, numbers: DeviceArray) -> FloatArray:
        """Numbers [species, size, node] given the table's ages: [age, species, size, tract]."""
        return self._on_area(self._area_holding(numbers)[0])()

    def _area_holding(self, numbers: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """The m² of each node that the table says hold these numbers; and where it has any."""
        xp = self._device.xp
        density = self.density[1:].sum(axis=0)
        is_present = density > 0
        return numbers / xp.where(is_present, density, np.inf), is_present

    def enter(self, met: DeviceArray, killed: DeviceArray) -> Reading:
        """Kill a share [species, size] of the numbers met [species, size, node], at all ages alike.

        Returns a reading of the numbers met [age, species, size, tract].
        """
        xp = self._device.xp
        killed = killed[:, :, None]
        area_met = self._area_holding(met)[0]
        by_age = self._on_area(area_met)
        spared = xp.maximum(1 - killed * area_met * self._per_area, 0)
        self.density[1:] *= spared.astype(self._device.real)
        self.forget_sums()
        if self.killed is not None:
            self.killed = self.killed + met * killed
        return by_age

    def weighed(self, numbers: DeviceArray, weight: DeviceArray) -> FloatArray:
        """Σ numbers × weight over the sizes. Both are [species, size, node], or broadcast to it."""
        return self._device.download((numbers * weight).sum(axis=1))

    def new_year(self, numbers: DeviceArray) -> None:
        """Every animal has a birthday, and the table is set to the counted numbers.

        The two drift a little apart in a year, since cells die at interpolated rates.
        """
        xp = self._device.xp
        area, is_present = self._area_holding(numbers)
        scale = xp.where(is_present & (self.node_area > 0), area * self._per_area, 1)
        table = self.density[1:] * scale.astype(self._device.real)
        for species, oldest in enumerate(self._oldest):
            self.density[2 : oldest + 2, species] = table[:oldest, species]
            self.density[oldest + 1, species] += table[oldest, species]
        self.density[1] = 0
        self.forget_sums()
