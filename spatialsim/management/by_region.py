"""A rule of its own for each region or named area."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, PrivateAttr

from spatialsim.contracts import Advice, Situation
from spatialsim.scenario.plugins import Plugin
from spatialsim.scenario.section import Name, Section


class ByRegion(Section):
    """Each region or named area follows its own rule, and none takes over what another leaves."""

    regions: Annotated[dict[Name, Plugin], Field(min_length=1)]
    """The rules, by region, zone or named area. "rest" stands for all other ground."""
    _rules: dict[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def inner_keys(self) -> dict[str, Plugin]:
        """The rules that it is made of, by their keys."""
        return {f"regions.{name}": keys for name, keys in self.regions.items()}

    @property
    def rules(self) -> list[Any]:
        return list(self._rules.values())

    def take(self, rules: Mapping[str, Any]) -> None:
        """Those rules, once they are built."""
        self._rules = {name: rules[f"regions.{name}"] for name in self.regions}

    def advise(self, situation: Situation) -> Advice:
        by_area = {}
        for name, view in situation.areas.items():
            try:
                by_area[name] = self._rules[name].advise(view.situation)
            except Exception as error:
                raise RuntimeError(f"in {name}, {error}") from error
        return Advice(None, areas=by_area)
