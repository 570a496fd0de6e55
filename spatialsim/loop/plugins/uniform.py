"""Any plug-in with all the optional methods, whichever its class has.

A user's class may have a member of its own by one of their names. One that cannot be called as the
contract says, or that gives something else, is left alone.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from spatialsim.contracts.advice import Advice, Situation
from spatialsim.contracts.plugins import GIFTS, TOPICS, RunsProgram, Setup, Traits
from spatialsim.errors import blamed_on, require_known, under


def _method(instance: Any, name: str, arguments: int) -> Callable[..., Any] | None:
    """The one of that name, if it takes so many arguments."""
    method: Any = getattr(instance, name, None)
    try:
        inspect.signature(method).bind(*range(arguments))
    except (TypeError, ValueError):
        return None
    return method  # type: ignore[no-any-return]


def _package(kind: type) -> str:
    return getattr(kind, "__module__", "").partition(".")[0]


def own_traits(instance: Any) -> Traits:
    """A class that inherits them from another package may read more than its parent says."""
    method = _method(instance, "traits", arguments=0)
    traits = method() if method else None
    if not isinstance(traits, Traits):
        return Traits()
    require_known("traits", traits.reads, TOPICS, "part of the data called")
    require_known("traits", traits.gives, GIFTS, "result of an assessment called")
    kind = type(instance)
    author = next((parent for parent in kind.__mro__ if "traits" in vars(parent)), kind)
    return traits if _package(author) == _package(kind) else replace(traits, reads=TOPICS)


def _areas_of_all(own: Traits, inner: list[Traits]) -> list[str] | None:
    every = [own, *inner]
    names = list(dict.fromkeys(name for traits in every for name in traits.areas or ()))
    wants_regions = any(traits.areas is None for traits in every)
    return names or (None if wants_regions else [])


class UniformPlugin:
    """A plug-in with all the optional methods. key: what its messages start with. method: its name
    in the scenario. inner: the rules that it is made of."""

    def __init__(
        self, instance: Any, *, key: str, method: str, inner: Mapping[str, "UniformPlugin"]
    ) -> None:
        self.instance = instance
        self._key = key
        self._method_name = method
        self._inner = list(inner.values())

    def advise(self, situation: Situation) -> Advice:
        advice: Advice = self.instance.advise(situation)
        return advice

    @property
    def programs(self) -> list[RunsProgram]:
        """The plug-ins that run programs, among it and the rules within it."""
        own = [self.instance] if isinstance(self.instance, RunsProgram) else []
        return own + [program for rule in self._inner for program in rule.programs]

    def traits(self) -> Traits:
        """Return the rule's traits, with all that the rules within it need."""
        own = own_traits(self.instance)
        inner = [rule.traits() for rule in self._inner]
        return replace(
            own,
            reads={topic for traits in (own, *inner) for topic in traits.reads},
            areas=_areas_of_all(own, inner),
            advises_by_area=any(traits.advises_by_area for traits in (own, *inner)),
        )

    def _check(self, setup: Setup) -> None:
        """The simplest form of a review, which can only refuse."""
        is_a_rule = hasattr(self.instance, "advise")
        if is_a_rule and (check := _method(self.instance, "check", arguments=3)):
            check(setup.stock, setup.data, setup.assessment is not None)
        elif check := _method(self.instance, "check", arguments=1):
            check(setup.data)

    def _own_warnings(self, setup: Setup) -> Iterable[str]:
        if review := _method(self.instance, "review", arguments=1):
            return review(setup) or ()
        return [text for rule in self._inner for text in rule.review(setup)]

    def review(self, setup: Setup) -> list[str]:
        with under(self._key), blamed_on(f'method: "{self._method_name}" could not check itself'):
            self._check(setup)
            return [f"{self._key}.{text}" for text in self._own_warnings(setup)]

    def describe(self, setup: Setup) -> str:
        words = None
        if describe := _method(self.instance, "describe", arguments=1):
            with suppress(Exception):  # words for the report are not worth a run
                words = describe(setup)
        verb = "fits the model" if self._key == "assessment" else "follows the rule"
        return words if isinstance(words, str) else f"{verb} {self._method_name}"
