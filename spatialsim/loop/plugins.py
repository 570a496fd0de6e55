"""Finding and building assessments and control rules. Naming a plug-in runs its code."""

import importlib
import inspect
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from spatialsim.errors import InputError, suggest
from spatialsim.loop.external import External, Program
from spatialsim.loop.plugin_files import MAIN, Bundle
from spatialsim.management.by_region import ByRegion
from spatialsim.management.rotation import Rotation
from spatialsim.scenario.files import Files, digest
from spatialsim.scenario.procedure import Plugin
from spatialsim.scenario.reading import under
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
    """How to build a plug-in on any worker. inner: the rules that it is made of, by their keys."""

    options: dict[str, Any]
    factory: Any
    files: Bundle | None = None
    program: Program | None = None
    inner: dict[str, "Recipe"] = field(default_factory=dict)

    def with_all_inside(self, key: str) -> dict[str, "Recipe"]:
        """It and the rules within it, by their keys, given its own."""
        found = {key: self}
        for name, recipe in self.inner.items():
            found |= recipe.with_all_inside(f"{key}.{name}")
        return found

    def build(self, programs: list[External] | None = None) -> Any:
        """`programs` gains the external ones among the rules within it."""
        factory = getattr(self.files.module(), self.factory) if self.files else self.factory
        if isinstance(factory, type) and issubclass(factory, BaseModel):
            built = validate(factory, self.options)
            if self.program and isinstance(built, External):
                built.equip(self.program)
            if self.inner and isinstance(built, ByRegion | Rotation):
                rules = {key: recipe.build(programs) for key, recipe in self.inner.items()}
                built.take(rules)
                if programs is not None:
                    programs += [rule for rule in rules.values() if isinstance(rule, External)]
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
    inner = {}
    for key, inner_keys in (
        built.inner_keys.items() if isinstance(built, ByRegion | Rotation) else ()
    ):
        with under(key):
            inner[key] = find(kind, inner_keys, files)
    return replace(recipe, inner=inner)
