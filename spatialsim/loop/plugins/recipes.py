"""Finding and building plug-ins. Naming one runs its code."""

import inspect
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.metadata import entry_points
from typing import Any

from pydantic import BaseModel

from spatialsim.contracts.plugins import RunsProgram
from spatialsim.errors import InputError, blamed_on, suggest, under
from spatialsim.loop.plugins.uniform import UniformPlugin, own_traits
from spatialsim.programs import Program
from spatialsim.scenario.files.code import Code
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.plugins import Plugin
from spatialsim.scenario.section import validate

METHODS = {
    "assessment": "fit",
    "rule": "advise",
    "metric": "measure",
    "operating model": "advance",
}


@cache
def registered(kind: str) -> dict[str, Any]:
    """The entry points for one kind of plug-in, by name."""
    points = entry_points(group=f"spatialsim.{kind.replace(' ', '_')}s")
    return {point.name: point for point in sorted(points, key=lambda point: point.name)}


@dataclass(frozen=True)
class Recipe:
    """How to build a plug-in on any worker. inner: the rules that it is made of, by their keys."""

    keys: Plugin
    code: Code
    program: Program | None = None
    inner: dict[str, "Recipe"] = field(default_factory=dict)

    def with_all_inside(self, key: str) -> dict[str, "Recipe"]:
        """Return this recipe and the rules within it, by their keys. `key` is its own."""
        found = {key: self}
        for name, recipe in self.inner.items():
            found |= recipe.with_all_inside(f"{key}.{name}")
        return found

    def _instance(self) -> Any:
        factory = self.code.load()
        options = self.keys.options
        if isinstance(factory, type) and issubclass(factory, BaseModel):
            return validate(factory, options)
        accepted = inspect.signature(factory).parameters
        if not any(option.kind is option.VAR_KEYWORD for option in accepted.values()):
            for key in options:
                if key not in accepted:
                    raise InputError(f"{key}: unknown key; {suggest(key, accepted)}")
        return factory(**options)

    def uniform(self, key: str) -> UniformPlugin:
        """A new one, with its program and its inner rules. key: what its messages start with."""
        instance = self._instance()
        inner = {name: recipe.uniform(name) for name, recipe in self.inner.items()}
        if self.program:
            instance.equip(self.program)
        if inner:
            instance.take(inner)
        return UniformPlugin(instance, key=key, method=self.keys.method, inner=inner)

    def build(self) -> Any:
        """A new instance of its own class."""
        return self.uniform("").instance


def find(kind: str, keys: Plugin, files: Files) -> Recipe:
    """A recipe that has been built once, to check it. Messages name keys from `method` down."""
    name = keys.method
    known = registered(kind)
    is_in_r = name.lower().endswith(".rds")
    if is_in_r and kind not in registered("r function"):
        raise InputError("method: an R function can be a rule or an assessment, but not this")
    if not is_in_r and ":" not in name and name not in known:
        raise InputError(f'method: there is no {kind} "{name}"; {suggest(name, known)}')
    with blamed_on(f'method: "{name}" could not be built'):
        if is_in_r:
            code = Code(partial(registered("r function")[kind].load(), name))
        elif ":" in name:
            code = files.find_code(name, "method")
        else:
            code = files.note_registered(known[name])
        recipe = Recipe(keys, code)
        built = recipe.build()
        traits = own_traits(built)
        if isinstance(built, RunsProgram):
            recipe = replace(recipe, program=built.gather(files))
    wanted = "reveal" if traits.sees_truth else METHODS[kind]
    for method in (wanted, "take") if traits.rules else (wanted,):
        if not hasattr(built, method):
            raise InputError(f'method: "{name}" has no {method} method; add one')
    inner = {}
    for key, table in traits.rules.items():
        with under(key):
            inner[key] = find("rule", validate(Plugin, table), files)
    return replace(recipe, inner=inner)
