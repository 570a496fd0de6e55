"""The one kind of area: the whole ground, a region, or any other ground with a name."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from spatialsim.arrays import Array
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.section import ALL

REST = "rest"  # the area that is left when the others are taken out


class Area(NamedTuple):
    """Some ground that may have data, an estimate and advice of its own.

    is_region: whether it is exactly one region, under any name. region_shares: of its ground, by
    region. ground_share: its own, of all the ground. places: on the seabed, a mask over the places
    of the GroundMap. cuts_regions: whether it holds only part of some region.
    """

    name: str
    is_region: bool
    region_shares: Mapping[str, float]
    ground_share: float
    places: Array | None = None
    cuts_regions: bool = False


def of_whole_regions(regions: Sequence[str], names: Sequence[str]) -> dict[str, Area]:
    """The ground cut up among these names, in a model that has nothing smaller than its regions.
    With no names it is the whole ground."""
    members = {}
    for name in names:
        if name not in regions:
            raise InputError(f'there is no region "{name}"; {suggest(name, regions)}')
        members[name] = [name]
    if others := [region for region in regions if region not in names]:
        members[REST if names else ALL] = others
    return {
        name: Area(
            name=name,
            is_region=len(inside) == 1,
            region_shares=dict.fromkeys(inside, 1 / len(inside)),
            ground_share=len(inside) / len(regions),
        )
        for name, inside in members.items()
    }
