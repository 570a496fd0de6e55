"""The ground and its fishing, as a spatial assessment is told of them."""

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.seabed import GroundMap
from spatialsim.seabed.sampling.parts import SeabedParts

OTHER_POWER = 1.0  # stands for targeting by the threshold rule


def yearly_hazards(parts: SeabedParts, n: int, year: int) -> Array:
    """The hazards of landing and of being killed [2, step, size], under even fishing at a full F of
    one."""
    gears = parts.true_references[n].gears(year - parts.years.first)
    species_sizes = slice(parts.species[n].sizes)
    effort = (gears.sweeps[:, None] * gears.season).T
    return np.array(
        [effort @ gears.landed[:, species_sizes], effort @ gears.killed[:, species_sizes]]
    )


def fleet_hazards(parts: SeabedParts, n: int, name: str, year: int) -> Array:
    """One fleet's, of being landed and of being thrown back [2, step, size], in the same way."""
    fleets = [fleet for fleet in parts.fleets if n in fleet.species]
    number = [fleet.name for fleet in fleets].index(name)
    years_fished = year - parts.years.first
    gears = parts.true_references[n].gears(years_fished)
    sizes = slice(parts.species[n].sizes)
    landed = gears.landed[number, sizes]
    discarded = fleets[number].caught(years_fished)[n, sizes] - landed
    effort = gears.sweeps[number] * gears.season[number]
    return np.array([np.outer(effort, landed), np.outer(effort, discarded)])


def ground_map(
    parts: SeabedParts, n: int, years: Array, is_open: Array, hazards: Array | None = None
) -> GroundMap:
    """The map of the ground, for one species. is_open: [year, step, triangle], what the closures
    leave. hazards: each year's, if they are known already. The fleets share the effort as they do
    in the true reference points."""
    ground = parts.ground
    species = parts.species[n]
    fleets = [fleet for fleet in parts.fleets if n in fleet.species]
    species_sizes = slice(species.sizes)
    reached = np.zeros(is_open.shape[1:], bool)
    for fleet in fleets:
        reached |= np.outer(fleet.season > 0, fleet.site > 0)
    if hazards is None:
        hazards = np.array([yearly_hazards(parts, n, year) for year in years.tolist()])
    sweeps = parts.true_references[n].gears(int(years[-1]) - parts.years.first).sweeps
    powers = [OTHER_POWER if fleet.has_windows else fleet.keys.targeting.power for fleet in fleets]
    return GroundMap(
        centres=ground.centres,
        area=ground.triangle_area,
        depth=ground.triangle_depth("") if ground.has_depth else None,
        regions=ground.regions,
        region=ground.region,
        band=ground.band,
        growth=species.usual.growth[:, species_sizes, species_sizes],
        weight=species.weights.by_band[:, species_sizes],
        weight_factor=np.outer(
            [species.weights.of_year(year) for year in years.tolist()], species.weights.by_step
        ),
        is_open=is_open & reached,
        landed=hazards[:, 0],
        killed=hazards[:, 1],
        power=float(ratio(sweeps @ powers, sweeps.sum(), 0)),
        in_reach=reached,
        usual_weight_factor=species.weights.by_step,
    )
