"""All that a user's code depends on, as text that changes when any of it does."""

import dis
import importlib.util
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

import numpy as np
from pydantic import BaseModel

from spatialsim.scenario.files.bundle import imported_names

PLAIN = bool, int, float, complex, str, bytes, type(None)
BOOKKEEPING = "_abc_impl", "_is_protocol"  # what Python itself keeps in a class


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _places(package: str) -> list[Path]:
    """The file or the folders that it is loaded from, if any."""
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(package):
            found = spec.submodule_search_locations or [spec.origin or ""]
            return [Path(place) for place in found if Path(place).is_absolute()]
    return []


@cache
def _release(package: str) -> str | None:
    """What stands for an installed library, or None for the user's own code."""
    if package in sys.stdlib_module_names or _package(__name__) == package.partition("_")[0]:
        return package
    libraries = [Path(sysconfig.get_path(name)) for name in ("purelib", "platlib")]
    places = _places(package)
    if not any(
        "site-packages" in place.parts or any(map(place.is_relative_to, libraries))
        for place in places
    ):
        return None
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:  # it was installed under another name
        owners = metadata.packages_distributions().get(package, [])
        return f"{package} {[metadata.version(owner) for owner in owners]}" if owners else None


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _names(code: CodeType) -> list[str]:
    return [name for part in _with_inner(code) for name in part.co_names]


def _imported_by(code: CodeType) -> list[str]:
    """The packages that it imports as it runs."""
    steps = [step for part in _with_inner(code) for step in dis.get_instructions(part)]
    return [_package(step.argval) for step in steps if step.opname == "IMPORT_NAME"]


class Fingerprint:
    """A library counts by its version, and other code by all that it can reach. `unseen` has the
    kinds of any objects that cannot be looked into, such as an R function or an open file."""

    def __init__(self, home: str = "") -> None:
        """home: a package that is looked into even if it is installed."""
        self.parts: list[str] = []
        self.unseen: list[str] = []
        self._home = home
        self._seen: dict[int, Any] = {}  # the objects are kept, so that no id is used again
        self._read: set[str] = set()

    @classmethod
    def of_object(cls, target: Any) -> Self:
        """A notebook's classes have no source file to go by."""
        found = cls(_package(getattr(target, "__module__", None)))
        try:
            found._add(target)
        except RecursionError:
            found.unseen.append("deeply nested object")
        return found

    @classmethod
    def of_files(cls, texts: Mapping[str, str], imported: Iterable[str]) -> Self:
        found = cls()
        found.parts += sorted(f"{name} {text}" for name, text in texts.items())
        for package in sorted(imported):
            found._add_files(package)
        return found

    def _library(self, module: str | None) -> str | None:
        package = _package(module)
        is_home = package == self._home and package != _package(__name__)
        return None if is_home or not package else _release(package)

    def _add_files(self, package: str) -> None:
        """Adds a package's release; or else its text, and that of all that it imports."""
        if package in self._read:
            return
        self._read.add(package)
        if release := _release(package):
            self.parts.append(release)
            return
        for place in _places(package):
            for file in sorted(place.rglob("*.py")) if place.is_dir() else [place]:
                self.parts.append(repr(content := file.read_bytes()))
                with suppress(SyntaxError, ValueError):  # it is compiled, or is never imported
                    for name in sorted(set(imported_names(content))):
                        self._add_files(name)

    def _add(self, thing: Any) -> None:
        if type(thing) in PLAIN:
            self.parts.append(repr(thing))
        elif isinstance(thing, np.ndarray | np.generic) and thing.dtype != object:
            self.parts.append(repr(thing.tolist()))
        elif type(thing) in (set, frozenset):
            self.parts += sorted("".join(self.of_object(member).parts) for member in thing)
        elif type(thing) in (tuple, list, dict) and not thing:
            self.parts.append(repr(thing))
        elif type(thing) is tuple or id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            self.parts.append(type(thing).__name__)
            for part in self._contents(thing):
                self._add(part)

    def _contents(self, thing: Any) -> Iterable[Any]:
        if type(thing) in (tuple, list, dict):
            return [len(thing), *(thing.items() if isinstance(thing, dict) else thing)]
        if isinstance(thing, CodeType):
            return [thing.co_code, thing.co_names, thing.co_consts]
        if isinstance(thing, property):
            return [thing.fget]
        if isinstance(thing, cached_property):
            return [thing.func]
        if isinstance(thing, ModuleType):
            return self._of_module(thing)
        if isinstance(thing, type):
            return self._of_class(thing)
        if isinstance(thing, FunctionType):
            return self._of_function(thing)
        if wrapped := inspect.getattr_static(thing, "__wrapped__", None):
            return [thing.__wrapped__ if inspect.ismemberdescriptor(wrapped) else wrapped]
        return self._of_instance(thing)

    def _of_module(self, module: ModuleType) -> list[Any]:
        if library := self._library(module.__name__):
            return [library, module.__name__]
        return [{name: value for name, value in vars(module).items() if not name.startswith("__")}]

    def _of_class(self, kind: type) -> list[Any]:
        if library := self._library(getattr(kind, "__module__", "")):
            return [library, kind.__qualname__]
        members = {
            name: member
            for name, member in vars(kind).items()
            if name not in BOOKKEEPING
            and (not name.startswith("__") or isinstance(member, FunctionType))
        }
        if issubclass(kind, BaseModel):
            members |= {
                name: (field.default, field.default_factory)
                for name, field in kind.model_fields.items()
            }
        return [members, kind.__bases__]

    def _of_function(self, function: FunctionType) -> list[Any]:
        """One that a library made for the user holds the user's things in its closure."""
        code = function.__code__
        enclosed = []
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it is not yet set
                enclosed.append((name, cell.cell_contents))
        if library := self._library(function.__globals__.get("__name__")):
            return [library, function.__qualname__, enclosed]
        used = [(name, function.__globals__.get(name)) for name in _names(code)]
        for package in _imported_by(code):
            self._add_files(package)
        return [code, function.__defaults__, function.__kwdefaults__, used, enclosed]

    def _of_instance(self, thing: Any) -> list[Any]:
        """What pickle would keep of it."""
        try:
            reduced = thing.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
        except Exception:
            self.unseen.append(type(thing).__name__)
            return []
        if isinstance(reduced, str):
            return [reduced]
        return [list(part) if isinstance(part, Iterator) else part for part in reduced]
