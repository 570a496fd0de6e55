"""The animals on a ground, held on a device: densities at the nodes, and rows for towed cells."""

import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from spatialsim_kernels.books import Books
from spatialsim_kernels.device import Device, Reading
from spatialsim_kernels.layout import (
    LANES,
    LEVELS,
    SAMPLES,
    DeviceArray,
    FloatArray,
    Grid,
    IndexArray,
    Kill,
    Rates,
    Rows,
    Sweep,
    Valuation,
    banded,
    pages_for,
    starts_of,
)
from spatialsim_kernels.pages import ALL_AT_ONCE_BYTES, Pages


class Geometry(NamedTuple):
    """The ground's triangles and nodes, as the kernels take them. corners: [triangle, 3]. cells,
    cell_area (m²), band: [triangle]. node_tract: [node]. page_bands: [node page], since the nodes
    of one page grow and weigh alike."""

    corners: IndexArray
    cells: IndexArray
    cell_area: FloatArray
    band: IndexArray
    node_tract: IndexArray
    page_bands: IndexArray


class DeviceBiology(NamedTuple):
    """The species' growth and recruits, as the kernels take them. growth: [band, species, to size,
    from size], for one step. recruit_sizes: [species, size]. oldest: [species], the plus group."""

    growth: FloatArray
    recruit_sizes: FloatArray
    oldest: tuple[int, ...]


class StepRates(NamedTuple):
    """One step's rates, on the device. survival: [species, size or 1, node]. recruits: [species,
    node], per m². pace: [species, node], the share of the survivors that grow; by default, all."""

    survival: DeviceArray
    recruits: DeviceArray
    pace: DeviceArray | None = None


class DeviceGear:
    """A dredge on the device.

    killed: [species, size], the share of the animals in its path. weights: [sum, species, size],
    whose last sum is a tow's value; or one such array for each band.
    """

    def __init__(self, device: Device, killed: FloatArray, weights: FloatArray) -> None:
        escaping = (1 - killed) ** np.arange(LEVELS)[:, None, None]
        weights = weights if weights.ndim == 4 else weights[None]
        self.by_band = int(len(weights) > 1)
        self.sums = weights.shape[1]
        self.killed = device.upload(killed, device.real)
        self.harms = device.upload(killed.any(axis=1), np.int64)
        self.weights = device.upload(weights[:, :, None] * escaping, device.real)
        self.counts = device.upload(weights.any(axis=(0, 3)), np.int64)


@dataclass
class Haul:
    """The tows made with one gear in one step, or None if that is a survey's.

    met: reads the numbers [age, species, size, tract] in their path. It is filled in once the bed
    has advanced, or been counted, or taken up another gear.
    """

    gear: DeviceGear
    step: int | None
    has_tows: bool = False
    met: Reading | None = None


class Bed:
    """The animals on a ground, at the nodes and in towed cells. With `remembers`, a cell's first
    tow promotes it to a row of its own, which takes its share of area and animals from the three
    nodes. Otherwise every tow is spread over the nodes.

    `books` has the nodes' densities and their table of ages.
    """

    def __init__(
        self,
        device: Device,
        geometry: Geometry,
        biology: DeviceBiology,
        *,
        most_sums: int,
        remembers: bool,
        patchiness_cv: float = 0.0,
        patch_key: int = 0,
        all_at_once_bytes: float = ALL_AT_ONCE_BYTES,
    ) -> None:
        self.device = device
        self._cells = geometry.cells
        species, sizes = biology.recruit_sizes.shape
        self.grid = _grid(device, geometry, species, sizes, patchiness_cv, patch_key)
        self._pages = Pages(
            device, self.grid, geometry.cells, most_sums, remembers, all_at_once_bytes
        )
        thirds = np.repeat(geometry.cells * geometry.cell_area / 3, 3)
        node_area = np.bincount(geometry.corners.ravel(), thirds, self.grid.nodes).astype(float)
        self.books = Books(device, node_area, geometry.node_tract, biology.oldest, sizes)
        growth, spans = banded(biology.growth)
        unused = device.zeros((1, 1, 1), device.real)
        self._rates = Rates(
            survival=unused,
            survival_sizes=1,
            growth=device.upload(growth, device.real),
            spans=device.upload(spans, np.int64),
            width=growth.shape[-1],
            recruits=unused[0],
            recruit_sizes=device.upload(biology.recruit_sizes, device.real),
            is_slowed=0,
            pace=unused[0],
        )
        self._idle = DeviceGear(device, np.zeros((species, sizes)), np.zeros((0, species, sizes)))
        self._make_scratch(most_sums)
        self._haul = Haul(self._idle, step=None)
        self._valued_for: DeviceGear | None = None
        self._numbers: DeviceArray | None = None
        self.cells_towed = 0

    def _make_scratch(self, most_sums: int) -> None:
        by_corner = (len(self._cells), 3, self.grid.species, self.grid.sizes)
        self._met = self.device.zeros(by_corner)
        self._census = self.device.zeros(by_corner)
        self._node_values = self.device.zeros((most_sums, self.grid.nodes))

    @property
    def rows(self) -> Rows:
        return self._pages.rows

    @property
    def row_count(self) -> int:
        return self._pages.count

    @property
    def has_all_room(self) -> bool:
        """Says whether kernels may tow anywhere without a call to `make_room`."""
        return self._pages.has_all

    def copy(self) -> Self:
        """An independent state on the same device."""
        self.settle()
        twin = copy.copy(self)
        twin._pages = self._pages.copy()
        twin.books = self.books.copy()
        twin._make_scratch(len(self._node_values))
        twin._haul = Haul(self._idle, step=None)
        return twin

    def fill(self, table: FloatArray) -> None:
        """Start from densities per m² [age, species, size, node], before any tow."""
        self.books.fill(table)
        self._numbers = self._valued_for = None

    def advance(self, step: StepRates, next_gear: DeviceGear | None, count: bool) -> None:
        """Take the catch; then survive, grow and recruit, all in one pass over the rows.

        Cells interpolate the rates. The pass also values the rows for `next_gear`, and may `count`
        them.
        """
        rates = self._rates_of(step)
        self._sweep(rates, next_gear, count)
        self._advance_nodes(self.books.density, rates)
        self.books.forget_sums()
        self._numbers = self._count() if count else None

    def _rates_of(self, step: StepRates) -> Rates:
        lasting = self._rates
        return Rates(
            survival=step.survival,
            survival_sizes=step.survival.shape[1],
            growth=lasting.growth,
            spans=lasting.spans,
            width=lasting.width,
            recruits=step.recruits,
            recruit_sizes=lasting.recruit_sizes,
            is_slowed=int(step.pace is not None),
            pace=lasting.pace if step.pace is None else step.pace,
        )

    def advance_nodes(self, density: DeviceArray, step: StepRates) -> None:
        """Takes any densities [layer, species, size, node] on this ground through a step, in
        place."""
        self._advance_nodes(density, self._rates_of(step))

    def _advance_nodes(self, density: DeviceArray, rates: Rates) -> None:
        pages = len(density) * self.grid.nodes // LANES
        self.device.run("advance_nodes", pages, self.grid, rates, density, work=density.size)

    def settle(self) -> None:
        """Take the catch of the tows so far."""
        if self._haul.has_tows:
            self._sweep(None, None, count=False)

    def numbers(self) -> DeviceArray:
        """All animals, with each cell's shared among its nodes: [species, size, node]."""
        if self._numbers is None:
            self._sweep(None, None, count=True)
            self._numbers = self._count()
        return self._numbers

    def take_up(self, gear: DeviceGear, step: int | None) -> Haul:
        """Make this the gear of the tows to come."""
        if self._haul.gear is not gear or self._haul.met is not None:
            if self._haul.has_tows or (gear.sums and self._valued_for is not gear):
                self._sweep(None, gear, count=False)
            self._haul = Haul(gear, step)
            if gear.sums:
                self._value_nodes(gear)
        return self._haul

    @property
    def kill(self) -> Kill:
        return Kill(killed=self._haul.gear.killed, harms=self._haul.gear.harms, met=self._met)

    @property
    def valuation(self) -> Valuation:
        return self._valuation(self._haul.gear)

    def _valuation(self, gear: DeviceGear) -> Valuation:
        return Valuation(gear.sums, gear.by_band, gear.weights, gear.counts, self._node_values)

    def _value_nodes(self, gear: DeviceGear) -> None:
        density = self.books.density[0]
        self.device.run("value_nodes", self.grid.nodes, self.grid, self._valuation(gear), density)

    def make_room(self, triangles: IndexArray, rows_added: IndexArray) -> None:
        """Makes room before a kernel adds rows to these distinct triangles."""
        self._pages.make_room(triangles, rows_added)

    def note_tows(self, rows_added: int, untouched_towed: int) -> None:
        """Brings the count of rows up to date after kernels have towed."""
        self._haul.has_tows = True
        self._numbers = None
        if self.rows.remembers:
            self._pages.count += rows_added
            self.cells_towed += untouched_towed

    def spread_tows(self, kill: Kill, valuation: Valuation) -> None:
        """Takes a kernel's tows from the stock. With no rows, the nodes bear the catch at once."""
        if not self.rows.remembers:
            self.device.run(
                "spread_tows",
                self.grid.nodes,
                self.grid,
                self.rows,
                kill,
                valuation,
                self.books.density[0],
                self.books.node_area,
            )

    def in_cells(self, triangles: IndexArray, cells: IndexArray) -> tuple[FloatArray, FloatArray]:
        """Some cells' numbers [cell, species, size], and the table of ages as each one's nodes
        mix it [cell, species, age, size]."""
        self.settle()
        device = self.device
        grid = self.grid
        density = self.books.density
        found = device.zeros((max(len(cells), 1), len(density), grid.species, grid.sizes))
        named = device.upload(np.column_stack([triangles, cells]), np.int64)
        device.run("read_cells", len(cells), grid, self.rows, named, density, len(density), found)
        by_layer = device.download(found)[: len(cells)]
        return by_layer[:, 0], by_layer[:, 1:].swapaxes(1, 2)

    def tow_cells(self, triangles: IndexArray, cells: IndexArray, gear: DeviceGear) -> Haul:
        """Tow each of these cells once, however often it is named."""
        device = self.device
        haul = self.take_up(gear, step=None)
        named = np.unique(np.column_stack([triangles, cells]), axis=0)
        towed, first, counts = np.unique(named[:, 0], return_index=True, return_counts=True)
        self.make_room(towed, counts)
        self.note_tows(rows_added=len(named), untouched_towed=0)
        device.run(
            "tow_cells",
            len(towed),
            self.grid,
            self.rows,
            self.kill,
            self.valuation,
            device.upload(named, np.int64),
            device.upload(np.append(first, len(named)), np.int64),
            self.books.density[0],
        )
        self.spread_tows(self.kill, self.valuation)
        self.settle()
        return haul

    def _sweep(self, rates: Rates | None, gear: DeviceGear | None, count: bool) -> None:
        """One pass over the rows, and then the books of any tows that it took."""
        grid = self.grid
        haul = self._haul
        if rows := self.row_count:
            self.device.run(
                "sweep_rows",
                len(self._cells),
                grid,
                self.rows,
                self.kill,
                rates or self._rates,
                self._valuation(gear or self._idle),
                Sweep(advances=int(rates is not None), counts=int(count), census=self._census),
                work=rows * grid.species * grid.sizes,
            )
        if rates or gear or haul.has_tows:
            self._valued_for = gear
            self._haul = Haul(self._idle, step=None)
        if haul.has_tows:
            met = self._at_nodes(self._met, clear=True)
            haul.met = self.books.enter(met, haul.gear.killed)

    def _count(self) -> DeviceArray:
        density = self.books.density[0]
        area = self.books.node_area
        if not self.row_count:
            return density * area
        free_area = self.device.xp.maximum(area - self._at_nodes(self.rows.taken, clear=False), 0)
        return density * free_area + self._at_nodes(self._census, clear=True)

    def _at_nodes(self, by_corner: DeviceArray, clear: bool) -> DeviceArray:
        """Sums of [triangle, 3, ...] as [..., node]."""
        nodes = self.grid.nodes
        values = by_corner.size // (3 * len(self._cells))
        sums = self.device.xp.empty((values, nodes), np.float64)
        flat = by_corner.reshape(-1, values)
        self.device.run("gather", nodes, self.grid, flat, values, int(clear), sums, work=flat.size)
        return sums.reshape(*by_corner.shape[2:], nodes)


def _grid(
    device: Device, geometry: Geometry, species: int, sizes: int, patch_cv: float, patch_key: int
) -> Grid:
    nodes = len(geometry.node_tract)
    corners = geometry.corners.ravel()
    node_corners = np.argsort(corners, kind="stable")
    node_starts = np.searchsorted(corners[node_corners], np.arange(nodes + 1))
    grid = Grid(
        nodes=nodes,
        species=species,
        sizes=sizes,
        corners=device.upload(geometry.corners, np.int64),
        cells=device.upload(geometry.cells, np.int64),
        band=device.upload(geometry.band, np.int64),
        page_bands=device.upload(geometry.page_bands, np.int64),
        first_cell=device.upload(LANES * starts_of(pages_for(geometry.cells)), np.int64),
        corner_areas=device.upload(np.repeat(geometry.cell_area[:, None], 3, axis=1)),
        node_starts=device.upload(node_starts, np.int64),
        node_corners=device.upload(node_corners, np.int64),
        # (1 + k) U^k has mean one and CV k / √(2k + 1).
        patch_exponent=float(patch_cv**2 + patch_cv * np.hypot(patch_cv, 1)),
        patch_key=patch_key,
        sampled_shares=device.zeros((len(geometry.cells), SAMPLES, 3)),
    )
    if patch_cv:
        device.run("balance_patches", len(geometry.cells), grid, work=int(geometry.cells.sum()))
    device.run("sample_cells", len(geometry.cells), grid)
    return grid
