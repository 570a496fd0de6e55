"""Finding and building plug-ins. Naming one runs its code."""

import inspect
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from pydantic import BaseModel

from spatialsim.errors import InputError, blamed_on, suggest, under
from spatialsim.loop.external import External, Program
from spatialsim.management.by_region import ByRegion
from spatialsim.management.rotation import Rotation
from spatialsim.scenario.files.code import Code
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.plugins import Plugin
from spatialsim.scenario.section import validate

METHODS = {
    "assessment": ("fit", "reveal"),
    "rule": ("advise",),
    "metric": ("measure",),
    "operating model": ("advance",),
}


@cache
def registered(kind: str) -> dict[str, Any]:
    """The entry points for one kind of plug-in, by name."""
    points = entry_points(group=f"spatialsim.{kind.replace(' ', '_')}s")
    return {point.name: point for point in sorted(points, key=lambda point: point.name)}


@dataclass(frozen=True)
class Recipe:
    """How to build a plug-in on any worker. inner: the rules that it is made of, by their keys."""

    options: dict[str, Any]
    code: Code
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
        factory = self.code.load()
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
    name, known = keys.method, registered(kind)
    if ":" not in name and name not in known:
        raise InputError(f'method: there is no {kind} "{name}"; {suggest(name, known)}')
    with blamed_on(f'method: "{name}" could not be built'):
        code = files.find_code(name, "method") if ":" in name else Code(known[name].load())
        recipe = Recipe(keys.options, code)
        built = recipe.build()
        if isinstance(built, External):
            recipe = replace(recipe, program=built.gather(files))
    if not any(hasattr(built, method) for method in METHODS[kind]):
        raise InputError(f'method: "{keys.method}" has no {METHODS[kind][0]} method; add one')
    inner = {}
    for key, inner_keys in (
        built.inner_keys.items() if isinstance(built, ByRegion | Rotation) else ()
    ):
        with under(key):
            inner[key] = find(kind, inner_keys, files)
    return replace(recipe, inner=inner)
