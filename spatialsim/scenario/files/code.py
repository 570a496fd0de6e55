"""Classes and functions that a scenario names: in a file, in a module, or given as objects."""

import hashlib
import importlib
import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from spatialsim.errors import InputError
from spatialsim.scenario.files.bundle import Bundle

PLAIN = bool, int, float, str, bytes, tuple, list, dict, type(None)


@dataclass(frozen=True)
class Code:
    """A class or a function that can travel to any worker. It is `target` itself, or else the
    member of that name in the files of a `bundle`."""

    target: Any
    bundle: Bundle | None = None

    @classmethod
    def imported(cls, module: str, name: str) -> "Code":
        return cls(getattr(importlib.import_module(module), name))

    def load(self) -> Any:
        return getattr(self.bundle.module(), self.target) if self.bundle else self.target

    @property
    def digest(self) -> str:
        """It changes with the code, so that a run never resumes from replicates of other code."""
        if self.bundle:
            parts = sorted(f"{name} {text}" for name, (_, text) in self.bundle.sources.items())
        else:
            parts = list(_described(self.target, seen=set()))
        return hashlib.sha256("\0".join(parts).encode()).hexdigest()


def _described(thing: Any, seen: set[int], home: str | None = None) -> Iterator[str]:
    """Its compiled code, with the values that it uses and the code that it calls in its own module.
    A notebook's classes have no source file to go by."""
    if isinstance(thing, dict | list | tuple):
        for part in thing.items() if isinstance(thing, dict) else thing:
            yield from _described(part, seen, home)
    elif isinstance(thing, frozenset | set):
        yield repr(sorted(map(repr, thing)))
    elif isinstance(thing, PLAIN):
        yield repr(thing)
    elif hasattr(thing, "to_numpy") or hasattr(thing, "tolist"):
        if not isinstance(thing, type):
            yield repr(getattr(thing, "to_numpy", lambda: thing)().tolist())
    elif isinstance(thing, CodeType):
        yield thing.co_code.hex() + repr(thing.co_names)
        yield from _described(thing.co_consts, seen, home)
    elif isinstance(thing, staticmethod | classmethod | property):
        yield from _described(getattr(thing, "fget", None) or thing.__func__, seen, home)  # type: ignore[union-attr]
    elif isinstance(thing, FunctionType | type) and id(thing) not in seen:
        seen.add(id(thing))
        if (home := home or thing.__module__) == thing.__module__:
            yield from _described(_parts(thing), seen, home)


def _parts(thing: FunctionType | type) -> list[Any]:
    if isinstance(thing, type):
        members = {
            name: member
            for name, member in vars(thing).items()
            if not name.startswith("__") or isinstance(member, FunctionType)
        }
        return [members, thing.__bases__]
    used = [thing.__globals__.get(name) for name in _names(thing.__code__)]
    enclosed = dict(inspect.getclosurevars(thing).nonlocals)
    return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, used, enclosed]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in (constant for constant in code.co_consts if isinstance(constant, CodeType)):
        yield from _names(inner)


def with_code_named(value: Any, found: dict[str, Code]) -> Any:
    """A scenario's content with a name in place of each class or function, which `found` gains."""
    if isinstance(value, Mapping):
        return {key: with_code_named(inner, found) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [with_code_named(inner, found) for inner in value]
    if hasattr(value, "tolist") and not isinstance(value, type):  # NumPy's arrays and numbers
        return value.tolist()
    if isinstance(value, PathLike):
        return Path(value).as_posix()
    if not callable(value):
        return value
    if not isinstance(value, FunctionType | type):
        raise InputError(
            f"{value!r}: should be a class or a plain function; give its options as keys"
        )
    name = f"{value.__module__}:{value.__qualname__}"
    while name in found and found[name].target is not value:  # two lambdas have one name
        name += "'"
    found[name] = Code(value)
    return name
