"""The accounts of one fleet's harvests. Those of a year are made together, which is quicker."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import FloatArray, ratio
from spatialsim.seabed.fishery.harvest import StepHarvest
from spatialsim.seabed.ground.ground import MeshedGround


class CatchBySize(NamedTuple):
    """Every array has the axis [harvest] before those that are given here.

    before, landed, killed: numbers [age, species, size, tract]. The killed include the landed.
    landed_kg, killed_kg: [age, species, tract]. exploitable_kg (before it), revenue: [species,
    tract]. escape: [species, size, tract], the share of the animals that it left alive.
    tows (real ones), time_in_tows (as in `Taken`): [triangle].
    logged_kg: [triangle, fleet's species].
    """

    steps: list[int]
    before: FloatArray
    landed: FloatArray
    killed: FloatArray
    landed_kg: FloatArray
    killed_kg: FloatArray
    exploitable_kg: FloatArray
    revenue: FloatArray
    escape: FloatArray
    tows: FloatArray
    time_in_tows: FloatArray
    logged_kg: FloatArray


def catch_of(harvests: list[StepHarvest], ground: MeshedGround) -> CatchBySize:
    """The catch for one fleet in one year. It is known once the bed has advanced past the last
    harvest."""
    fleet = harvests[0].fleet
    years_fished = harvests[0].years_fished
    steps = [harvest.step for harvest in harvests]
    before = np.array([harvest.before for harvest in harvests])
    logbooks = np.array([harvest.logbook() for harvest in harvests])
    tows = logbooks[..., 0] * ground.tows_per_cell
    time_in_tows = tows.copy()
    landed, killed = np.zeros((2, *before.shape))
    for n, harvest in enumerate(harvests):
        for dredge, met in harvest.animals_met():
            landed[n] += met * dredge.landed[..., None]
            killed[n] += met * dredge.killed[..., None]
        for triangles, factor in harvest.slowed:
            time_in_tows[n, triangles] *= factor

    kg_each = np.array([fleet.kg_by_tract(years_fished, step) for step in steps])
    value_each = np.array([fleet.value_by_tract(years_fished, step) for step in steps])
    present = before.sum(axis=1)
    exploitable = fleet.exploitable(years_fished)
    return CatchBySize(
        steps=steps,
        before=before,
        landed=landed,
        killed=killed,
        landed_kg=np.einsum("haskt,hskt->hast", landed, kg_each),
        killed_kg=np.einsum("haskt,hskt->hast", killed, kg_each),
        exploitable_kg=np.einsum("hskt,hskt,sk->hst", present, kg_each, exploitable),
        revenue=np.einsum("haskt,hskt->hst", landed, value_each),
        escape=_escape(harvests, present, killed.sum(axis=1), tows, ground),
        tows=tows,
        time_in_tows=time_in_tows,
        logged_kg=logbooks[..., 1 : 1 + len(fleet.species)],
    )


def _escape(
    harvests: list[StepHarvest],
    present: FloatArray,
    killed: FloatArray,
    tows: FloatArray,
    ground: MeshedGround,
) -> FloatArray:
    """Where a size is absent, the ground that was swept says what it would have met."""
    swept_m2 = np.array([np.bincount(ground.tract, each) for each in tows * ground.tow_area])
    sweeps = (swept_m2 / ground.tract_area)[:, None, None]
    killed_by_a_tow = np.array([harvest.usual_dredge.killed for harvest in harvests])
    if_absent = -np.expm1(-killed_by_a_tow[..., None] * sweeps)
    return np.asarray(np.maximum(1 - ratio(killed, present, if_absent), 0))
