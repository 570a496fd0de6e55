"""What is installed, and whether each back end gives the reference kernels' answers."""

from collections.abc import Callable
from importlib.util import find_spec

from spatialsim_kernels import Backend, BackendError
from spatialsim_kernels.backends import find_gpus
from spatialsim_kernels.selfcheck import TOLERANCE, Shape, Trial, errors

TIMED = Shape(species=1, sizes=40, node_pages=32, layers=1, cells=119_000, bands=1, growth_width=8)


def examine(say: Callable[[str], None], timed: Shape = TIMED) -> bool:
    """Say what is found, line by line. Returns whether every back end found is sound."""
    backends, sound = [Backend()], True
    try:
        gpus = find_gpus()
        backends += [
            Backend("gpu", f"{gpus.description}, device {device}", devices=(device,))
            for device in gpus.devices
        ]
    except BackendError as error:
        say(f"GPU: {error}")
    for backend in backends:
        say(
            f"{backend.description}: largest relative error against NumPy; "
            f"time at {timed.cells + 32 * timed.node_pages:,} rows × {timed.sizes} sizes"
        )
        found = {dtype: errors(backend.rows, Shape(), dtype) for dtype in TOLERANCE}
        trial = Trial(backend.rows, timed, "float32")
        for name in trial.calls:
            good = all(found[dtype][name] <= limit for dtype, limit in TOLERANCE.items())
            sound &= good
            gaps = "  ".join(f"{dtype} {each[name]:.0e}" for dtype, each in found.items())
            verdict, milliseconds = "ok" if good else "WRONG", 1000 * trial.seconds(name)
            say(f"  {name:12}{verdict:6}{gaps}{milliseconds:9.2f} ms")
    solver = "CHOLMOD" if find_spec("sksparse") else "SciPy (the cholmod extra is optional)"
    say(f"Sparse solver: {solver}")
    say(f"Dask: {'installed' if find_spec('distributed') else 'not installed (the cluster extra)'}")
    return sound
