import numpy as np
import pytest
from scipy import stats

from kernels.shapes import check
from spatialsim_kernels import Backend
from spatialsim_kernels.bed import Bed, DeviceBiology, DeviceGear, Geometry, StepRates
from spatialsim_kernels.cpu import device as cpu
from spatialsim_kernels.fields import normals
from spatialsim_kernels.layout import TowOdds
from spatialsim_kernels.reference.device import ReferenceDevice
from spatialsim_kernels.rounds import Rounds, RoundSize, TriangleWindow
from spatialsim_kernels.selfcheck import BedShape, SelfCheckBed
from spatialsim_mesh.grid import cell_weights

NODES = 32


def one_triangle(device, cells, corner_densities):
    """Two sizes, of which three quarters of the first grow in a step, on cells of 1 m²."""
    geometry = Geometry(
        corners=np.array([[0, 1, 2]]),
        cells=np.array([cells]),
        cell_area=np.ones(1),
        band=np.zeros(1, int),
        node_tract=np.zeros(NODES, int),
        page_bands=np.zeros(1, int),
    )
    biology = DeviceBiology(np.array([[[[0.25, 0], [0.75, 1]]]]), np.array([[1.0, 0]]), oldest=(1,))
    bed = Bed(device, geometry, biology, most_sums=1, remembers=True)
    table = np.zeros((2, 1, 2, NODES))
    table[1, 0, :, :3] = corner_densities
    bed.fill(table)
    return bed


def test_every_kernel_matches_numpy_on_awkward_shapes():
    check(Backend())


def test_threads_do_not_change_a_bit(monkeypatch):
    monkeypatch.setattr(cpu, "WORK_FOR_A_THREAD", 10)
    shape = BedShape(triangles=140)
    one, three = (SelfCheckBed(cpu.Cpu("float32", threads), shape).findings() for threads in (1, 3))
    assert all(np.array_equal(a, b) for (_, a), (_, b) in zip(one, three, strict=True))
    assert cpu._pool(2)._threads


def test_the_reference_is_harvest_then_survival_then_growth_then_recruitment():
    bed = one_triangle(ReferenceDevice("float64"), 9, [[8.0], [2.0]])
    half = DeviceGear(bed.device, np.full((1, 2), 0.5), np.zeros((0, 1, 2)))
    bed.tow_cells(np.array([0]), np.array([4]), half)
    bed.advance(StepRates(np.full((1, 1, NODES), 0.5), np.full((1, NODES), 3.0)), None, count=False)
    untouched, towed = bed.in_cells(np.array([0, 0]), np.array([3, 4]))[0][:, 0]
    assert untouched == pytest.approx([1 + 3, 3 + 1])
    assert towed == pytest.approx([0.5 + 3, 1.5 + 0.5])


@pytest.mark.parametrize("cells", [1, 2, 16, 1003])
def test_a_cell_is_where_the_mesh_says_that_it_is(cells):
    bed = one_triangle(cpu.Cpu("float64"), cells, [[1.0, 0, 0], [0, 1, 0]])
    numbers, _ = bed.in_cells(np.zeros(cells, int), np.arange(cells))
    weights = cell_weights(np.arange(cells), np.full(cells, cells))
    np.testing.assert_allclose(numbers[:, 0], weights[:, :2], atol=1e-12)


@pytest.mark.parametrize("has_rows", [False, True])
def test_cells_are_towed_with_their_stated_chances_and_apart_from_each_other(has_rows):
    device, cells, trials = cpu.Cpu("float32"), 64, 3000
    bed, everywhere = one_triangle(device, cells, [[9.0, 1, 2]]), np.arange(cells)
    harmless = DeviceGear(device, np.zeros((1, 2)), np.ones((1, 1, 2)))
    if has_rows:
        bed.tow_cells(0 * everywhere, everywhere, harmless)
    one = np.ones(1)
    targeting = TowOdds(power=2.0, floor=0.0, above_mean=0.0, gain=one, cost=0 * one, site=one)
    aim, window = (
        RoundSize(wanted_tows=10.0, share=1.0, margin=1.0),
        TriangleWindow(device, np.array([0]), cells),
    )
    towed = np.zeros((trials, cells), bool)
    for key in range(trials):
        twin = bed.copy()
        twin.take_up(harmless, step=0)
        logbook, no_limits = np.zeros((1, 2)), np.full(2, 1e9)
        rounds = Rounds(twin, limits=no_limits, typical_tow=one, logbook=logbook, log_sd=0.0)
        tows = rounds.fish(window, targeting, [aim], key, look=True, list_tows=True)
        towed[key, tows.listed[:, 0].astype(int)] = True
    odds = (cell_weights(everywhere, np.full(cells, cells)) @ [9, 1, 2]) ** 2
    hazard = -np.log1p(-towed.mean(axis=0))
    assert hazard.sum() == pytest.approx(10, rel=0.03 if has_rows else 0.2)  # else from 8 cells
    chance = -np.expm1(-odds * hazard.sum() / odds.sum())
    scores = (towed.mean(axis=0) - chance) / np.sqrt(chance * (1 - chance) / trials)
    assert np.abs(scores).max() < 4
    assert np.abs(np.corrcoef(towed.T) - np.eye(cells)).max() < 5 / np.sqrt(trials)


def test_normals_are_normal_independent_and_fixed_by_their_number():
    device = cpu.Cpu("float64")
    draws = normals(device, key=3, first=0, draws=400, each=1, count=500)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    for values in (draws, draws.T):
        correlations = np.corrcoef(values)[np.triu_indices(len(values), 1)]
        assert correlations.std() * np.sqrt(values.shape[1]) == pytest.approx(1, abs=0.02)
    assert np.array_equal(normals(device, key=3, first=7, draws=1, each=1, count=500)[0], draws[7])
