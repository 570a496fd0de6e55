"""A rule of its own for each gear."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field, PrivateAttr

from spatialsim.arrays import Array
from spatialsim.contracts.advice import Advice, Situation
from spatialsim.contracts.plugins import InnerRule, Setup, Traits
from spatialsim.data.fishery.records import FisheryData
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.plugins import Plugin
from spatialsim.scenario.section import Name, Section


def _of_gear(data: FisheryData, gear: str) -> FisheryData:
    return replace(data, fleets=tuple(fleet for fleet in data.fleets if fleet.gear == gear))


def _last_landings(data: FisheryData) -> float:
    return float(np.nansum([fleet.landings[fleet.last_known] for fleet in data.fleets]))


class ByFleet(Section):
    """Each gear follows its own rule, so that one may have a quota and another days at sea. All
    that a gear's rule advises goes to that gear."""

    fleets: Annotated[dict[Name, Plugin], Field(min_length=1)]
    """The rules, by the seabed's fleets or by the regional model's gears."""
    _rules: dict[str, InnerRule] = PrivateAttr(default_factory=dict)
    _last_advice: dict[str, float] = PrivateAttr(default_factory=dict)

    def traits(self) -> Traits:
        rules = {f"fleets.{name}": keys.model_dump() for name, keys in self.fleets.items()}
        return Traits(reads=(), areas=(), rules=rules)

    def take(self, rules: Mapping[str, InnerRule]) -> None:
        self._rules = {name: rules[f"fleets.{name}"] for name in self.fleets}

    def review(self, setup: Setup) -> Iterator[str]:
        if setup.fits > 1:
            raise InputError('method: is for the whole ground; use structure = "pooled"')
        gears = dict.fromkeys(fleet.gear for fleet in setup.regional_data.fleets)
        require_known("fleets", self.fleets, setup.gears, "fleet")
        for gear in gears:
            if gear not in self._rules:
                raise InputError(f"fleets.{gear}: missing; add its rule")
            if self._rules[gear].traits().areas or self._rules[gear].traits().rules:
                raise InputError(
                    f"fleets.{gear}.method: cannot manage areas or other rules; put by-fleet "
                    "inside that rule"
                )
            own = replace(setup, regional_data=_of_gear(setup.regional_data, gear))
            yield from self._rules[gear].review(own)

    def describe(self, setup: Setup) -> str:
        return "; ".join(f"{rule.describe(setup)} for {gear}" for gear, rule in self._rules.items())

    def advise(self, situation: Situation) -> Advice:
        catch: dict[str, Array] = {}
        tows: dict[str, Array] = {}
        closures: list[Closure] = []
        details: dict[str, float | str] = {}
        for gear in dict.fromkeys(fleet.gear for fleet in situation.regional_data.fleets):
            data = _of_gear(situation.regional_data, gear)
            last_catch = self._last_advice.get(gear, _last_landings(data))
            advice = self._rules[gear].advise(
                replace(situation, regional_data=data, last_catch=last_catch)
            )
            own = advice.catch.get(gear) if isinstance(advice.catch, Mapping) else advice.catch
            if own is not None:
                catch[gear] = np.reshape(own, (len(situation.years), -1)).sum(axis=1)
                self._last_advice[gear] = float(catch[gear][-1])
            if gear in advice.tows:
                tows[gear] = advice.tows[gear]
            closures += advice.closures
            details |= {f"{key}:{gear}": value for key, value in advice.details.items()}
        return Advice(catch, closures=tuple(closures), details=details, tows=tows)
