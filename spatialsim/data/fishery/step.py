"""The data step: from observations to what each assessment is given."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.fishery.cpue import with_cpue, with_mirrors_followed
from spatialsim.data.fishery.pooling import pool
from spatialsim.data.fishery.records import Composition, DataSeries, FisheryData, log_sd_from_cv
from spatialsim.data.fishery.regrouping import index_factors, regroup, with_fleets
from spatialsim.data.fishery.seabed import SurveyStations
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.management.procedure import (
    DataStep,
    DroppedYears,
    FromYears,
    Groups,
    Structure,
)
from spatialsim.scenario.section import ALL


def available(data: FisheryData, step: DataStep) -> FisheryData:
    """What the lag, the window and any dropped years leave."""
    for dropped in step.drop_years:
        data = _without_years(data, dropped)
    if not (step.lag_years or step.window_years):
        return data
    last = int(data.years[-1]) - step.lag_years
    return data.between(last - (step.window_years or len(data.years)) + 1, last)


def _without_years(data: FisheryData, dropped: DroppedYears) -> FisheryData:
    kind, name = ("fleet", dropped.fleet) if dropped.fleet else ("survey", dropped.survey or "")
    group = data.fleets if dropped.fleet else data.surveys
    chosen = _matching(f"drop_years.{kind}", [name], group, kind)
    is_lost = np.array([dropped.includes(year) for year in data.years.tolist()], bool)

    def without(series: DataSeries) -> DataSeries:
        changes: dict[str, Any] = {"dead": series.dead and without(series.dead)}
        if dropped.only in (None, "total"):
            changes["total"] = np.where(is_lost, np.nan, series.total)
        for part in ("ages", "sizes"):
            if (sample := getattr(series, part)) and dropped.only in (None, "compositions", part):
                proportions = np.where(is_lost[:, None], np.nan, sample.proportions)
                changes[part] = Composition(proportions, sample.sample_size)
        return replace(series, **changes)

    def without_tows(stations: SurveyStations) -> SurveyStations:
        assert data.ground
        regions = [data.ground.regions.index(s.region) for s in chosen if s.gear == stations.gear]
        is_gone = np.isin(data.ground.region[stations.place], regions)
        is_gone &= np.isin(stations.year, data.years[is_lost])
        if dropped.only in (None, "total"):
            return stations.only(~is_gone)
        is_unmeasured = is_gone & (dropped.only != "ages")
        return replace(stations, counts=stations.counts * ~is_unmeasured[:, None])

    kept = tuple(without(series) if series in chosen else series for series in group)
    if dropped.fleet:
        return replace(data, fleets=kept)
    return replace(data, surveys=kept, stations=tuple(map(without_tows, data.stations)))


def from_years(given: float | Mapping[int, float] | None, years: Array, otherwise: Any) -> Array:
    """Values [year], from one value or from a table in which each holds from its year on."""
    values = otherwise + np.zeros(len(years))
    if not isinstance(given, Mapping):
        return np.asarray(values if given is None else np.full(len(years), given))
    for first, value in sorted(given.items()):
        values[years >= first] = value
    return np.asarray(values)


def prepare(data: FisheryData, step: DataStep, structure: Structure) -> dict[str, FisheryData]:
    """The data for each fit, by the name of the area that it covers."""
    data = _merge_series(_redraw(_drop(_with_deaths(data, step), step), step), step)
    whole = {ALL: dict.fromkeys(data.regions, 1.0)}
    if structure == "pooled":
        data = regroup(data, whole, step) if len(data.regions) > 1 else data
        if len(data.fleets) > 1:
            data = with_fleets(data, [pool(list(data.fleets), "fleets", data.regions[0], step)])
    if step.index == "geostatistical" and not data.stations:  # the loop has already fitted it
        raise InputError(
            'data.index: "geostatistical" needs a survey\'s stations, on the seabed; use "survey"'
        )
    data = _with_catch_rates(data, step)
    if structure == "fleets-as-areas" and len(data.regions) > 1:
        data = regroup(data, whole, step, keep_apart=True)
    fits = {ALL: data}
    if structure == "separate":
        fits = {name: regroup(data, {name: {name: 1.0}}, step) for name in data.regions}
    return {name: _with_errors(part, step) for name, part in fits.items()}


def prepare_area(
    data: FisheryData, step: DataStep, name: str, regions: Collection[str]
) -> FisheryData:
    """An area's data as one region, with a series for each gear. They have been cut to the area,
    which lies in these regions. Its catches are landings."""
    fleets = tuple(replace(fleet, dead=None) for fleet in data.fleets)
    surveys = tuple(
        survey for survey in data.surveys if not {survey.name, survey.gear} & set(step.drop_surveys)
    )
    data = replace(data, fleets=fleets, surveys=surveys)
    data = regroup(data, {name: dict.fromkeys(regions, 1.0)}, step)
    data = _with_catch_rates(data, step)
    return _with_errors(data, step)


def _with_catch_rates(data: FisheryData, step: DataStep) -> FisheryData:
    if data.logbooks:
        data = with_mirrors_followed(data)
    return with_cpue(data, step.index) if step.index.endswith("cpue") else data


def _with_deaths(data: FisheryData, step: DataStep) -> FisheryData:
    """Dead catch in place of landings, unless the other deaths are hidden."""
    if not any(fleet.dead for fleet in data.fleets):
        return data
    counted = step.other_deaths == "counted"
    fleets = [
        fleet.dead if fleet.dead and counted else replace(fleet, dead=None) for fleet in data.fleets
    ]
    return replace(data, fleets=tuple(fleets))


def _matching(
    key: str, names: list[str], group: tuple[DataSeries, ...], kind: str
) -> list[DataSeries]:
    """The series with these names, or of these gears."""
    known = dict.fromkeys(name for series in group for name in (series.name, series.gear) if name)
    require_known(f"data.{key}", names, known, kind)
    return [series for series in group if series.name in names or series.gear in names]


def _drop(data: FisheryData, step: DataStep) -> FisheryData:
    fleets = _matching("drop_fleets", step.drop_fleets, data.fleets, "fleet")
    surveys = _matching("drop_surveys", step.drop_surveys, data.surveys, "survey")
    if fleets:
        data = with_fleets(data, [series for series in data.fleets if series not in fleets])
    if not surveys and (step.use_tags or not data.tags):
        return data
    kept = tuple(series for series in data.surveys if series not in surveys)
    stations = tuple(
        stations for stations in data.stations if any(stations.gear == s.gear for s in kept)
    )
    return replace(data, surveys=kept, stations=stations, tags=data.tags if step.use_tags else None)


def _redraw(data: FisheryData, step: DataStep) -> FisheryData:
    """Drop regions, then misplace boundaries, then merge."""
    if not (step.drop_regions or step.misplaced or step.merge_regions):
        return data
    require_known("data.drop_regions", step.drop_regions, data.regions, "region")
    new: dict[str, dict[str, Any]] = {
        name: {name: 1.0} for name in data.regions if name not in step.drop_regions
    }
    if not new:
        raise InputError("data.drop_regions: leaves no region; keep one")
    for move in step.misplaced:
        require_known("data.misplaced", [move.source, move.to], new, "region")
        is_yearly = isinstance(move.share, dict)
        share = from_years(move.share, data.years, otherwise=0) if is_yearly else move.share
        new[move.source][move.source] = new[move.source][move.source] - share
        new[move.to][move.source] = new[move.to].get(move.source, 0) + share
        if np.any(new[move.source][move.source] <= 0):
            raise InputError(f'data.misplaced: takes all of "{move.source}"; use merge_regions')
    merged = {}
    for name, members in step.merge_regions.items():
        require_known(f"data.merge_regions.{name}", members, new, "unmerged region")
        parts = [new.pop(member) for member in dict.fromkeys(members)]
        merged[name] = {old: sum(part.get(old, 0) for part in parts) for old in data.regions}
    for name in merged:
        if name in new:
            raise InputError(
                f"data.merge_regions.{name}: another region has that name; choose another"
            )
    membership = {
        name: {old: s for old, s in part.items() if np.any(s)}
        for name, part in (merged | new).items()
    }
    return regroup(data, membership, step)


def _merge_series(data: FisheryData, step: DataStep) -> FisheryData:
    def merged(
        key: str, groups: Groups, group: tuple[DataSeries, ...], kind: str
    ) -> list[DataSeries]:
        result = list(group)
        for name, members in groups.items():
            parts = _matching(f"{key}.{name}", members, tuple(result), kind)
            result = [series for series in result if series not in parts]
            regions = list(dict.fromkeys(part.region for part in parts))
            for region in regions:
                here = [part for part in parts if part.region == region]
                factors = index_factors(data, here, step) if kind == "survey" else None
                label = f"{name}:{region}" if len(regions) > 1 else name
                result.append(replace(pool(here, label, region, step, factors), gear=name))
        return result

    surveys = merged("merge_surveys", step.merge_surveys, data.surveys, "survey")
    if step.merge_fleets:
        data = with_fleets(data, merged("merge_fleets", step.merge_fleets, data.fleets, "fleet"))
    return replace(data, surveys=tuple(surveys))


def _with_errors(data: FisheryData, step: DataStep) -> FisheryData:
    def told(series: DataSeries, cv: FromYears | None, size: FromYears | None) -> DataSeries:
        if cv:
            given = log_sd_from_cv(from_years(cv, data.years, otherwise=np.nan))
            series = replace(series, log_sd=np.where(np.isnan(given), series.log_sd, given))
        for part in ("ages", "sizes") if size else ():
            if sample := getattr(series, part):
                sizes = from_years(size, data.years, otherwise=sample.sample_size)
                resized: dict[str, Any] = {part: Composition(sample.proportions, sizes)}
                series = replace(series, **resized)
        return series

    tags = data.tags
    if tags and step.tag_sample_size:
        tags = replace(tags, sample_size=step.tag_sample_size * (tags.released > 0))
    return replace(
        data,
        fleets=tuple(told(series, step.catch_cv, step.catch_sample_size) for series in data.fleets),
        surveys=tuple(
            told(series, step.index_cv, step.index_sample_size) for series in data.surveys
        ),
        tags=tags,
    )
