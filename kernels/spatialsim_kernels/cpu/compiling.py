"""How the CPU's kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: dict[str, Callable[..., None]] = {}

# Code that allocates nothing needs no reference counts, which are slow in inner loops.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Function, **options: Any) -> Function:
    """Compile a kernel when it is first run, and list it by its name.

    Keeping it on disk takes some of numba's private names. If they have gone, or no folder can be
    written, each process compiles it afresh.
    """
    options = OPTIONS | options | {"nogil": True, "no_cfunc_wrapper": True}
    try:
        from spatialsim_kernels.cpu.storing import stored

        compiled = stored(function, options)
    except Exception:  # a change in numba could raise anything
        compiled = numba.njit(**options)(function)
    KERNELS[function.__name__] = compiled
    return cast(Function, compiled)


def is_stored(name: str) -> bool:
    """Says whether the disk has this kernel, from today's source, for any precision."""
    try:
        from spatialsim_kernels.cpu.storing import is_on_disk

        return is_on_disk(KERNELS[name])
    except Exception:  # there is no cache, or it is damaged
        return False


def kernel_with_scratch(function: Function) -> Function:
    """A kernel that allocates, and then leaves its loops to inlined parts."""
    return kernel(function, _nrt=True)


def inlined(function: Function) -> Function:
    """A part of some kernels. Nothing else calls it, so it needs no wrappers."""
    bare = {"forceinline": True, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    return cast(Function, register_jitable(**bare | OPTIONS)(function))
