"""A fitted history's series that have no stations: real in its years, and then simulated at the
fitted scale and with the real noise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.conditioning.history.stored import StoredIndex, StoredSizes
from spatialsim.scenario.section import ALL
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.sampling.parts import SeabedParts
from spatialsim.seabed.sampling.record import SeabedYear
from spatialsim.seabed.sampling.survey import SurveySample
from spatialsim.streams import Streams


class RegionPart(NamedTuple):
    """One part of a series' area, in one region. share: of that area. log_sd_factor: makes the
    errors of the parts add up to that of the whole."""

    area: int
    region: int
    km2: float
    share: float
    log_sd_factor: float


def places_of(ground: MeshedGround, area: str) -> Array:
    return np.ones(len(ground.region), bool) if area == ALL else ground.areas.masks[area]


def parts_of(
    ground: MeshedGround, areas: list[str], footprint: Array | bool = True
) -> Iterator[RegionPart]:
    for number, area in enumerate(areas):
        m2 = ground.triangle_area * (places_of(ground, area) & footprint)
        km2 = np.bincount(ground.region, m2, len(ground.regions)) / 1e6
        shares = km2 / km2.sum()
        for region in np.flatnonzero(km2).tolist():
            yield RegionPart(
                number, region, km2[region], shares[region], 1 / np.linalg.norm(shares)
            )


def _met_kg_per_m2(parts: SeabedParts, record: SeabedYear, n: int, index: StoredIndex) -> Array:
    """The exploitable density of each area's open ground, halfway through each step's catch. It is
    NaN where the fleet did not fish."""
    ground = parts.ground
    species = parts.species[n]
    fished = record.escapement
    tracts = ground.tract_triangle
    years_fished = record.year - parts.years.first
    numbers = [
        f
        for f, fleet in enumerate(parts.fleets)
        if n in fleet.species and index.gear in ("", fleet.name)
    ]
    selected = np.sum([parts.fleets[f].exploitable(years_fished)[n] for f in numbers], axis=0)
    season = np.mean([parts.fleets[f].season for f in numbers], axis=0) * fished.present[n].any(
        axis=(1, 2)
    )
    weight = np.array(
        [
            species.weights.at(record.year, step)[ground.band[tracts]].T
            for step in range(species.steps)
        ]
    )
    met = fished.present[n] * (1 + fished.escape[n]) / 2 * weight
    kg = np.einsum(
        "t,k,tkp->p", ratio(season, season.sum(), 0), ratio(selected, selected.max(), 0), met
    )
    tows = np.sum([record.fleets[f].tows for f in numbers], axis=0)
    places = np.array([places_of(ground, area) for area in index.areas.tolist()])
    is_open = places[:, tracts] & fished.is_open
    return np.where(places @ tows > 0, ratio(is_open @ kg, is_open @ ground.tract_area), np.nan)


def _catch_rates(
    parts: SeabedParts, record: SeabedYear, n: int, index: StoredIndex, streams: Streams
) -> Array:
    """The values and their log sds: [2, area]."""
    year = record.year - parts.years.first
    if year < parts.years.history:
        return np.array([index.value[:, year], np.hypot(index.log_sd[:, year], index.extra_log_sd)])
    draw = parts.pasts[n].draw.history.number
    log_sd = index.usual_log_sd
    noise = streams("real series", parts.stocks[n], index.name, record.year).standard_normal(
        len(log_sd)
    )
    density = _met_kg_per_m2(parts, record, n, index)
    return np.array(
        [density ** index.power[draw] * np.exp(index.log_scale[draw] + log_sd * noise), log_sd]
    )


def _blank(parts: SeabedParts, n: int) -> SurveySample:
    ages = np.full(parts.species[n].ages, np.nan)
    sizes = np.full(parts.species[n].sizes, np.nan)
    return SurveySample(np.nan, np.nan, ages, ages, np.nan, sizes, np.nan)


def _survey_totals(
    parts: SeabedParts, record: SeabedYear, n: int, index: StoredIndex, streams: Streams
) -> None:
    """A survey's totals for one year. Only a whole region's total can stand in that region's
    series."""
    ground = parts.ground
    past = parts.pasts[n]
    year = record.year - parts.years.first
    number = [survey.name for survey in parts.surveys].index(index.gear)
    survey = parts.surveys[number]
    samples = record.surveys.setdefault(number, {})
    region_km2 = np.bincount(ground.region, ground.triangle_area * survey.footprint) / 1e6
    for part in parts_of(ground, index.areas.tolist(), survey.footprint):
        key = n, part.region
        if not np.isclose(part.km2, region_km2[part.region]):
            continue
        if year < parts.years.history:
            if (value := index.value[part.area, year]) > 0:
                log_sd = np.hypot(index.log_sd[part.area, year], index.extra_log_sd)
                sample = samples.get(key, _blank(parts, n))
                samples[key] = sample._replace(
                    total=part.share * value, log_sd=part.log_sd_factor * log_sd
                )
        elif key in samples and index.gear not in past.history.stored.gears:
            sample = samples[key]
            log_sd = part.log_sd_factor * index.usual_log_sd[part.area]
            added = np.sqrt(max(log_sd**2 - sample.log_sd**2, 0))
            random = streams("real series", parts.stocks[n], index.name, record.year, part.region)
            logs = (
                index.log_scale[past.draw.history.number, part.area]
                + added * random.standard_normal()
            )
            samples[key] = sample._replace(
                total=sample.total * np.exp(logs), log_sd=max(log_sd, sample.log_sd)
            )


def _real_sizes(parts: SeabedParts, record: SeabedYear, n: int, sizes: StoredSizes) -> None:
    """A sample of several regions is shared among them."""
    year = record.year - parts.years.first
    groups = []
    footprint: Array | bool = True
    if sizes.kind == "survey":
        number = [survey.name for survey in parts.surveys].index(sizes.gear)
        groups = [record.surveys.setdefault(number, {})]
        footprint = parts.surveys[number].footprint
    for fleet, fished in zip(parts.fleets, record.fleets, strict=True):
        if sizes.kind == "landings" and n in fleet.species and sizes.gear in ("", fleet.name):
            groups.append(fished.samples)
    for part in parts_of(parts.ground, sizes.areas.tolist(), footprint):
        shares = sizes.shares[part.area, year]
        for samples in groups if sizes.sample_size[part.area, year] and shares.any() else ():
            sample_size = part.share * sizes.sample_size[part.area, year] / len(groups)
            sample = samples.get((n, part.region), _blank(parts, n))
            samples[n, part.region] = sample._replace(
                sizes=shares / shares.sum(), size_sample_size=sample_size
            )


def carry_on(parts: SeabedParts, record: SeabedYear, streams: Streams, is_sampled: bool) -> None:
    """Enter a finished year's values of each series."""
    for n, past in parts.pasts.items():
        stored = past.history.stored
        for index in stored.indices:
            if index.kind == "landings":
                record.catch_rates[n, index.name] = _catch_rates(parts, record, n, index, streams)
            elif index.kind == "survey":
                _survey_totals(parts, record, n, index, streams)
        if is_sampled and record.year < parts.years.first_feedback:
            for sizes in stored.size_samples:
                _real_sizes(parts, record, n, sizes)
