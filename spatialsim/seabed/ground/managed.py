"""The ground cut up among regions and named areas."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from spatialsim.arrays import Array
from spatialsim.contracts.areas import REST, Area
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.section import ALL
from spatialsim.seabed.ground.ground import MeshedGround


def _described(ground: MeshedGround, name: str, places: Array) -> Area:
    by_region = np.bincount(ground.region, ground.triangle_area * places)
    shares = zip(ground.regions, (by_region / by_region.sum()).tolist(), strict=True)
    cuts_regions = bool(np.isin(ground.region[~places], ground.region[places]).any())
    return Area(
        name=name,
        is_region=int(np.count_nonzero(by_region)) == 1 and not cuts_regions,
        region_shares={region: share for region, share in shares if share},
        ground_share=float(by_region.sum() / ground.triangle_area.sum()),
        places=places,
        cuts_regions=cuts_regions,
    )


def managed_areas(ground: MeshedGround, names: Sequence[str]) -> dict[str, Area]:
    """A zone or a named area takes its ground from the regions, and what none has is the rest."""
    masks = ground.areas.masks
    for name in names:
        if name not in masks:
            raise InputError(f'there is no area "{name}"; {suggest(name, masks)}')
    named = [name for name in names if name not in ground.regions]
    for one, other in combinations(named, 2):
        if (masks[one] & masks[other]).any():
            raise InputError(f'"{one}" and "{other}" overlap; manage ground under one name')
    taken = ground.areas.union(named)
    places = {name: masks[name] if name in named else masks[name] & ~taken for name in names}
    for name, mask in places.items():
        if not mask.any():
            raise InputError(f'"{name}" has no ground that the other areas leave it; remove it')
    if (rest := ~np.any([taken, *places.values()], axis=0)).any():
        if REST in places:
            raise InputError(
                f'an area is called "{REST}", which stands for all other ground; rename it'
            )
        places[REST if names else ALL] = rest
    return {name: _described(ground, name, mask) for name, mask in places.items()}
