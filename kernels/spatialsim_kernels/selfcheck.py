"""A back end against the reference kernels, on a made-up bed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from spatialsim_kernels import fields
from spatialsim_kernels.bed import Bed, DeviceBiology, DeviceGear, Geometry, StepRates
from spatialsim_kernels.device import Device
from spatialsim_kernels.layout import LANES, FloatArray, TowOdds
from spatialsim_kernels.reference.device import ReferenceDevice
from spatialsim_kernels.rounds import Rounds, RoundSize, TriangleWindow

TOLERANCE = {"float32": 2e-5, "float64": 1e-11}
STEPS = 2

Findings = Iterator[tuple[str, Any]]


@dataclass(frozen=True)
class BedShape:
    """The first triangle has `most_cells`, which by default fill more pages than one sum takes."""

    species: int = 2
    sizes: int = 7
    node_pages: int = 2
    triangles: int = 9
    most_cells: int = 2200
    growth_width: int = 3
    shrinks: bool = False
    remembers: bool = True
    patchiness_cv: float = 0.5
    survival_by_size: bool = True
    power: float = 1.5
    above_mean: float = 0.0
    has_all_room: bool = False
    weighs_by_band: bool = True


USUAL_SHAPES = (
    BedShape(),
    BedShape(remembers=False, above_mean=0.9, survival_by_size=False, most_cells=99),
)


class SelfCheckBed:
    """A seeded bed, and a script that reaches every kernel."""

    def __init__(self, device: Device, shape: BedShape) -> None:
        random = self._random = np.random.default_rng(0)
        self._device = device
        self._shape = shape
        self._by_size = (shape.species, shape.sizes)
        nodes = shape.node_pages * LANES
        rise = np.subtract.outer(np.arange(shape.sizes), np.arange(shape.sizes))
        growth = random.random((2, *self._by_size, shape.sizes))
        growth *= (rise >= -shape.shrinks) & (rise < shape.growth_width)
        self._cells = np.minimum(random.integers(1, 150, shape.triangles), shape.most_cells)
        self._cells[0] = shape.most_cells
        geometry = Geometry(
            corners=np.array([random.choice(nodes, 3, replace=False) for _ in self._cells]),
            cells=self._cells,
            cell_area=random.uniform(1, 2, shape.triangles),
            band=random.integers(2, size=shape.triangles),
            node_tract=np.arange(nodes) // 13 % 3,
            page_bands=np.arange(shape.node_pages) % 2,
        )
        biology = DeviceBiology(
            growth=growth / growth.sum(axis=-2, keepdims=True),
            recruit_sizes=random.random(self._by_size),
            oldest=(3, *[2] * (shape.species - 1)),
        )
        self.bed = Bed(
            device,
            geometry,
            biology,
            most_sums=shape.species + 1,
            remembers=shape.remembers,
            patchiness_cv=shape.patchiness_cv,
            patch_key=7,
            all_at_once_bytes=np.inf if shape.has_all_room else 0,
        )
        self.bed.fill(random.random((4, *self._by_size, nodes)))
        killed = random.uniform(0, 0.6, self._by_size)
        killed[2:] = 0
        kg = np.eye(shape.species)[..., None] * killed
        weights = np.concatenate([kg, [killed * killed]])
        by_band = np.array([weights, 0.7 * weights])
        self._gear = DeviceGear(device, killed, by_band if shape.weighs_by_band else weights)

    def findings(self) -> Findings:
        """What the host can see after each operation, by that operation's name."""
        yield from self._fields()
        for step in range(STEPS):
            yield from self._fish(step)
            yield from self._survey()
            self.bed = self.bed.copy()
        bed = self.bed
        bed.books.new_year(bed.numbers())
        yield "ages", bed.books.by_tract()

    def _fields(self) -> Findings:
        device = self._device
        random = self._random
        size = 150
        below = np.tril(random.random((size, size)) < 0.1, -1) * random.uniform(-0.1, 0.1, size)
        below[1:, 0] = below[-1, :-1] = 0.1  # more entries than a block has threads
        diagonal, scale = random.uniform(1, 2, (2, size))
        order = random.permutation(size)
        nodes = np.arange(0, size, 7)
        lower = below + np.eye(size)
        matrix = (lower * diagonal @ lower.T)[np.ix_(np.argsort(order), np.argsort(order))]

        def solve(noise: FloatArray) -> FloatArray:
            return np.asarray(np.linalg.solve(matrix, scale[:, None] * noise)[nodes] / 2)

        sd = np.full(len(nodes), 2.0)
        for root in (
            fields.DenseRoot(lower, nodes),
            fields.SparseRoot(sparse.csc_matrix(below), diagonal, order, scale, nodes, sd, solve),
        ):
            draws = fields.Fields(device, root, mixing=np.array([[1, 0], [0.6, 0.8]]), key=5)
            series = fields.FieldSeries(device, draws, np.array([0.3, 0.5]), 0.5, False, batch=2)
            for number in (-1, 0, 1):
                yield "fields", device.download(series.multiplier(number))

    def _fish(self, step: int) -> Findings:
        bed = self.bed
        device = self._device
        shape = self._shape
        random = self._random
        haul = bed.take_up(self._gear, step)
        window = TriangleWindow(device, np.arange(shape.triangles), int(self._cells.sum()))
        gain, cost, site = random.uniform(0.5, 1, (3, shape.triangles))
        targeting = TowOdds(
            power=shape.power,
            floor=0.01,
            above_mean=shape.above_mean,
            gain=device.upload(gain),
            cost=device.upload(0.03 * cost * step),
            site=device.upload(site),
        )
        logbook = device.zeros((shape.triangles, shape.species + 2))
        for number, share in enumerate((0.02, 0.1, 0.3, 0.6)):
            limits = np.full(shape.species + 1, 1e9)
            limits[number % len(limits)] = 20 * (1 + number**3) if number < 3 else 1e9
            rounds = Rounds(
                bed,
                limits=limits,
                typical_tow=np.ones(shape.species + 1),
                logbook=logbook,
                log_sd=0.3 * step,
            )
            aims = [RoundSize(wanted_tows=0.0, share=share, margin=1.1)] * 3
            key = 100 * step + 10 * number
            tows = rounds.fish(window, targeting, aims, key, look=True, list_tows=number < 3)
            if tows.binding is None and not tows.has_faded:
                yield "catch", tows.landed
                tows = rounds.fish(window, targeting, aims, key + 5, look=False)
            yield "choice", device.download(logbook)[:, 0]
            yield "choice", np.array([tows.rounds, -1 if tows.binding is None else tows.binding])
            yield from (("catch", part) for part in (tows.landed, device.download(logbook)))
            if tows.listed is not None:
                yield "catch", tows.listed
        sizes = shape.sizes if shape.survival_by_size else 1
        nodes = bed.grid.nodes
        survival = device.upload(random.uniform(0.5, 1, (shape.species, sizes, nodes)), device.real)
        recruits = device.upload(random.random((shape.species, nodes)), device.real)
        pace = device.upload(random.random((shape.species, nodes)), device.real) if step else None
        bed.advance(StepRates(survival, recruits, pace), next_gear=self._gear, count=bool(step))
        yield "catch", haul.met() if haul.met else np.zeros(1)
        yield "advance", device.download(bed.numbers())
        yield "ages", bed.books.aged(bed.numbers())

    def _survey(self) -> Findings:
        triangles = self._random.integers(self._shape.triangles, size=12)
        cells = self._random.integers(self._cells[triangles])
        yield from (("survey", part) for part in self.bed.in_cells(triangles, cells))
        gear = DeviceGear(self._device, np.full(self._by_size, 0.3), np.zeros((0, *self._by_size)))
        met = self.bed.tow_cells(triangles, cells, gear).met
        assert met
        yield "survey", met()


@cache
def reference_findings(precision: str, shape: BedShape) -> list[tuple[str, Any]]:
    findings = SelfCheckBed(ReferenceDevice(precision), shape).findings()
    return [(name, np.array(values)) for name, values in findings]


def errors(device: Device, shape: BedShape) -> dict[str, float]:
    """Each operation's largest difference from the reference, relative to the largest value."""
    ours = SelfCheckBed(device, shape).findings()
    standard = reference_findings(device.real.name, shape)
    found: dict[str, float] = {}
    for (name, computed), (_, right) in zip(ours, standard, strict=True):
        gap = np.inf
        if computed.shape == right.shape:
            gap = np.abs(computed - right).max(initial=0) / max(np.abs(right).max(initial=0), 1e-30)
        found[name] = max(found.get(name, 0), float(np.nan_to_num(gap, nan=np.inf)))
    return found


def wrong_operations(device: Device) -> list[str]:
    """The operations that differ from the reference by more than rounding."""
    found = [pair for shape in USUAL_SHAPES for pair in errors(device, shape).items()]
    return [name for name, error in found if error > TOLERANCE[device.real.name]]
