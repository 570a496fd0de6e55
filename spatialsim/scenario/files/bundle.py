"""A user's plug-in file, with the files beside it that it imports. They travel as their text."""

import ast
import builtins
import hashlib
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from spatialsim.scenario.files.text import read_text

MAIN = "__plugin__"


def imported_names(source: str | bytes) -> Iterator[str]:
    """The first part of each name that a file imports, anywhere in it."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.partition(".")[0]
        elif isinstance(node, ast.Import | ast.ImportFrom):
            yield from (alias.name.partition(".")[0] for alias in node.names)


@dataclass(frozen=True)
class Bundle(MetaPathFinder, Loader):
    """`sources` are the path and text of each module. They load inside a package of their own, so
    that two plug-ins may each have a file of one name."""

    sources: dict[str, tuple[str, str]]

    @classmethod
    def read(cls, path: Path) -> "Bundle":
        sources = {MAIN: (str(path), read_text(path))}
        folder = path.parent
        waiting = [sources[MAIN][1]]
        while waiting:
            for name in set(imported_names(waiting.pop())) - {
                source.partition(".")[0] for source in sources
            }:
                for file in cls._files(folder, name):
                    parts = file.relative_to(folder).with_suffix("").parts
                    module = ".".join(parts).removesuffix(".__init__")
                    sources[module] = str(file), read_text(file)
                    waiting.append(sources[module][1])
        return cls(sources)

    @staticmethod
    def _files(folder: Path, name: str) -> list[Path]:
        """The files of a package. As in Python, a folder with no __init__.py gives way to anything
        installed."""
        package = folder / name
        file = folder / f"{name}.py"
        if file.is_file() and not (package / "__init__.py").is_file():
            return [file]
        is_plain = not (package / "__init__.py").is_file()
        if not package.is_dir() or (is_plain and importlib.util.find_spec(name)):
            return []
        return sorted(package.rglob("*.py"))

    @cached_property
    def package(self) -> str:
        texts = sorted((name, text) for name, (_, text) in self.sources.items())
        return f"spatialsim_plugin_{hashlib.sha256(repr(texts).encode()).hexdigest()[:12]}"

    def module(self) -> ModuleType:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        return importlib.import_module(f"{self.package}.{MAIN}")

    def other_modules(self) -> set[str]:
        """The modules that it imports from elsewhere."""
        names = {name for _, text in self.sources.values() for name in imported_names(text)}
        return {name for name in names if not self._has(name)}

    def _has(self, name: str) -> bool:
        return any(source == name or source.startswith(f"{name}.") for source in self.sources)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != self.package or (inner and not self._has(inner)):
            return None
        is_package = inner not in self.sources or self.sources[inner][0].endswith("__init__.py")
        return ModuleSpec(name, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        if found := self.sources.get(module.__name__.partition(".")[2]):
            module.__file__ = found[0]
            vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
            exec(compile(found[1], found[0], "exec", dont_inherit=True), vars(module))

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        """`import x` for a file beside the plug-in means its own package's."""
        if level == 0 and self._has(name.partition(".")[0]):
            globals = {"__package__": self.package}
            level = 1
        return builtins.__import__(name, globals, locals, fromlist, level)
