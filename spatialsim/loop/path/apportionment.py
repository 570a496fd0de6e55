"""Sharing advice among the operating model's fleets."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.records import DataSeries, FisheryData
from spatialsim.data.fishery.surveyed import biomass_by_region, regions_not_covered
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.management.procedure import Apportionment


def recent(series: DataSeries, years: int) -> float:
    """The mean of the latest known landings or indices; zero if there are none."""
    known = series.landings[~np.isnan(series.total)][-years:]
    return float(known.sum() / max(len(known), 1))


def catch_history(data: FisheryData, years: int) -> Array:
    """Each fleet's recent catch. After a closure of all those years, its catch in all years."""
    for span in (years, len(data.years)):
        if (catches := np.array([recent(fleet, span) for fleet in data.fleets])).any():
            return catches
    return np.ones(len(data.fleets))


def in_open_years(data: FisheryData, closed: Mapping[str, Collection[int]]) -> FisheryData:
    """The data without each fleet's catch in the years that were closed to it, which tell no share.

    closed: those years, by the names of the operating model's fleets.
    """

    def masked(fleet: DataSeries) -> DataSeries:
        was_closed = [np.isin(data.years, list(closed.get(name, ()))) for name in fleet.sources]
        return replace(fleet, total=np.where(np.all(was_closed, axis=0), np.nan, fleet.total))

    return replace(data, fleets=tuple(map(masked, data.fleets))) if closed else data


def _within(groups: list[object], weights: Array) -> Array:
    """Each fleet's share of its group's weight; equal shares if that is zero."""
    same = np.array([[one == other for other in groups] for one in groups])
    return ratio(weights, same @ weights, 1 / same.sum(axis=1))


def chosen_surveys(keys: Apportionment, data: FisheryData) -> list[DataSeries]:
    """The surveys that share out the catch. By default, catch rates serve only if there is no
    survey."""
    if keys.surveys:
        return [s for s in data.surveys if {s.name, s.gear} & set(keys.surveys)]
    return [survey for survey in data.surveys if not survey.mirrors] or list(data.surveys)


def _survey_shares(keys: Apportionment, data: FisheryData) -> Array:
    """Each fleet's region's share of the index, averaged over the gears of the surveys. Indices of
    different ground cannot be set side by side, so then it is the share of the surveyed biomass."""
    chosen = [s for s in chosen_surveys(keys, data) if not np.isnan(s.total).all()]
    by_gear: dict[str, list[DataSeries]] = {}
    for survey in chosen:
        by_gear.setdefault(survey.gear, []).append(survey)
    shares = np.zeros(len(data.regions))
    if any(regions_not_covered(data.regions, surveys) for surveys in by_gear.values()):
        shares += np.nan_to_num(list(biomass_by_region(data, chosen, keys.years).values()))
    else:
        for surveys in by_gear.values():
            totals = np.bincount(
                [data.regions.index(survey.region) for survey in surveys],
                [recent(s, keys.years) * ((s.mirrors and s.km2) or 1) for s in surveys],
            )
            shares += ratio(totals, totals.sum(), 0)
    return np.asarray(shares[[data.regions.index(fleet.region) for fleet in data.fleets]])


def check(keys: Apportionment, data: FisheryData) -> None:
    if keys.by.startswith("survey") and not data.surveys:
        raise InputError(f'by: "{keys.by}" needs a survey; add one')
    names = dict.fromkeys(name for survey in data.surveys for name in (survey.name, survey.gear))
    require_known("surveys", keys.surveys or [], names, "survey")
    require_known(
        "fleet_weights", keys.fleet_weights or [], [fleet.name for fleet in data.fleets], "fleet"
    )
    require_known("region_weights", keys.region_weights or [], data.regions, "region")


def fleet_shares(keys: Apportionment, data: FisheryData) -> Array:
    """Shares [fleet] of the total advice, from the data before any pooling."""
    catches = catch_history(data, keys.years)
    even = np.ones(len(data.fleets))
    regions: list[object] = [fleet.region for fleet in data.fleets]
    gears: list[object] = [fleet.gear for fleet in data.fleets]

    def group_catch(groups: list[object]) -> Array:
        """Each group's catch, shared equally within it."""
        totals = np.array(
            [catches[[group == members for group in groups]].sum() for members in groups]
        )
        return np.asarray(totals * _within(groups, even))

    if keys.by == "equal":
        weights = even
    elif keys.by == "gear-equal":
        weights = _within(gears, even)
    elif keys.by == "region-catch":
        weights = group_catch(regions)
    elif keys.by == "gear-catch":
        weights = group_catch(gears)
    elif keys.by == "region-gear-catch":
        weights = group_catch(list(zip(regions, gears, strict=True)))
    elif keys.by.startswith("survey"):
        weights = _survey_shares(keys, data) * _within(
            regions, even if keys.by == "survey" else catches
        )
    elif keys.fleet_weights:
        weights = np.array([keys.fleet_weights.get(fleet.name, 0) for fleet in data.fleets])
    elif keys.region_weights:
        weights = np.array([keys.region_weights.get(f.region, 0) for f in data.fleets]) * _within(
            regions, even
        )
    else:
        weights = catches
    return ratio(weights, weights.sum(), catches / catches.sum())


def to_original_fleets(
    catch: Array, assessed: FisheryData, original: FisheryData, years: int
) -> Array:
    """Advice [year, assessed fleet] as [year, original fleet]: a pooled fleet's goes by past
    catch."""
    members = np.array(
        [[a.sources.get(o.name, 0) for o in original.fleets] for a in assessed.fleets]
    )
    weights = members * catch_history(original, years)
    equal = members / members.sum(axis=1, keepdims=True)
    return np.asarray(catch @ ratio(weights, weights.sum(axis=1, keepdims=True), equal))
