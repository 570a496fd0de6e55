"""The regional model's catches, indices, compositions and tags, as FisheryData."""

from typing import Any

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.seasons import Fates
from spatialsim.biology.tags import recovery_probabilities
from spatialsim.data.fishery import compositions
from spatialsim.data.fishery.records import Composition, Covariate, DataSeries, FisheryData, Tags
from spatialsim.regional.deviations import Deviations
from spatialsim.regional.record import ObservedYear, RegionalYear
from spatialsim.regional.schedules import by_year
from spatialsim.regional.setting import RegionalSetting
from spatialsim.scenario.regional.model import RegionalFleet, RegionalSurvey
from spatialsim.streams import Streams

SMALLEST_LOG_SD = 1e-3  # what an assessment is told of a series with no error


def observe(
    design: RegionalSetting,
    deviations: Deviations,
    streams: Streams,
    index: int,
    at_age: Array,
    is_open: Array,
) -> ObservedYear:
    """One year's observations, from the true numbers [g, series, a] in the catches and surveys."""
    keys = design.keys
    year = design.years.first + index
    numbers = at_age.sum(axis=0)
    kg = (at_age * design.weight[index]).sum(axis=0)
    history = range(design.years.first, design.years.first + design.years.history)
    totals = np.full(len(numbers), np.nan)
    proportions = np.full(numbers.shape, np.nan)
    for n, (kind, name, series_keys) in enumerate(design.series):
        assert isinstance(series_keys, RegionalFleet | RegionalSurvey)
        if isinstance(series_keys, RegionalSurvey) and not (
            series_keys.runs_in(year, history) and is_open[n]
        ):
            continue
        random = streams("observation", kind, name, year)
        log_sd = design.log_sd[index, n]
        error = np.exp(log_sd * random.standard_normal() - keys.bias_correction * log_sd**2 / 2)
        reported = (
            by_year(series_keys.reported_share, index + 1)[-1]
            if isinstance(series_keys, RegionalFleet)
            else 1
        )
        totals[n] = (kg if series_keys.units == "biomass" else numbers)[n].sum() * reported * error
        proportions[n] = compositions.draw(
            family=series_keys.compositions,
            expected=numbers[n] @ design.ageing,
            size=design.sample_size[index, n],
            dispersion=series_keys.dispersion,
            random=random,
            correlation=series_keys.composition_correlation,
        )
    covariates = [
        deviations.covariates[name][index]
        + covariate.observation_sd * streams("covariate error", name, year).standard_normal()
        for name, covariate in keys.covariates.items()
    ]
    return ObservedYear(
        totals,
        proportions,
        ratio(kg, numbers, design.weight[index].mean(axis=0)),
        np.array(covariates),
    )


def fishery_data(
    design: RegionalSetting, records: list[RegionalYear], streams: Streams | None, years: int
) -> FisheryData:
    """Each region's biology is the mean biology of the stock that spawns there."""
    keys = design.keys
    count = len(design.series)
    seen = ObservedYear(
        totals=np.full((years, count), np.nan),
        proportions=np.full((years, count, keys.ages), np.nan),
        weight=design.weight[:years, 0],
        covariates=np.full((years, len(keys.covariates)), np.nan),
    )
    if records:
        seen = ObservedYear(
            *map(np.array, zip(*(record.observed for record in records), strict=True))
        )
    series = []
    for n, (kind, name, series_keys) in enumerate(design.series):
        assert isinstance(series_keys, RegionalFleet | RegionalSurvey)
        when: dict[str, Any] = (
            {"timing": series_keys.timing, "efficiency": series_keys.catchability}
            if isinstance(series_keys, RegionalSurvey)
            else {}
        )
        series.append(
            DataSeries(
                name=name,
                region=design.regions[design.series_regions[n]],
                total=seen.totals[:, n],
                log_sd=np.maximum(design.log_sd[:years, n], SMALLEST_LOG_SD),
                weight=seen.weight[:, n],
                ages=Composition(seen.proportions[:, n], design.sample_size[:years, n]),
                gear=series_keys.gear,
                units=series_keys.units,
                seasons=design.geography.fleet_seasons[n] if kind == "fleets" else None,
                **when,
            )
        )
    at_home = design.geography.home_groups, np.arange(len(design.regions))
    biology = {name: values[:years, *at_home] for name, values in design.biology.items()}
    return FisheryData(
        years=design.years.first + np.arange(years),
        regions=design.regions,
        fleets=tuple(series[: len(keys.fleets)]),
        surveys=tuple(series[len(keys.fleets) :]),
        natural_mortality=biology["natural_mortality_per_year"],
        maturity=biology["maturity"],
        spawning_weight=biology["weight_kg"] * biology["female_share"],
        spawning_time=keys.spawning_time,
        recruit_age=keys.recruit_age,
        season_lengths=design.geography.season_lengths,
        covariates={
            name: Covariate(seen.covariates[:, n], np.full(years, covariate.observation_sd))
            for n, (name, covariate) in enumerate(keys.covariates.items())
        },
        tags=_tags(design, records, streams) if keys.tagging and streams else None,
    )


def no_tags(design: RegionalSetting, years: int) -> Tags:
    assert design.keys.tagging
    cohorts = np.zeros((years, len(design.regions), design.keys.ages))
    return Tags(
        cohorts,
        np.zeros((*cohorts.shape, design.keys.tagging.years_followed, len(design.keys.fleets))),
        cohorts,
    )


def _tags(design: RegionalSetting, records: list[RegionalYear], streams: Streams) -> Tags:
    """Each year's recoveries are drawn from those still at large, so later years never change
    them."""
    keys = design.keys.tagging
    fleets = len(design.keys.fleets)
    assert keys
    places = np.eye(len(design.regions))[design.series_regions[fleets:]]
    fish = np.array([record.numbers.sum(axis=0) for record in records])
    pattern = (
        np.array([places.T @ r.at_age[:, fleets:].sum(axis=0) for r in records])
        if len(places)
        else fish
    )
    total = (
        1000 * keys.share_tagged * fish.sum(axis=(1, 2))
        if keys.tags_per_year is None and keys.share_tagged
        else keys.tags_per_year or 0
    )
    total = total * (np.arange(len(records)) % keys.interval_years == 0)
    released = total[:, None, None] * ratio(pattern, pattern.sum(axis=(1, 2), keepdims=True), 0)
    size = (
        np.rint(released / keys.overdispersion)
        if keys.sample_size is None
        else keys.sample_size * (released > 0)
    )
    if keys.sample_size is None:
        released = size * keys.overdispersion

    rate = keys.reporting_rate
    reporting = np.array(
        [rate.get(name, 1) if isinstance(rate, dict) else rate for name in design.keys.fleets]
    )
    fates = Fates(
        np.array([r.fates.survival for r in records]),
        np.array([r.fates.caught for r in records]),
        None,
        (),
    )
    by_liberty = recovery_probabilities(
        design.geography, fates, keys.years_followed, reporting, keys.loss_per_year
    )
    chances = np.transpose(by_liberty, (1, 2, 4, 0, 3))
    recovered = np.full(chances.shape, np.nan)
    for n, record in enumerate(records):
        random = streams("tags", record.year)
        left = size[n].astype(np.int64)
        unseen = np.ones(size[n].shape)
        for liberty in range(min(keys.years_followed, len(records) - n)):
            now = np.minimum(ratio(chances[n, :, :, liberty], unseen[..., None], 0), 1)
            now /= np.maximum(now.sum(axis=-1, keepdims=True), 1)
            counts = random.multinomial(left, np.concatenate([now, 0 * now[..., :1]], axis=-1))
            recovered[n, :, :, liberty] = counts[..., :-1]
            left = counts[..., -1]
            unseen = unseen - chances[n, :, :, liberty].sum(axis=-1)
    return Tags(released, recovered * ratio(released, size, 0)[..., None, None], size * 1.0)
