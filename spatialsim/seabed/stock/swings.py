"""How a seabed's fields make the spawners that supply each place swing about."""

from collections.abc import Iterator

import numpy as np

from spatialsim.arrays import Array
from spatialsim.biology import swings
from spatialsim.biology.sized.variation import RateVariation
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.stock.species import SeabedSpecies
from spatialsim_mesh import matern_correlation

PLACES = 12
SUPPLIERS = 24  # that are sampled: on the ground, and for each of those places


def _sampled(weights: Array, count: int) -> Array:
    """Indices at even steps through the weights."""
    steps = weights.sum() * (np.arange(count) + 0.5) / count
    return np.asarray(np.searchsorted(weights.cumsum(), steps))


def _distances(
    species: SeabedSpecies, ground: MeshedGround, spawners_kg: Array
) -> tuple[Array, Array]:
    """Samples, in m: between two suppliers of a place, and between a supplier and the place."""
    where = ground.mesh.nodes[ground.mesh_node]
    random = np.random.default_rng(1)
    among = []
    to_place = []
    for place in _sampled(spawners_kg, PLACES):
        weights = species.supply.weights_for(place) * spawners_kg
        suppliers = where[random.choice(len(where), (2, SUPPLIERS), p=weights / weights.sum())]
        among.append(np.linalg.norm(suppliers[0] - suppliers[1], axis=1))
        to_place.append(np.linalg.norm(suppliers[0] - where[place], axis=1))
    return np.concatenate(among), np.concatenate(to_place)


def _shocks(
    species: SeabedSpecies, ground: MeshedGround, spawners_kg: Array
) -> Iterator[swings.LognormalVariation]:
    among, to_place = _distances(species, ground, spawners_kg)
    by_age = species.spawners_by_age()
    deaths = species.random_deaths

    def shock(effects: Array, variation: RateVariation) -> swings.LognormalVariation:
        correlations = matern_correlation(among, variation.range_m)
        return swings.LognormalVariation(effects, *variation.by_year(species.steps), correlations)

    field = species.recruitment_field
    yield shock(by_age, field)._replace(with_recruits=matern_correlation(to_place, field.range_m))
    alive = swings.share_alive(by_age)
    for variation in (deaths.field, deaths.series):
        yield shock(species.natural_mortality[: species.sizes].mean() * alive, variation)
    yield swings.LognormalVariation(alive, log_sd=deaths.die_off_log_sd)


def mean_share_of_steady(species: SeabedSpecies, ground: MeshedGround) -> float:
    """The mean unfished stock, over the one that steady recruits would give."""
    keys = species.recruitment
    if species.stock_recruit.is_flat and not keys.spawner_threshold_kg_m2:
        return 1.0
    spawners_kg = species.unfished_recruits * species.unfished_spawners_per_recruit
    spawners_kg = spawners_kg * ground.node_area
    if not spawners_kg.sum() > 0:
        return 1.0
    supplies = species.supply(spawners_kg)[_sampled(spawners_kg, PLACES * SUPPLIERS)]

    def relative_recruits(depletion: Array) -> Array:
        has_enough = np.outer(depletion, supplies) >= keys.spawner_threshold_kg_m2
        return np.asarray(species.stock_recruit(depletion) * has_enough.mean(axis=1))

    return swings.mean_share(relative_recruits, _shocks(species, ground, spawners_kg))
