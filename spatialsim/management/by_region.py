"""A rule of its own for each region or named area."""

from collections.abc import Iterator, Mapping
from typing import Annotated

from pydantic import Field, PrivateAttr

from spatialsim.contracts.advice import Advice, Situation
from spatialsim.contracts.areas import REST
from spatialsim.contracts.plugins import InnerRule, Setup, Traits
from spatialsim.errors import InputError
from spatialsim.scenario.plugins import Plugin
from spatialsim.scenario.section import Name, Section
from spatialsim.wording import listed


class ByRegion(Section):
    """Each region or named area follows its own rule, and none takes over what another leaves."""

    regions: Annotated[dict[Name, Plugin], Field(min_length=1)]
    """The rules, by region, zone or named area. "rest" stands for all other ground."""
    _rules: dict[str, InnerRule] = PrivateAttr(default_factory=dict)

    def traits(self) -> Traits:
        return Traits(
            reads=(),
            areas=list(self.regions),
            rules={f"regions.{name}": keys.model_dump() for name, keys in self.regions.items()},
            advises_by_area=True,
        )

    def take(self, rules: Mapping[str, InnerRule]) -> None:
        self._rules = {name: rules[f"regions.{name}"] for name in self.regions}

    def review(self, setup: Setup) -> Iterator[str]:
        if setup.area:
            raise InputError("method: cannot be for one area; name all the areas in one rule")
        if setup.fits == 1 and REST in self.regions and REST not in setup.areas:
            raise InputError(f"regions.{REST}: the other areas leave it no ground; remove it")
        for name, inner in setup.areas.items():
            if name not in self._rules:
                assert inner.area
                share = f"{inner.area.ground_share:.0%} of the ground"
                raise InputError(f"regions.{name}: missing; {share} has no rule, so add one")
            yield from self._rules[name].review(inner)

    def describe(self, setup: Setup) -> str:
        """Areas that have the same rule are named together."""
        by_action: dict[str, list[str]] = {}
        for name, rule in self._rules.items():
            area = "the rest of the ground" if name == REST else name
            by_action.setdefault(rule.describe(setup), []).append(area)
        return "; ".join(
            f"{action} in {'each of ' if len(areas) > 1 else ''}{listed(areas)}"
            for action, areas in by_action.items()
        )

    def advise(self, situation: Situation) -> Advice:
        by_area = {}
        for name, view in situation.areas.items():
            try:
                by_area[name] = self._rules[name].advise(view.situation)
            except Exception as error:
                raise RuntimeError(f"in {name}, {error}") from error
        return Advice(None, areas=by_area)
