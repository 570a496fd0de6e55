"""Compiled kernels kept on disk, whole, so that a later process traces and compiles nothing.

An entry is named for all that decides its code. It is made under a lock, so that workers make it
once between them. One that is damaged is made again, and a folder that cannot be written costs
only time.
"""

import hashlib
import inspect
import logging
import os
import pickle
import platform
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from spatialsim.compiled.compiler import jax, jit
from spatialsim.machine import cache_folder

# All that a kernel's equations may come from.
SOURCES = "assessment", "biology", "conditioning", "data"
LONGEST_WAIT_SECONDS = 300
DIGEST_BYTES = 32

_tracing = threading.Lock()  # it needs the interpreter, so the first to start should finish first


@cache
def _setting() -> bytes:
    """Our source, the compiler, and the processor: a home folder may serve several machines."""
    package = Path(__file__).parents[1]
    found = hashlib.sha256()
    for path in sorted(path for name in SOURCES for path in (package / name).rglob("*.py")):
        found.update(path.read_bytes())
    features = getattr(np._core._multiarray_umath, "__cpu_features__", platform.node())  # type: ignore[attr-defined]
    packages = [metadata.version(name) for name in ("spatialsim", "jax", "jaxlib")]
    tools = packages, platform.python_version()
    found.update(repr([tools, os.environ.get("XLA_FLAGS"), platform.machine(), features]).encode())
    return found.digest()


def signature(arguments: Any) -> str:
    """The shapes and types in a tree of arrays."""
    leaves, tree = jax.tree.flatten(arguments)
    return repr(
        [str(tree), *((np.shape(leaf), jax.numpy.result_type(leaf).char) for leaf in leaves)]
    )


def _load(path: Path) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    # Left to itself, a newer JAX would spread the kernel over all of its devices.
    can_be_told = "execution_devices" in inspect.signature(deserialize_and_load).parameters
    on_one_device: dict[str, Any] = {"execution_devices": jax.devices()[:1]} if can_be_told else {}
    with suppress(Exception):  # whatever is wrong with it, it is made again
        content = path.read_bytes()
        if hashlib.sha256(content[DIGEST_BYTES:]).digest() == content[:DIGEST_BYTES]:
            return deserialize_and_load(*pickle.loads(content[DIGEST_BYTES:]), **on_one_device)
    return None


def _save(path: Path, compiled: Any) -> None:
    from jax.experimental.serialize_executable import serialize

    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return  # the user has JAX's own cache, and what comes from that cannot be stored again
    partial = path.with_suffix(f".{os.getpid()}.partial")
    with suppress(OSError, NotImplementedError, ValueError, AttributeError, pickle.PicklingError):
        content = pickle.dumps(serialize(compiled))
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    from filelock import FileLock

    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # a timeout is one too
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock"), LONGEST_WAIT_SECONDS))
        yield


class Kernel:
    """A function of arrays of one set of shapes, which depends on nothing else but its `model`."""

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        model: object,
        words: str = "an assessment model",
    ) -> None:
        """words: what the screen says is being compiled."""
        self._words = words
        self._name = name
        self._function = function
        self._model = model
        self._compiled: Any = None

    def _path(self, arguments: tuple[Any, ...]) -> Path:
        about = repr([self._model, signature(arguments)]).encode()
        return (
            cache_folder()
            / f"{self._name}-{hashlib.sha256(_setting() + about).hexdigest()[:32]}.bin"
        )

    @property
    def is_in_memory(self) -> bool:
        return self._compiled is not None

    def _is_ready(self, *arguments: Any) -> bool:
        """Says whether the kernel is in memory, or could be loaded."""
        self._compiled = self._compiled or _load(self._path(arguments))
        return self._compiled is not None

    def make_ready(self, *arguments: Any) -> None:
        if self._is_ready(*arguments):
            return
        with _turn(path := self._path(arguments)):
            if not self._is_ready(*arguments):
                logging.getLogger("spatialsim.compiling").info(self._words)
                with _tracing:
                    lowered = jit(self._function).lower(*arguments)  # type: ignore[attr-defined]
                self._compiled = lowered.compile()
                _save(path, self._compiled)

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            self.make_ready(*arguments)
        return self._compiled(*arguments)
