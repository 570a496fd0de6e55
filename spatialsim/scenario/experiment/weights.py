"""Which scenarios are pooled into reference sets, and with what weights."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from spatialsim.scenario.root import WEIGHT

REFERENCE_SET = "reference set"


def reference_sets(
    factors: Mapping[str, Mapping[str, Mapping[str, Any]]], scenarios: Sequence[Mapping[str, str]]
) -> dict[str, dict[int, float]]:
    """The weights of scenarios, by their places in the list of each one's levels. They sum to one.

    A factor with no weights at all is a contrast, and each of its levels has a set of its own.
    """
    weighted = [
        name
        for name, factor_levels in factors.items()
        if any(WEIGHT in factor_levels[level] for level in factor_levels)
    ]
    found: dict[str, dict[int, float]] = {}
    for number, levels in enumerate(scenarios if weighted else ()):
        if weight := math.prod(factors[name][levels[name]].get(WEIGHT, 0) for name in weighted):
            contrasts = [level for name, level in levels.items() if name not in weighted]
            found.setdefault("_".join([REFERENCE_SET, *contrasts]), {})[number] = weight
    return {
        name: {number: weight / sum(members.values()) for number, weight in members.items()}
        for name, members in found.items()
    }
