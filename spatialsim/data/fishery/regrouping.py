"""New regions from old: merged, dropped, or with a boundary in the wrong place."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.pooling import pool, scaled
from spatialsim.data.fishery.records import FisheryData, Logbook, Series, Tags
from spatialsim.errors import InputError
from spatialsim.scenario.procedure import DataStep

Membership = Mapping[str, Mapping[str, float]]  # the share of each old region in each new one


def regroup(
    data: FisheryData, new: Membership, step: DataStep, keep_apart: bool = False
) -> FisheryData:
    """Series of one gear that come from different regions are pooled, unless `keep_apart`."""
    shares = np.array([[members.get(old, 0) for old in data.regions] for members in new.values()])
    catches = _by_region(data, data.fleets)
    weighing = {"catch": catches, "survey": _by_region(data, data.surveys), "equal": 0 * catches}
    weights = shares * (weighing[step.pool_biology][:, None] + 1e-200)
    weights /= weights.sum(axis=2, keepdims=True)

    fleets, surveys = [], []
    for region, members in new.items():
        for parts in _by_gear(data.fleets, members, keep_apart):
            fleets.append(
                pool(parts, _name(parts, members, region, "fleet", len(new)), region, step)
            )
        for parts in _by_gear(data.surveys, members, keep_apart):
            factors = index_factors(data, parts, step)
            surveys.append(
                pool(
                    parts, _name(parts, members, region, "survey", len(new)), region, step, factors
                )
            )
    origins = {}
    for region, members in new.items():
        total: Counter[str] = Counter()
        for old, share in members.items():
            total.update({name: share * part for name, part in data.sources(old).items()})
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
        tags=data.tags and _regroup_tags(data.tags, shares, _fleet_shares(data, fleets)),
        region_members=origins,
    )


def with_fleets(data: FisheryData, fleets: list[Series]) -> FisheryData:
    """The data with new fleets, made from the old; tag recoveries follow them."""
    tags = data.tags and _regroup_tags(
        data.tags, np.eye(len(data.regions)), _fleet_shares(data, fleets)
    )
    return replace(data, fleets=tuple(fleets), tags=tags)


def index_factors(data: FisheryData, parts: list[Series], step: DataStep) -> Array | None:
    """What each index [part, year] is multiplied by when they are pooled."""
    if step.pool_indices == "sum":
        return None
    catches = _by_region(data, data.fleets).T[[data.regions.index(part.region) for part in parts]]
    weights = catches * (step.pool_indices == "catch")
    return ratio(weights, weights.sum(axis=0), 1 / len(parts))


def _by_region(data: FisheryData, group: tuple[Series, ...]) -> Array:
    """Totals [year, region]. A missing year takes its series' mean."""
    totals = np.zeros((len(data.years), len(data.regions)))
    for series in group:
        known = ~np.isnan(series.total)
        mean = series.total[known].sum() / max(known.sum(), 1)
        totals[:, data.regions.index(series.region)] += np.where(known, series.total, mean)
    return totals


def _by_gear(
    group: tuple[Series, ...], members: Mapping[str, float], apart: bool
) -> list[list[Series]]:
    """The series that go into a region, in sets to pool. Two from one old region never are."""
    sets: dict[object, list[Series]] = {}
    count: Counter[tuple[str, str]] = Counter()
    for series in group:
        if members.get(series.region, 0) > 0:
            count[series.region, series.gear] += 1
            key = series.name if apart else (series.gear, count[series.region, series.gear])
            sets.setdefault(key, []).append(scaled(series, members[series.region]))
    return list(sets.values())


def _name(
    parts: list[Series], members: Mapping[str, float], region: str, kind: str, regions: int
) -> str:
    own = [part for part in parts if part.region == region]
    if len(parts) == 1 and (own or members[parts[0].region] == 1):
        return parts[0].name
    if own:
        return own[0].name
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


def _fleet_shares(data: FisheryData, fleets: list[Series]) -> Array:
    """The share of each old fleet in each new one: [new, old]."""
    firsts = [next(iter(old.sources.items())) for old in data.fleets]
    shares = [[new.sources.get(name, 0) / part for name, part in firsts] for new in fleets]
    return np.array(shares).reshape(len(fleets), len(firsts))


def _regroup_tags(tags: Tags, regions: Array, fleets: Array) -> Tags:
    if (regions.sum(axis=0) > 1 + 1e-9).any():
        raise InputError("tags cannot be shared between regions; set use_tags = false")
    recovered = np.einsum("nr,yralf,mf->ynalm", regions, tags.recovered, fleets)
    return Tags(regions @ tags.released, recovered, regions @ np.nan_to_num(tags.sample_size))
