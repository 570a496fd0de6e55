import numpy as np

from kernels.shapes import check
from spatialsim_kernels import Backend
from spatialsim_kernels.reference import ReferenceRows
from spatialsim_kernels.selfcheck import Shape, Trial


def test_every_kernel_matches_numpy_on_awkward_shapes():
    check(Backend().rows)


def test_threads_do_not_change_a_bit():
    states = []
    for threads in (1, 3):
        trial = Trial(Backend(threads=threads).rows, Shape(cells=60_000), "float32")
        states.append([part for name in trial.calls for part in trial.outputs(name)])
    assert all(np.array_equal(one, three) for one, three in zip(*states, strict=True))


def test_the_reference_is_survival_then_growth_then_recruitment():
    growth = np.array([[0.25, 0], [0.75, 1]])
    rows = ReferenceRows(growth[None, None], np.array([[1.0, 0]]), np.zeros(1), 1, 0, "float64")
    rows.write_nodes(0, np.array([8.0, 2])[None, None, :, None] * np.ones(32))
    rows.set_node_areas(np.full(32, 10.0))
    rows.advance(np.full((1, 1, 2, 32), 0.5), np.full((1, 1, 32), 3.0))
    assert rows.read_nodes(0, 1)[0, 0, :, 5].tolist() == [1 + 3, 3 + 1]
    assert rows.deaths().tolist() == [32 * 10 * 5]
