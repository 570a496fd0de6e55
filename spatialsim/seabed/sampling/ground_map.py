"""The ground and its fishing, as a spatial assessment is told of them."""

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.seabed import GroundMap
from spatialsim.seabed.sampling.parts import Parts

OTHER_POWER = 1.0  # stands for targeting by the threshold rule


def ground_map(parts: Parts, n: int, years: Array, is_open: Array) -> GroundMap:
    """For one species. is_open: [year, step, triangle], what the closures leave. The fleets share
    the effort as they do in the yardstick."""
    ground, species = parts.ground, parts.species[n]
    fleets, own = [fleet for fleet in parts.fleets if n in fleet.species], slice(species.sizes)
    reached = np.zeros(is_open.shape[1:], bool)
    for fleet in fleets:
        reached |= np.outer(fleet.season > 0, fleet.site > 0)
    gears = [parts.yardsticks[n].gears(year - parts.years.first) for year in years.tolist()]
    effort = np.array([(gear.sweeps[:, None] * gear.season).T for gear in gears])
    powers = [OTHER_POWER if fleet.has_windows else fleet.keys.targeting.power for fleet in fleets]
    return GroundMap(
        centres=ground.centres,
        area=ground.triangle_area,
        depth=ground.triangle_depth("") if ground.has_depth else None,
        regions=ground.regions,
        region=ground.region,
        band=ground.band,
        growth=species.growth[:, own, own],
        is_open=is_open & reached,
        landed=effort @ np.array([gear.landed[:, own] for gear in gears]),
        killed=effort @ np.array([gear.killed[:, own] for gear in gears]),
        power=float(ratio(gears[-1].sweeps @ powers, gears[-1].sweeps.sum(), 0)),
        in_reach=reached,
    )
