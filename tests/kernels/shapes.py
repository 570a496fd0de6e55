"""Awkward shapes for the kernels. As a script, it checks the emulated GPU on them, sanitized."""

import sys

from spatialsim_kernels import Backend
from spatialsim_kernels.gpu import device
from spatialsim_kernels.selfcheck import TOLERANCE, BedShape, errors

SHAPES = [
    BedShape(),
    BedShape(species=1, sizes=1, node_pages=1, triangles=1, most_cells=1, growth_width=1, power=0),
    BedShape(species=3, sizes=3, most_cells=64, remembers=False, power=3.3, weighs_by_band=False),
    BedShape(species=1, sizes=33, most_cells=129, growth_width=33, above_mean=0.9, patchiness_cv=0),
    BedShape(node_pages=3, triangles=130, most_cells=5, shrinks=True, survival_by_size=False),
    BedShape(triangles=3, most_cells=40, has_all_room=True, weighs_by_band=False, patchiness_cv=0),
]


def check(backend):
    for precision, tolerance in TOLERANCE.items():
        for shape in SHAPES:
            found = errors(backend.device(precision), shape)
            assert all(error <= tolerance for error in found.values()), (precision, shape, found)


if __name__ == "__main__":
    from kernels.emulation import stand_in

    sys.modules["cupy"] = stand_in
    stand_in.settings.flags = ("-O1", "-g", "-fsanitize=address")
    if "overrun" in sys.argv:
        device.shared_bytes = lambda *shape, right=device.shared_bytes: right(*shape) - 8
        errors(Backend("gpu", devices=(0,)).device("float64"), SHAPES[1])
        sys.exit()
    check(Backend("gpu", devices=(0,)))
    stand_in.settings.backwards = True  # a race shows as a change with the threads' order
    check(Backend("gpu", devices=(0,)))
