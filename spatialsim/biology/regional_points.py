"""Reference points with an F for each region, found together since the fish move between them."""

from dataclasses import replace

import numpy as np

from spatialsim.arrays import AnyArray, namespace
from spatialsim.biology import seasons
from spatialsim.biology.reference_points import (
    HIGHEST_F,
    ReferencePoints,
    Solve,
    equilibrium_recruits,
    per_recruit_at,
    points_at,
    solve_for_f,
)
from spatialsim.biology.stock import AgeStock

NUDGE = 1e-4


def regional_points(
    stock: AgeStock,
    percent: float | None,
    years: int = 5,
    recruitment_years: int | None = None,
    solve: Solve = solve_for_f,
) -> ReferencePoints:
    """The Fs that leave `percent` of the unfished SSB in each region with spawners, at mean
    recruitment; or with None, those of the highest total catch.

    A region with fleets and no spawners takes the mean F of those that have both. Where fishing
    elsewhere already takes more than a region can spare, its own F is zero.
    """
    geography = stock.geography
    at = per_recruit_at(stock, years)
    places = geography.fleet_places
    pattern = stock.recent_rates(years).fishing_mortality
    xp = namespace(pattern)
    at_full_f = (places.T @ pattern).max(axis=1)
    recruits = stock.recruits[-(recruitment_years or len(stock.years)) :].mean(axis=0)
    has_fleets = places.any(axis=0)
    has_spawners = geography.homes.any(axis=(0, 1))
    is_solved = has_fleets & (has_spawners | (percent is None))
    if not is_solved.any():
        raise ValueError("no region has both spawners and a fleet, so by_region has no meaning")

    def everywhere(f: AnyArray) -> AnyArray:
        return xp.where(is_solved, f, has_fleets * f[is_solved].mean()) * (at_full_f > 0)

    def multipliers(f: AnyArray) -> AnyArray:
        return places @ (everywhere(f) / xp.where(at_full_f > 0, at_full_f, 1))

    def spawners(f: AnyArray) -> AnyArray:
        return recruits @ at(multipliers(f))[0].sum(axis=1)

    def total_catch(f: AnyArray) -> AnyArray:
        ssb, catch = at(multipliers(f))
        return (equilibrium_recruits(stock, ssb.sum(axis=-1)) @ catch).sum()

    unfished = spawners(np.zeros(geography.regions))

    def excess(f: AnyArray) -> AnyArray:
        if percent is not None:
            return 100 / percent - unfished / (spawners(f) + 1e-100 * unfished.sum())
        nudges = NUDGE * np.eye(geography.regions)
        return xp.stack([total_catch(f + by) - total_catch(f - by) - 1e-300 for by in nudges])

    f = solve(excess, HIGHEST_F * is_solved)
    name, given = ("FMSY", None) if percent is None else (f"F{percent:g}%", recruits)
    return replace(
        points_at(name, stock, years, multipliers(f), given),
        f=seasons.full_fishing_mortality(multipliers(f)[:, None] * pattern),
        f_by_region=everywhere(f),
        multipliers=multipliers(f),
    )
