"""Keeping compiled kernels on disk. No other file uses numba's private names."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler

LONGEST_WAIT_SECONDS = 300


def _source_hash() -> str:
    """A hash of the package's version, and of all the files that a kernel may take something
    from."""
    here = Path(__file__).parent
    sources = [
        path.read_bytes() for path in (here.parent / "layout.py", *sorted(here.glob("*.py")))
    ]
    return hashlib.sha256(b"".join([metadata.version("spatialsim").encode(), *sources])).hexdigest()


class _SourceCache(FunctionCache):
    """A cache that is keyed by all the kernels' source. numba notices a change in a kernel's own
    file, but not in what it takes from another."""

    sources = _source_hash()
    _key_of_numba = FunctionCache._index_key  # if that goes, ours would be passed over in silence

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*self._key_of_numba(signature, codegen), self.sources)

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


class _KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        logging.getLogger("spatialsim.compiling").info("the seabed's kernels")
        return super().compile_extra(function)


def stored(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """numba's dispatcher for a kernel. Processes that lack it compile it once between them."""
    compiled = numba.njit(pipeline_class=_KernelCompiler, **options)(function)
    compiled._cache = _SourceCache(function)
    compile_or_load = compiled.compile
    lock = Path(compiled._cache.cache_path) / function.__name__

    def compile_in_turn(signature: Any) -> Any:
        from filelock import FileLock

        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):  # a timeout is one too
                stack.enter_context(FileLock(f"{lock}.lock", LONGEST_WAIT_SECONDS))
            return compile_or_load(signature)

    compiled.compile = compile_in_turn
    return compiled


def is_on_disk(compiled: Any) -> bool:
    return any(key[-1] == _SourceCache.sources for key in compiled._cache._cache_file._load_index())
