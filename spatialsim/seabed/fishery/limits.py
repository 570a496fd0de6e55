"""What a fleet may take in a year, in each of its quota areas."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.contracts.models import AreaQuota
from spatialsim.scenario.seabed.fleets import Catching
from spatialsim.scenario.section import ALL
from spatialsim.seabed.fishery.fleet import SeabedFleet
from spatialsim.seabed.ground.ground import MeshedGround

WHOLE = -1  # in arrays by region and then the whole ground
AMPLE_KG = 1e15  # the catch limit of a species that is managed by effort alone


class FleetOrders(NamedTuple):
    """What management asks of one fleet, by species. One that is absent goes on as in the history.

    catch_t: [region], or [1] for the whole ground. tows: on the whole ground.
    areas: in place of those, a quota for each of some areas that cover the ground.
    """

    catch_t: Mapping[int, Array]
    tows: Mapping[int, float]
    areas: Mapping[int, Sequence[AreaQuota]]


class Limits(NamedTuple):
    """A quota area is the whole ground, a region, or an area that has its own rule.

    names: [area]. tracts: [area, tract], a mask.
    regions: [area], the one that holds it, or else WHOLE.
    amounts: [fleet's species, area], in kg, or as F for the species that `is_f`. by_effort: the
    same shape, where there is no limit on the catch. sweeps: the same, about how many times the
    area must be swept to take it. area_tows [area], whole_tows: the effort allowed, or infinity.
    """

    names: list[str]
    tracts: Array
    regions: list[int]
    amounts: Array
    is_f: Array
    by_effort: Array
    sweeps: Array
    area_tows: Array
    whole_tows: float

    def effort_shares(self, sweep_tows: Array) -> Array:
        """The shares [area], for a limit on the whole ground's effort. sweep_tows: [area], the tows
        that would cover its open ground once."""
        wanted = np.where(np.isinf(self.amounts), 0, self.amounts)
        wanted = np.where(self.is_f[:, None], wanted * sweep_tows, wanted * (sweep_tows > 0))
        if np.isfinite(self.area_tows).any():  # tonnes must then be set beside tows
            by_catch = np.minimum(self.sweeps, 1e6).min(axis=0) * sweep_tows
            wanted = np.minimum(self.area_tows * 1.0, by_catch)[None]
        need = ratio(wanted, wanted.sum(axis=1, keepdims=True), 0).sum(axis=0)
        return ratio(need, need.sum(), 0)


def _history(catching: Catching, regions: tuple[str, ...], year: int) -> tuple[bool, Array]:
    """Says whether a history is of F, and its value in a year: [region], or [1] for the whole
    ground."""
    given = catching.history_catch_t if catching.history_f is None else catching.history_f
    if given is None:
        return False, np.array([np.inf])
    values = [given[region] for region in regions] if isinstance(given, dict) else [given]
    values = [v[min(year, len(v) - 1)] if isinstance(v, list) else v for v in values]
    return catching.history_f is not None, np.array(values, float)


def _in_areas(values: Array, is_f: bool, overlap: Array) -> Array:
    """F or kg by region, or for the whole ground, as [area].

    overlap: [area, region], the exploitable biomass that is in both.
    """
    if len(values) == 1:
        overlap = overlap.sum(axis=1, keepdims=True)
    if is_f:
        return np.asarray(overlap / overlap.sum(axis=1, keepdims=True) @ values)
    if np.isinf(values).all():
        return np.full(len(overlap), np.inf)
    return np.asarray(overlap / overlap.sum(axis=0) @ values)


def limits_of(
    fleet: SeabedFleet,
    ground: MeshedGround,
    orders: FleetOrders,
    years_fished: int,
    exploitable_kg: Array,
) -> Limits:
    """A fleet's limits for a year. exploitable_kg: [species, tract], which shares out the limits of
    species that are given for other areas than the fleet's quota areas."""
    given: dict[int, tuple[bool, Array]] = {}
    for n in (n for n in fleet.species if n not in orders.areas):
        catching = fleet.catches[n]
        assert catching
        is_f, values = _history(catching, ground.regions, years_fished)
        if n in orders.catch_t or n in orders.tows:
            is_f = False
            values = orders.catch_t.get(n, np.array([AMPLE_KG / 1000]))
        given[n] = is_f, values if is_f else 1000 * values

    in_region = ground.region_tracts
    if orders.areas:
        quotas = next(iter(orders.areas.values()))
        tracts = np.array([quota.places[ground.tract_triangle] for quota in quotas])
        names = [quota.name for quota in quotas]
        held = [np.flatnonzero(in_region @ mask) for mask in tracts]
        regions = [int(found[0]) if len(found) == 1 else WHOLE for found in held]
    elif any(len(values) > 1 for _, values in given.values()):
        tracts = in_region
        regions = list(range(len(in_region)))
        names = list(ground.regions)
    else:
        tracts = np.ones((1, in_region.shape[1]), bool)
        regions = [WHOLE]
        names = [ALL] if len(in_region) > 1 else list(ground.regions)

    amounts = np.empty((len(fleet.species), len(tracts)))
    area_tows = np.full(len(tracts), np.inf)
    by_effort = np.zeros(amounts.shape, bool)
    sweeps = np.zeros(amounts.shape)
    for row, n in enumerate(fleet.species):
        stock_kg = exploitable_kg[n] + 1e-30 * ground.tract_area  # bare ground goes by its area
        if n in orders.areas:
            catch_t = [quota.catch.get(fleet.name, np.inf) for quota in orders.areas[n]]
            tows = [quota.tows.get(fleet.name, np.inf) for quota in orders.areas[n]]
            amounts[row] = 1000 * np.array(catch_t)
            by_effort[row] = np.isinf(catch_t)
            amounts[row, by_effort[row]] = AMPLE_KG
            area_tows = np.minimum(area_tows, tows)
        else:
            is_f, values = given[n]
            is_as_given = len(values) == len(tracts) and not orders.areas
            overlap = tracts * stock_kg @ in_region.T
            amounts[row] = values if is_as_given else _in_areas(values, is_f, overlap)
            by_effort[row] = n in orders.tows and n not in orders.catch_t
        rate = amounts[row] / (1 if n in given and given[n][0] else tracts @ stock_kg)
        sweeps[row] = rate / fleet.efficiency[n]
    return Limits(
        names=names,
        tracts=tracts,
        regions=regions,
        amounts=amounts,
        is_f=np.array([n in given and given[n][0] for n in fleet.species]),
        by_effort=by_effort,
        sweeps=sweeps,
        area_tows=area_tows,
        whole_tows=min(orders.tows.values(), default=np.inf),
    )
