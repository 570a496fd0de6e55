"""Advice as one value: by year, area and fleet, in catch or in effort."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.contracts.areas import Area
from spatialsim.scenario.closures import Closure

CATCH = 0
TOWS = 1
UNITS = "tonnes", "tows"


class FleetName(NamedTuple):
    """A fleet of the operating model is one gear in one region."""

    name: str
    gear: str
    region: str


@dataclass(frozen=True, eq=False)
class Orders:
    """What management asks of the fleets. amounts: [year, area, fleet, unit], landings in tonnes
    and effort in tows. They are NaN where there is no such limit, and for a fleet that has no
    ground in the area.

    pools: [area, fleet, unit], labels. An amount may pass between fleets with the same label in the
    same area, and never further. closures: those that the rule brings in.
    """

    years: Array
    areas: tuple[Area, ...]
    fleets: tuple[FleetName, ...]
    amounts: Array
    pools: Array
    closures: tuple[Closure, ...] = ()

    def with_amounts(self, amounts: Array) -> Self:
        return replace(self, amounts=amounts)

    @property
    def gears(self) -> Array:
        """The gears [fleet], numbered in the order in which they come."""
        names = [fleet.gear for fleet in self.fleets]
        return np.array([names.index(name) for name in names])

    @property
    def is_limited(self) -> Array:
        """A mask of what has a limit [area, fleet, unit]."""
        return np.asarray(~np.isnan(self.amounts[0]))


def pool_totals(values: Array, pools: Array) -> Array:
    """The sum over each one's pool, for values [..., area, fleet, unit]. NaN counts as nothing."""
    together = pools[:, :, None] == pools[:, None, :]
    known = np.where(np.isnan(values), 0, values)
    return np.asarray(np.einsum("afgu,...agu->...afu", together, known))


def pool_shares(pools: Array, *weights: Array) -> Array:
    """Each one's share of its pool, by the first of these weights that gives the pool any."""
    shares: Array = np.zeros(())
    for weight in reversed(weights):
        shares = ratio(weight, pool_totals(weight, pools), shares)
    return shares


class OrderStages(NamedTuple):
    """The orders after each stage between the rule and the fleets."""

    rule: Orders
    limit_on_change: Orders
    closed_ground: Orders
    shares: Orders
    implementation: Orders
