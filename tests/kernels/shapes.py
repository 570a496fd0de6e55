"""Awkward shapes for the kernels. As a script, it checks the emulated GPU on them, sanitized."""

import sys

from spatialsim_kernels import gpu
from spatialsim_kernels.selfcheck import TOLERANCE, Shape, errors

SHAPES = [
    Shape(),
    Shape(species=1, sizes=1, node_pages=1, layers=1, cells=1, bands=1, growth_width=1),
    Shape(species=3, sizes=3, cells=0),
    Shape(species=1, sizes=33, cells=129, growth_width=33),
    Shape(sizes=7, node_pages=3, cells=64, bands=3, shrinks=True),
]


def check(make):
    for dtype, tolerance in TOLERANCE.items():
        for shape in SHAPES:
            found = errors(make, shape, dtype)
            assert all(error <= tolerance for error in found.values()), (dtype, shape, found)


if __name__ == "__main__":
    from kernels.emulation import stand_in

    sys.modules["cupy"] = stand_in
    stand_in.settings.flags = ("-O1", "-g", "-fsanitize=address")
    if "overrun" in sys.argv:
        gpu.shared_bytes = lambda *shape, right=gpu.shared_bytes: right(*shape) - 8
    check(gpu.GpuRows)
    # A race shows as a change with the threads' order. Here blocks also take several pages.
    stand_in.settings.backwards, gpu.BLOCKS_TO_FILL = True, 3
    check(gpu.GpuRows)
