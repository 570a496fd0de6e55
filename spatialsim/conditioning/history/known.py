"""What a fit is told, from an assessment's data."""

from collections.abc import Sequence

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history.data import (
    History,
    Priors,
    Sampler,
    SizeSamples,
    SurveyTows,
    YearlyIndex,
)
from spatialsim.conditioning.history.groups import Catches
from spatialsim.data.fishery.records import DataSeries, FisheryData
from spatialsim.data.fishery.seabed import SurveyStations


def tows_of(data: FisheryData, stations: SurveyStations, efficiency_log_sd: float) -> SurveyTows:
    """A survey's tows, without those on ground that is in none of the data's regions."""
    stations = stations.only(data.region_of_places()[stations.place] >= 0)
    catches = Catches(
        place=stations.place,
        year=stations.year - data.years[0],
        area=stations.area,
        total=stations.total,
        counts=stations.counts,
        classes=np.eye(stations.counts.shape[1]),
    )
    return SurveyTows(stations.gear, stations.step, stations.caught, catches, efficiency_log_sd)


def _places(data: FisheryData, regions: Sequence[str]) -> Array:
    numbers = [data.regions.index(region) for region in regions]
    return np.asarray(np.equal.outer(numbers, data.region_of_places()))


def _index(data: FisheryData, series: list[DataSeries]) -> YearlyIndex:
    regions = [one_series.region for one_series in series]
    return YearlyIndex(
        name=series[0].gear,
        areas=regions,
        places=_places(data, regions),
        value=np.array([one_series.total for one_series in series]),
        log_sd=np.array([one_series.log_sd for one_series in series]),
    )


def totals_of(
    data: FisheryData, stations: SurveyStations, efficiency_log_sd: float | None
) -> list[YearlyIndex]:
    """A survey's index by region, if the data still have it. It leaves out this year's recruits,
    which the model cannot tell apart, so its tows give their share."""
    series = [survey for survey in data.surveys if survey.gear == stations.gear]
    if not series:
        return []
    index = _index(data, series)
    assert data.size_biology
    each = data.size_biology.weight if series[0].units == "biomass" else 1 + 0 * stations.caught[0]
    in_year = stations.year == data.years[:, None]
    every_age = ratio(in_year @ (stations.counts @ each / 1000), in_year @ stations.catch, 1)
    return [
        index._replace(
            places=index.places & (True if stations.footprint is None else stations.footprint),
            value=index.value * np.maximum(every_age, 1),
            sampler=Sampler("survey", stations.gear, stations.caught, stations.step),
            is_by_weight=series[0].units == "biomass",
            efficiency_log_sd=efficiency_log_sd,
        )
    ]


def catch_rates_of(data: FisheryData) -> list[YearlyIndex]:
    gears = dict.fromkeys(survey.gear for survey in data.surveys if survey.mirrors)
    return [
        _index(data, [survey for survey in data.surveys if survey.gear == gear]) for gear in gears
    ]


def landing_sizes_of(data: FisheryData) -> SizeSamples:
    """A region's fleets are added up by the numbers that they landed. A year counts only if all
    that fished were sampled. Samples of a catch with its discards are cut to what was landed."""
    assert data.size_biology
    weight = data.size_biology.weight
    numbers = np.zeros((len(data.regions), len(data.years), len(weight)))
    sample_size = np.zeros(numbers.shape[:2])
    is_whole = np.ones(numbers.shape[:2], bool)
    for fleet in data.fleets:
        region = data.regions.index(fleet.region)
        is_fished = fleet.landings > 0
        is_sampled = fleet.sizes.sampled if fleet.sizes else np.zeros(len(data.years), bool)
        is_whole[region] &= is_sampled | ~is_fished
        if fleet.sizes:
            shares = np.nan_to_num(fleet.sizes.proportions) * _landed_share(data, fleet)
            numbers[region] += shares * ratio(fleet.landings, shares @ weight, 0)[:, None]
            sample_size[region] += np.where(is_sampled, fleet.sizes.sample_size, 0)
    return SizeSamples(
        name="landings",
        areas=data.regions,
        places=_places(data, data.regions),
        shares=ratio(numbers, numbers.sum(axis=2, keepdims=True), 0),
        classes=np.eye(len(weight)),
        sample_size=sample_size * is_whole * numbers.any(axis=2),
    )


def _landed_share(data: FisheryData, fleet: DataSeries) -> Array | float:
    """The landed share [year, size], of the animals in a fleet's series."""
    assert data.ground
    if fleet.landed_share is None:
        return 1.0
    return ratio(data.ground.landed.sum(axis=1), data.ground.killed.sum(axis=1), 0)


def history_of(
    data: FisheryData,
    surveys: Sequence[SurveyTows],
    indices: Sequence[YearlyIndex],
    landing_sizes: SizeSamples | None,
) -> History:
    """Landings are by the data's own regions, and ground that is in none of them is left out."""
    assert data.ground and data.size_biology
    landings_t = np.zeros((len(data.regions), len(data.years)))
    for fleet in data.fleets:
        landings_t[data.regions.index(fleet.region)] += fleet.landings
    return History(
        years=data.years,
        ground=data.ground,
        biology=data.size_biology,
        landings_kg=1000 * landings_t,
        area_of_place=data.region_of_places(),
        surveys=surveys,
        priors=Priors(is_managed=True),
        indices=indices,
        size_samples=[landing_sizes] if landing_sizes else [],
    )
