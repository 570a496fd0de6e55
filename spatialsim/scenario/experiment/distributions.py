"""Numbers of an operating model that are not known, and are drawn for each replicate."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from spatialsim.errors import InputError
from spatialsim.scenario.root import Scenario
from spatialsim.scenario.section import Name, Positive, Section, dotted, invalid, validate
from spatialsim.scenario.spellings import as_first_spelled
from spatialsim.streams import Streams

MODELS = "seabed", "regional"
MARK = "distribution"
NEEDED = {
    "uniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "log_sd"),
    "beta": ("mean", "sd"),
    "choice": ("values",),
}
OPTIONAL = {"normal": ("low", "high"), "lognormal": ("low", "high"), "choice": ("weights",)}
LAYOUT = "ground", "regions", "areas"  # results of all replicates lie on one map
NOT_LAYOUT = "cell_area_m2", "tows_per_cell", "patchiness_cv"
CHECKED_REPLICATES = 1000
OTHER_QUANTILES = 0.9, 0.1, 0.9999, 0.0001
EDGE = 1e-15

Place = tuple[str | int, ...]  # the keys and list positions that lead to a value


class Distribution(Section):
    """A distribution, which may stand in place of any number in `seabed` or `regional`."""

    distribution: Literal["uniform", "normal", "lognormal", "beta", "choice"]
    """Its family."""
    low: float | None = None
    """The lower end of a uniform, or where a normal or lognormal is cut off."""
    high: float | None = None
    """The upper end."""
    mean: float | None = None
    """Of a normal or a beta."""
    sd: Positive | None = None
    """Of a normal or a beta."""
    median: Positive | None = None
    """Of a lognormal."""
    log_sd: Positive | None = None
    """Of a lognormal."""
    values: list[float] | None = Field(default=None, min_length=1)
    """For a choice."""
    weights: list[Positive] | None = None
    """Their relative chances. By default they are equal."""
    linked: Name | None = None
    """Distributions with the same word here are drawn at the same quantile."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        family = self.distribution
        needed = NEEDED[family]
        given = {key for key, value in self if value is not None}
        for key in needed:
            if key not in given:
                raise invalid(key, f"missing; a {family} needs {' and '.join(needed)}")
        for key in sorted(given):
            if key not in {MARK, "linked", *needed, *OPTIONAL.get(family, ())}:
                raise invalid(key, f"is not used by a {family}; remove it")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise invalid("low", "is above high; lower it")
        if self.weights and len(self.weights) != len(self.values or []):
            raise invalid("weights", "give one for each value")
        if family == "beta" and not (self.sd or 0) ** 2 < (self.mean or 0) * (1 - (self.mean or 0)):
            raise invalid("sd", "a beta needs a mean from 0 to 1, and sd² below mean × (1 − mean)")
        if family in ("normal", "lognormal") and np.ptp(self._kept()) < 1e-6:
            raise invalid("low", "with high, leaves next to nothing of it; widen them")
        return self

    def _normal(self) -> NormalDist:
        if self.median and self.log_sd:
            return NormalDist(math.log(self.median), self.log_sd)
        return NormalDist(self.mean or 0, self.sd or 1)

    def _kept(self) -> tuple[float, float]:
        """The quantiles at which it is cut off."""

        def share_below(value: float) -> float:
            if self.distribution == "lognormal":
                return self._normal().cdf(math.log(value)) if value > 0 else 0.0
            return self._normal().cdf(value)

        return (
            0.0 if self.low is None else share_below(self.low),
            1.0 if self.high is None else share_below(self.high),
        )

    def at(self, quantile: float, is_whole: bool = False) -> float:
        if self.values:
            chances = np.cumsum(self.weights or [1.0] * len(self.values))
            return self.values[int(np.searchsorted(chances, quantile * chances[-1]))]
        if self.distribution == "uniform":
            assert self.low is not None and self.high is not None
            if is_whole:  # the ends are as likely as the rest
                low = math.ceil(self.low)
                high = math.floor(self.high)
                return math.floor(low + quantile * (high + 1 - low))
            return self.low + quantile * (self.high - self.low)
        if self.distribution == "beta":
            from scipy.special import betaincinv

            assert self.mean and self.sd
            size = self.mean * (1 - self.mean) / self.sd**2 - 1
            return float(betaincinv(self.mean * size, (1 - self.mean) * size, quantile))
        first, last = self._kept()
        value = self._normal().inv_cdf(min(max(first + quantile * (last - first), EDGE), 1 - EDGE))
        value = math.exp(value) if self.distribution == "lognormal" else value
        return round(value) if is_whole else value


def is_distribution(value: Any) -> bool:
    """A region may be called "distribution", and be the rest."""
    return isinstance(value, Mapping) and isinstance(value.get(MARK), str) and value[MARK] != "rest"


def _found(value: Any, place: Place) -> Iterator[tuple[Place, Distribution]]:
    if is_distribution(value):
        if place[0] not in MODELS:
            raise InputError(
                f"{dotted(place)}: only an operating model's numbers are drawn; use a factor"
            )
        if place[0] == "seabed" and set(place[1:2]) & set(LAYOUT) and place[-1] not in NOT_LAYOUT:
            raise InputError(f"{dotted(place)}: replicates share one map; use a factor for this")
        yield place, validate(Distribution, value, dotted(place))
    elif isinstance(value, Mapping | list):
        for key, inner in value.items() if isinstance(value, Mapping) else enumerate(value):
            is_an_option = len(place) == 2 and key in ("assessment", "rule")  # a plug-in's own
            if (*place, key) != ("factors",) and not is_an_option:
                yield from _found(inner, (*place, key))


def _with_value(table: Any, place: Place, value: float) -> Any:
    if not place:
        return value
    changed: Any = list(table) if isinstance(table, list) else dict(table)
    changed[place[0]] = _with_value(table[place[0]], place[1:], value)
    return changed


def _filled(table: dict[str, Any], values: Mapping[Place, float]) -> Scenario:
    for place, value in values.items():
        table = _with_value(table, place, value)
    return validate(Scenario, table)


@dataclass(frozen=True)
class Unknowns:
    """A scenario's table with its distributions. `whole` are the places of whole numbers."""

    table: dict[str, Any]
    distributions: Mapping[Place, Distribution]
    whole: frozenset[Place] = frozenset()

    @classmethod
    def of(cls, table: dict[str, Any]) -> "Unknowns":
        """Finds a scenario's distributions. Which keys take whole numbers is learnt by offering
        them a fraction."""
        found = dict(_found(table, ()))
        whole = set[Place]()
        while found:
            trial = {
                place: distribution.at(0.5, True)
                if place in whole
                else distribution.at(0.5) * (1 - 1e-9) or 1e-9
                for place, distribution in found.items()
            }
            try:
                _filled(table, trial)
                break
            except InputError as error:
                key, _, remedy = str(error).partition(": ")
                refused = {place for place in found.keys() - whole if dotted(place) == key}
                if not refused or "whole number" not in remedy:
                    break
                whole |= refused
        return cls(table, found, frozenset(whole))

    def __bool__(self) -> bool:
        return bool(self.distributions)

    def described(self) -> dict[str, dict[str, Any]]:
        return {
            dotted(place): distribution.model_dump(exclude_none=True)
            for place, distribution in self.distributions.items()
        }

    def at_medians(self) -> Scenario:
        medians = {
            p: distribution.at(0.5, p in self.whole)
            for p, distribution in self.distributions.items()
        }
        return _filled(self.table, medians)

    def drawn(self, seed: int, replicate: int) -> tuple[Scenario, dict[str, float]]:
        """A replicate's scenario, and its values by key. Each key has a stream of its own."""
        streams = Streams(seed, replicate)
        values = {
            place: distribution.at(
                streams("draw", distribution.linked or dotted(as_first_spelled(place))).random(),
                place in self.whole,
            )
            for place, distribution in self.distributions.items()
        }
        try:
            scenario = _filled(self.table, values)
        except InputError as error:
            raise InputError(
                f"{error}. Replicate {replicate} drew that; set the distribution's low and high"
            ) from None
        return scenario, {dotted(place): float(value) for place, value in values.items()}

    def varied(self) -> Iterator[tuple[str, Scenario]]:
        """Each key that can vary, and the scenario with that alone away from its median."""
        medians = {
            p: distribution.at(0.5, p in self.whole)
            for p, distribution in self.distributions.items()
        }
        for place, distribution in self.distributions.items():
            for quantile in OTHER_QUANTILES:
                value = distribution.at(quantile, place in self.whole)
                with suppress(InputError):  # `check` reports any replicate that draws a bad value
                    if value != medians[place]:
                        yield dotted(place), _filled(self.table, medians | {place: value})
                        break

    def check(self, seed: int, replicates: int) -> None:
        for replicate in range(1, min(replicates, CHECKED_REPLICATES) + 1) if self else ():
            self.drawn(seed, replicate)


def allowing_distributions(schema: dict[str, Any]) -> dict[str, Any]:
    """The scenario's JSON Schema, in which an operating model's numbers may be distributions."""
    tables = dict(schema["$defs"])
    waiting = ["Seabed", "Regional"]

    def widened(part: Any) -> Any:
        if isinstance(part, list):
            return [widened(inner) for inner in part]
        if not isinstance(part, dict):
            return part
        if part.get("type") in ("number", "integer"):
            words = {key: part[key] for key in ("description", "default") if key in part}
            return words | {"anyOf": [part, {"$ref": "#/$defs/Distribution"}]}
        if "$ref" in part and (name := part["$ref"].rpartition("/")[2]) not in waiting:
            waiting.append(name)
        return {key: widened(inner) for key, inner in part.items()}

    for name in waiting:  # the list grows as tables are found
        tables[name] = widened(tables[name])
    return schema | {"$defs": tables | {"Distribution": Distribution.model_json_schema()}}
