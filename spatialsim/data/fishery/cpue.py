"""Abundance indices from logbooks."""

from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.records import DataSeries, FisheryData, log_sd_from_cv
from spatialsim.errors import InputError

ASSUMED_CV = 0.2  # tows are too many for sampling error to matter; this stands for all the rest


def nominal(catch: Array, tows: Array, areas: Array) -> Array:
    """Total catch over total tows: [year], from arrays [year, block]."""
    return ratio(catch.sum(axis=1), tows.sum(axis=1))


def year_and_block_effects(catch: Array, tows: Array) -> tuple[Array, Array]:
    """The quasi-Poisson GLM of catch on year + block, with log tows as the offset.

    Its likelihood equations say that fitted and observed margins agree, and are solved in turn.
    """
    year = np.ones(len(catch))
    block = np.ones(catch.shape[1])
    for _ in range(2000):
        before = year
        year = ratio(catch.sum(axis=1), tows @ block, 0)
        block = ratio(catch.sum(axis=0), year @ tows, 0)
        if (np.abs(year - before) <= 1e-10 * before).all():
            break
    return np.where(tows.any(axis=1), year, np.nan), block


def standardised(catch: Array, tows: Array, areas: Array) -> Array:
    """The GLM's year effect, scaled to the catch per tow in an average fished block."""
    year, block = year_and_block_effects(catch, tows)
    return np.asarray(year * ratio(block @ tows.sum(axis=0), tows.sum()))


def area_weighted(catch: Array, tows: Array, areas: Array) -> Array:
    """The mean over all blocks ever fished, by area, with the gaps filled as Walters (2003)
    advises.

    A block keeps its last catch rate while it is unfished, and has its first rate before that.
    """
    fished = tows > 0
    years = np.arange(len(tows))[:, None]
    latest = np.maximum.accumulate(np.where(fished, years, -1), axis=0)
    source = np.where(latest < 0, fished.argmax(axis=0), latest)
    rates = np.take_along_axis(ratio(catch, tows, 0), source, axis=0)
    weights = areas * fished.any(axis=0)
    return np.where(fished.any(axis=1), ratio(rates @ weights, weights.sum()), np.nan)


INDICES = {
    "nominal-cpue": nominal,
    "standardised-cpue": standardised,
    "area-weighted-cpue": area_weighted,
}


def with_mirrors_followed(data: FisheryData) -> FisheryData:
    """Each catch rate names the fleet that its own has gone into, and goes if that was dropped."""
    surveys = []
    for series in data.surveys:
        if series.mirrors:
            fleets = [
                fleet for fleet in data.fleets if series.mirrors in (fleet.name, *fleet.sources)
            ]
            fleets = [fleet for fleet in fleets if fleet.region == series.region] or fleets
            if not fleets:
                continue
            series = replace(series, mirrors=fleets[0].name, weight=fleets[0].landed_weight)
        surveys.append(series)
    return replace(data, surveys=tuple(surveys))


def with_cpue(data: FisheryData, kind: str) -> FisheryData:
    """The data with a CPUE index (kg a tow) for each gear and region, in place of the surveys. A
    fleet whose real catch rates were fitted keeps those, since its real years have no logbook."""
    if not data.logbooks:
        raise InputError(
            f'index: "{kind}" needs logbooks, which only the seabed model keeps; use "survey"'
        )
    indices = [series for series in data.surveys if series.mirrors]
    fitted = {series.mirrors for series in indices}
    for logbook in data.logbooks:
        for region in data.regions:
            fleets = [fleet for fleet in data.fleets if fleet.region == region]
            same = [
                f for f in fleets if any(logbook.gear == name.split(":")[0] for name in f.sources)
            ]
            same = [fleet for fleet in fleets if fleet.gear == logbook.gear] or same
            if not same or same[0].name in fitted:
                continue
            here = np.array(logbook.block_regions) == region
            values = INDICES[kind](
                logbook.catch_kg[:, here], logbook.tows[:, here], logbook.block_areas_km2[here]
            )
            name = f"cpue {logbook.gear}" + (f":{region}" if len(data.regions) > 1 else "")
            log_sd = np.full(len(values), log_sd_from_cv(ASSUMED_CV))
            indices.append(
                DataSeries(
                    name=name,
                    region=region,
                    total=values,
                    log_sd=log_sd,
                    weight=same[0].landed_weight,
                    gear=f"cpue {logbook.gear}",
                    timing=logbook.timing,
                    mirrors=same[0].name,
                )
            )
    return replace(data, surveys=tuple(indices))
