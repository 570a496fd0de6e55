"""The advance kernel at 120,000 rows × 40 sizes in float32, beside NumPy and a plain copy."""

import re
import timeit

import numba
import numpy as np

from spatialsim_kernels import Backend, cpu
from spatialsim_kernels.selfcheck import Shape, Trial

ROWS, SIZES, WIDTH = 120_000, 40, 8


def fastest(function) -> float:
    return min(timeit.repeat(function, number=1, repeat=60))


def vector_instructions() -> tuple[int, int]:
    """Packed and scalar multiplies in a fresh compilation (cached code cannot be inspected)."""
    fresh = numba.njit(fastmath={"contract"}, error_model="numpy")(cpu.advance_pages.py_func)
    fresh.compile(cpu.advance_pages.signatures[0])
    code = fresh.inspect_asm(fresh.signatures[0])
    packed = re.findall(r"(?:mul|fmadd\d*)ps|fml[as]\s+v|fmul\s+v", code)
    return len(packed), len(re.findall(r"(?:mul|fmadd\d*)ss", code))


def main() -> None:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
    random = np.random.default_rng(0)
    state = random.random((ROWS, SIZES), np.float32)
    growth = random.random((SIZES, SIZES), np.float32)
    mortality, recruits = random.random((2, ROWS, 1), np.float32)
    by_size, entering = random.random((2, SIZES), np.float32)
    spare = np.empty_like(state)
    survival = np.exp(-mortality * by_size)
    times = {
        "copy": fastest(lambda: np.copyto(spare, state)),
        "NumPy": fastest(lambda: (state * survival) @ growth.T + recruits * entering),
        "NumPy, with exp": fastest(
            lambda: (state * np.exp(-mortality * by_size)) @ growth.T + recruits * entering
        ),
    }
    shape = Shape(1, SIZES, node_pages=32, layers=1, cells=ROWS - 1024, bands=1, growth_width=WIDTH)
    for threads in (1, 2):
        trial = Trial(Backend(threads=threads).rows, shape, "float32")
        trial.calls["interpolate"]()
        times[f"kernel, {threads} thread(s)"] = trial.seconds("advance", 60)
    for name, seconds in times.items():
        print(f"{name:22}{1000 * seconds:7.2f} ms {seconds / times['kernel, 1 thread(s)']:6.2f}×")
    print("packed and scalar multiplies: {} and {}".format(*vector_instructions()))


if __name__ == "__main__":
    main()
