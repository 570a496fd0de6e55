"""Classes and functions that a scenario names: in a file, in a module, or given as objects."""

import hashlib
import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from types import FunctionType
from typing import Any

from spatialsim.errors import InputError
from spatialsim.scenario.files.bundle import Bundle
from spatialsim.scenario.files.fingerprint import Fingerprint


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
    def fingerprint(self) -> Fingerprint:
        if not self.bundle:
            return Fingerprint.of_object(self.target)
        texts = {name: text for name, (_, text) in self.bundle.sources.items()}
        return Fingerprint.of_files(texts, self.bundle.other_modules())

    @property
    def digest(self) -> str:
        """Return a hash of the code, so that a run never resumes from replicates of other code."""
        return hashlib.sha256("\0".join(self.fingerprint.parts).encode()).hexdigest()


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
    name = f"{getattr(value, '__module__', 'R')}:{value.__qualname__}"  # reticulate's have none
    while name in found and found[name].target is not value:  # two lambdas have one name
        name += "'"
    found[name] = Code(value)
    return name
