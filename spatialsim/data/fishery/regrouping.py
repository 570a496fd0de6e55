"""New regions from old: merged, dropped, or with a boundary in the wrong place."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.pooling import last_share, pool, scaled
from spatialsim.data.fishery.records import DataSeries, FisheryData, Logbook, Tags
from spatialsim.errors import InputError
from spatialsim.scenario.management.procedure import DataStep

# The share of each old region in each new one, which may be by year.
Membership = Mapping[str, Mapping[str, float | Array]]


def regroup(
    data: FisheryData, new: Membership, step: DataStep, keep_apart: bool = False
) -> FisheryData:
    """Series of one gear that come from different regions are pooled, unless `keep_apart`."""
    by_year = np.zeros((len(data.years), len(new), len(data.regions)))
    for n, members in enumerate(new.values()):
        for old, share in members.items():
            by_year[:, n, data.regions.index(old)] = share
    shares = np.maximum(by_year[-1], 1e-12 * by_year.max(axis=0))
    weighing = {"catch": data.fleets, "survey": data.surveys, "equal": ()}[step.pool_biology]
    weights = by_year * (_by_region(data, weighing)[:, None] + 1e-200)
    weights /= weights.sum(axis=2, keepdims=True)

    fleets = []
    surveys = []
    for region, members in new.items():
        for parts in _by_gear(data.fleets, members, keep_apart):
            fleets.append(
                pool(parts, _name(parts, members, region, "fleet", len(new)), region, step)
            )
        for parts in _by_gear(data.surveys, members, keep_apart):
            factors = index_factors(data, parts, step)
            name = _name(parts, members, region, "survey", len(new))
            survey = pool(parts, name, region, step, factors)
            is_everywhere = {part.region for part in parts if part.efficiency} >= set(members)
            is_known = is_everywhere or keep_apart
            surveys.append(survey if is_known else replace(survey, efficiency=None))
    origins = {}
    for region, members in new.items():
        total: Counter[str] = Counter()
        for old, share in members.items():
            total.update(
                {name: last_share(share) * part for name, part in data.sources(old).items()}
            )
        origins[region] = dict(total)
    owner = {
        old: list(new)[shares[:, n].argmax()]
        for n, old in enumerate(data.regions)
        if shares[:, n].any()
    }
    return replace(
        with_fleets(data, fleets),
        regions=tuple(new),
        surveys=tuple(surveys),
        natural_mortality=weights @ data.natural_mortality,
        maturity=weights @ data.maturity,
        spawning_weight=weights @ data.spawning_weight,
        logbooks=tuple(_relabel(logbook, owner) for logbook in data.logbooks),
        tags=data.tags and _regroup_tags(data.tags, by_year, _fleet_shares(data, fleets)),
        region_members=origins,
        yearly_members=_yearly_members(data, new),
    )


def _yearly_members(data: FisheryData, new: Membership) -> dict[str, dict[str, dict[int, float]]]:
    """The shares of the ground, by new region, original region and year; or nothing if no boundary
    has moved."""
    has_moved = any(np.ndim(share) for members in new.values() for share in members.values())
    found: dict[str, dict[str, dict[int, float]]] = {}
    for region, members in new.items() if has_moved or data.yearly_members else ():
        total: dict[str, Array] = {}
        for old, share in members.items():
            for name, part in data.sources_by_year(old).items():
                total[name] = total.get(name, 0) + share * part
        years = data.years.tolist()
        found[region] = {
            name: dict(zip(years, part.tolist(), strict=True)) for name, part in total.items()
        }
    return found


def with_fleets(data: FisheryData, fleets: list[DataSeries]) -> FisheryData:
    """The data with new fleets, made from the old; tag recoveries follow them."""
    tags = data.tags and _regroup_tags(
        data.tags, np.eye(len(data.regions))[None], _fleet_shares(data, fleets)
    )
    return replace(data, fleets=tuple(fleets), tags=tags)


def index_factors(data: FisheryData, parts: list[DataSeries], step: DataStep) -> Array | None:
    """What each index [part, year] is multiplied by when they are pooled."""
    if step.pool_indices == "sum" and all(part.mirrors and part.km2 for part in parts):
        km2 = np.array([[part.km2] for part in parts], float)  # catch rates are densities
        return np.asarray(km2 / km2.sum())
    if step.pool_indices == "sum":
        return None
    catches = _by_region(data, data.fleets).T[[data.regions.index(part.region) for part in parts]]
    weights = catches * (step.pool_indices == "catch")
    return ratio(weights, weights.sum(axis=0), 1 / len(parts))


def _by_region(data: FisheryData, group: tuple[DataSeries, ...]) -> Array:
    """Totals [year, region]. A missing year takes its series' mean."""
    totals = np.zeros((len(data.years), len(data.regions)))
    for series in group:
        known = ~np.isnan(series.total)
        mean = series.total[known].sum() / max(known.sum(), 1)
        totals[:, data.regions.index(series.region)] += np.where(known, series.total, mean)
    return totals


def _by_gear(
    group: tuple[DataSeries, ...], members: Mapping[str, float | Array], apart: bool
) -> list[list[DataSeries]]:
    """The series that go into a region, in sets to pool. Two from one old region never are."""
    sets: dict[object, list[DataSeries]] = {}
    count: Counter[tuple[str, str]] = Counter()
    for series in group:
        if np.count_nonzero(members.get(series.region, 0)):
            count[series.region, series.gear] += 1
            key = series.name if apart else (series.gear, count[series.region, series.gear])
            sets.setdefault(key, []).append(scaled(series, members[series.region]))
    return list(sets.values())


def _name(
    parts: list[DataSeries],
    members: Mapping[str, float | Array],
    region: str,
    kind: str,
    regions: int,
) -> str:
    region_parts = [part for part in parts if part.region == region]
    if len(parts) == 1 and (region_parts or np.all(members[parts[0].region] == 1)):
        return parts[0].name
    if region_parts:
        return region_parts[0].name
    gear = parts[0].gear or f"{kind} {parts[0].name}"
    return f"{gear}:{region}" if regions > 1 else gear


def _relabel(logbook: Logbook, owner: dict[str, str]) -> Logbook:
    kept = np.array([region in owner for region in logbook.block_regions], bool)
    return replace(
        logbook,
        tows=logbook.tows[:, kept],
        catch_kg=logbook.catch_kg[:, kept],
        block_regions=tuple(owner[region] for region in logbook.block_regions if region in owner),
        block_areas_km2=logbook.block_areas_km2[kept],
    )


def _fleet_shares(data: FisheryData, fleets: list[DataSeries]) -> Array:
    """The share of each old fleet in each new one: [new, old]."""
    firsts = [next(iter(old.sources.items())) for old in data.fleets]
    shares = [[new.sources.get(name, 0) / part for name, part in firsts] for new in fleets]
    return np.array(shares).reshape(len(fleets), len(firsts))


def _regroup_tags(tags: Tags, regions: Array, fleets: Array) -> Tags:
    """The tags in the new regions and fleets. regions: [year or 1, new, old]. fleets: [new,
    old]."""
    if (regions.sum(axis=1) > 1 + 1e-9).any():
        raise InputError("tags cannot be shared between regions; set use_tags = false")
    if np.ptp(regions, axis=0).any():
        raise InputError(
            "data.misplaced: tags cannot follow a moving boundary; set use_tags = false"
        )
    recovered = np.einsum("nr,yralf,mf->ynalm", regions[0], tags.recovered, fleets)
    return Tags(regions[0] @ tags.released, recovered, regions[0] @ np.nan_to_num(tags.sample_size))
