"""How the CPU's kernels are compiled and cached."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

LONGEST_WAIT_SECONDS = 300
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

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # whatever is wrong with the entry, it is made again
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full or read-only disk costs only time
            super().save_overload(signature, compiled)


def _in_turn(compiled: Any, name: str) -> None:
    """Have processes that lack a kernel compile it once between them."""
    compile_or_load, stored = compiled.compile, compiled._cache

    def compile_in_turn(signature: Any) -> Any:
        from filelock import FileLock

        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # a timeout is one too
                lock = Path(stored.cache_path) / f"{name}.lock"
                stack.enter_context(FileLock(lock, LONGEST_WAIT_SECONDS))
            return compile_or_load(signature)

    compiled.compile = compile_in_turn


class _KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        logging.getLogger("spatialsim.compiling").info("the seabed's kernels")
        return super().compile_extra(function)


def kernel(function: Function, **options: Any) -> Function:
    """Compile a kernel when it is first run, and list it by its name."""
    options = OPTIONS | options | {"pipeline_class": _KernelCompiler}
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError):  # there is no folder that can be written
        compiled._cache = _SourceCache(function)
        _in_turn(compiled, function.__name__)
    KERNELS[function.__name__] = compiled
    return cast(Function, compiled)


def is_stored(name: str) -> bool:
    """Whether the disk has this kernel, from today's source, for any precision."""
    stored = KERNELS[name]._cache  # type: ignore[attr-defined]
    with suppress(Exception):  # there is no cache, or it is damaged
        return any(key[-1] == stored._sources for key in stored._cache_file._load_index())
    return False


def kernel_with_scratch(function: Function) -> Function:
    """A kernel that allocates, and then leaves its loops to inlined parts."""
    return kernel(function, _nrt=True)


def inlined(function: Function) -> Function:
    """A part of some kernels. Nothing else calls it, so it needs no wrappers."""
    bare = {"forceinline": True, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    return cast(Function, register_jitable(**bare | OPTIONS)(function))
