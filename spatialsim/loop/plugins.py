"""Finding and building assessments and control rules. Naming a plug-in runs its code."""

import importlib
import inspect
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from spatialsim.errors import InputError, suggest
from spatialsim.loop.external import External, Program
from spatialsim.loop.plugin_files import MAIN, Bundle
from spatialsim.scenario.files import Files, digest
from spatialsim.scenario.procedure import Plugin
from spatialsim.scenario.section import validate

METHODS = {"assessment": ("fit", "reveal"), "rule": ("advise",)}


@cache
def registered(kind: str) -> dict[str, Any]:
    """The entry points for "assessment" or "rule", by name."""
    return {
        point.name: point
        for point in sorted(entry_points(group=f"spatialsim.{kind}s"), key=lambda p: p.name)
    }


@dataclass(frozen=True)
class Recipe:
    """How to build a plug-in on any worker."""

    options: dict[str, Any]
    factory: Any
    files: Bundle | None = None
    program: Program | None = None

    def build(self) -> Any:
        factory = getattr(self.files.module(), self.factory) if self.files else self.factory
        if isinstance(factory, type) and issubclass(factory, BaseModel):
            built = validate(factory, self.options)
            if self.program and isinstance(built, External):
                built.equip(self.program)
            return built
        accepted = inspect.signature(factory).parameters
        if not any(option.kind is option.VAR_KEYWORD for option in accepted.values()):
            for key in self.options.keys() - accepted.keys():
                raise InputError(f"{key}: unknown key; {suggest(key, accepted)}")
        return factory(**self.options)


def find(kind: str, keys: Plugin, files: Files) -> Recipe:
    """A recipe that has been built once, to check it. Messages name keys from `method` down."""
    place, _, name = keys.method.rpartition(":")
    if not place and name not in registered(kind):
        raise InputError(f'method: there is no {kind} "{name}"; {suggest(name, registered(kind))}')
    try:
        if not place:
            recipe = Recipe(keys.options, registered(kind)[name].load())
        elif place.endswith(".py"):
            bundle = Bundle.read(files.find(place, "method"))
            for module, (path, _) in bundle.sources.items():
                if module != MAIN:
                    files.hashes[f"{place}: {module}"] = digest(Path(path))
            recipe = Recipe(keys.options, name, bundle)
        else:
            recipe = Recipe(keys.options, getattr(importlib.import_module(place), name))
        built = recipe.build()
        if isinstance(built, External):
            recipe = replace(recipe, program=built.gather(files))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(
            f'method: "{keys.method}" could not be built ({type(error).__name__}: {error}); '
            "correct its name, options or code"
        ) from None
    if not any(hasattr(built, method) for method in METHODS[kind]):
        raise InputError(f'method: "{keys.method}" has no {METHODS[kind][0]} method; add one')
    return recipe
