"""How the CPU's kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: dict[str, Callable[..., None]] = {}

# Code that allocates nothing needs no reference counts, which are slow in inner loops.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}


def _source_hash() -> str:
    here = Path(__file__).parent
    sources = [here.parent / "layout.py", *sorted(here.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _SourceCache(FunctionCache):
    """numba notices a change in a kernel's own file, but not in what it takes from another."""

    _sources = _source_hash()

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), self._sources)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full or read-only disk costs only time
            super().save_overload(signature, compiled)


def kernel(function: Function, **options: Any) -> Function:
    """Compile a kernel when it is first run, and list it by its name."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **OPTIONS | options)(function)
    with suppress(RuntimeError):  # there is no folder that can be written
        compiled._cache = _SourceCache(function)
    KERNELS[function.__name__] = compiled
    return cast(Function, compiled)


def kernel_with_scratch(function: Function) -> Function:
    """A kernel that allocates, and then leaves its loops to inlined parts."""
    return kernel(function, _nrt=True)


def inlined(function: Function) -> Function:
    """A part of some kernels."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))
