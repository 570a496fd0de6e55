"""The seabed's catches, samples and logbooks as FisheryData."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.cpue import INDICES
from spatialsim.data.fishery.records import (
    Composition,
    FisheryData,
    Logbook,
    Series,
    log_sd_from_cv,
)
from spatialsim.data.fishery.seabed import SurveyStations
from spatialsim.seabed.fishery.fleet import Fleet
from spatialsim.seabed.sampling.ground_map import ground_map
from spatialsim.seabed.sampling.parts import Parts
from spatialsim.seabed.sampling.real import real_species
from spatialsim.seabed.sampling.record import FleetYear, YearRecord
from spatialsim.seabed.sampling.survey import Hauls, Sample
from spatialsim.seabed.stock.species import Species
from spatialsim.streams import Streams, mean_one_lognormal, sample_proportions


def sample_catch(
    parts: Parts, fleet: Fleet, fished: FleetYear, streams: Streams, year: int
) -> None:
    """Add the year's reports and samples: of the landings, and of all that the gear killed."""
    for n in fleet.species:
        species = parts.species[n]
        for place, region in enumerate(parts.ground.regions):
            key = fleet.name, species.name, region, year
            own = slice(species.ages + 1), n, slice(species.sizes), place
            for samples, numbers in (
                (fished.samples, fished.landed[own]),
                (fished.dead_samples, fished.killed[own]),
            ):
                samples[n, place] = _sample(numbers, species, fleet, streams("catch samples", *key))


def _sample(numbers: Array, species: Species, fleet: Fleet, random: np.random.Generator) -> Sample:
    """From numbers [age from 0, size]."""
    keys, weight = fleet.keys, species.weight[: species.sizes]
    log_sd, at_age = float(log_sd_from_cv(keys.catch_cv)), numbers[1:].sum(axis=1)
    error = mean_one_lognormal(random.standard_normal(1), log_sd)[0]
    return Sample(
        total=float(error * numbers.sum(axis=0) @ weight / 1000),
        log_sd=log_sd,
        weight=ratio(numbers[1:] @ weight, at_age),
        ages=sample_proportions(random, at_age, keys.ages_sampled),
        age_sample_size=keys.ages_sampled,
        sizes=sample_proportions(random, numbers.sum(axis=0), keys.sizes_sampled),
        size_sample_size=keys.sizes_sampled,
    )


def _catches(
    fleet: Fleet, years: list[FleetYear], species: Species, n: int, place: int, **names: str
) -> Series:
    """A fleet's landings in one region, with its dead catch if that is any more."""
    tows = np.array([year.tows_by_step[:, place] for year in years])
    catching, shares = fleet.catches[n], ratio(tows, tows.sum(axis=1, keepdims=True), fleet.season)
    assert catching
    described = {"step_shares": shares, "gear_changes": fleet.gear_changes(n), **names}
    described["tows_per_day"] = fleet.keys.tows_per_day or np.nan
    landings = _series(
        [year.samples.get((n, place)) for year in years],
        species,
        fleet.exploitable(0)[n],
        handling=fleet.handling(n, species.sizes, counts_deaths=False),
        **described,
    )
    if not (catching.discard_mortality or catching.incidental_mortality):
        return landings
    dredge = fleet.dredge(0, np.ones(len(fleet.catches), bool))
    landed_kg = np.array([year.landed[:, n, :, place] @ species.weight for year in years])
    killed_kg = np.array([year.killed[:, n, :, place] @ species.weight for year in years])
    unfished_kg = species.per_recruit.sum(axis=0) * species.weight
    usual = ratio(unfished_kg @ dredge.landed[n], unfished_kg @ dredge.killed[n], 0)[1:]
    ages = slice(1, species.ages + 1)
    dead = _series(
        [year.dead_samples.get((n, place)) for year in years],
        species,
        dredge.killed[n],
        handling=fleet.handling(n, species.sizes, counts_deaths=True),
        landed_share=ratio(landed_kg.sum(axis=1), killed_kg.sum(axis=1), 1),
        landed_share_at_age=ratio(landed_kg[:, ages], killed_kg[:, ages], usual),
        **described,
    )
    return replace(landings, dead=dead)


def _series(
    samples: list[Sample | None], species: Species, selectivity: Array, **description: Any
) -> Series:
    """An age that was not caught gets its mean weight over the years, or else the unfished one."""
    no_ages, no_sizes = np.full(species.ages, np.nan), np.full(species.sizes, np.nan)
    missing = Sample(np.nan, np.nan, no_ages, no_ages, np.nan, no_sizes, np.nan)
    columns: Any = map(np.array, zip(*(sample or missing for sample in samples), strict=True))
    years = Sample(*columns)
    weight = years.weight
    unfished = species.mean_at_age(species.per_recruit.sum(axis=0), species.weight, selectivity)
    usual = ratio(np.nansum(weight, axis=0), (~np.isnan(weight)).sum(axis=0), unfished)
    return Series(
        total=np.asarray(years.total),
        log_sd=np.asarray(years.log_sd),
        weight=np.where(np.isnan(weight), usual, weight),
        ages=Composition(years.ages, np.asarray(years.age_sample_size, float)),
        sizes=Composition(years.sizes, np.asarray(years.size_sample_size, float)),
        **description,
    )


def _stations(parts: Parts, number: int, n: int, records: list[YearRecord]) -> SurveyStations:
    survey, sizes = parts.surveys[number], parts.species[n].sizes
    none = Hauls(np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, sizes)))
    yearly = [record.hauls.get(number, {}).get(n, none) for record in records]
    hauls = Hauls(*map(np.concatenate, zip(*yearly, strict=True)))
    return SurveyStations(
        gear=survey.name,
        step=survey.step,
        year=np.repeat([record.year for record in records], [len(own.area) for own in yearly]),
        place=hauls.triangles,
        area=hauls.area,
        catch=hauls.catch,
        total=hauls.total,
        counts=hauls.counts,
        caught=np.array([survey.stated(record.year)[n, :sizes] for record in records]),
    )


def fishery_data(parts: Parts, n: int, records: list[YearRecord]) -> FisheryData:
    """One species' data, with a series for each gear and region. Biology is the true mean at
    age."""
    species, ground, steps = parts.species[n], parts.ground, parts.keys.steps_per_year

    def names(gear: str, region: str) -> dict[str, str]:
        name = f"{gear}:{region}" if len(ground.regions) > 1 else gear
        return {"name": name, "gear": gear, "region": region}

    fleets, surveys, logbooks = [], [], []
    for number, fleet in enumerate(parts.fleets):
        if n not in fleet.species:
            continue
        years = [record.fleets[number] for record in records]
        for place, region in enumerate(ground.regions):
            fleets.append(_catches(fleet, years, species, n, place, **names(fleet.name, region)))
        has_logbook = np.array([[n not in real_species(parts, record.year)] for record in records])
        tows = np.array([np.bincount(ground.block, year.tows) for year in years])
        logged_kg = np.array([np.bincount(ground.block, year.logged_kg[n]) for year in years])
        logbooks.append(
            Logbook(
                gear=fleet.name,
                tows=tows * has_logbook,
                catch_kg=logged_kg * has_logbook,
                block_regions=tuple(ground.regions[region] for region in ground.block_region),
                block_areas_km2=ground.block_area / 1e6,
                effort=tows.sum(axis=1),
                timing=float(fleet.season @ np.arange(steps) / steps),
            )
        )
    for number, survey in enumerate(parts.surveys):
        for place, region in enumerate(ground.regions if n in survey.species else ()):
            samples = [record.surveys.get(number, {}).get((n, place)) for record in records]
            caught, changes = (
                survey.caught(records[0].year),
                survey.keys.catches[species.name].changes,
            )
            when = {
                "units": survey.keys.units,
                "timing": survey.step / steps,
                "gear_changes": changes,
                "efficiency": survey.keys.catches[species.name].efficiency,
            }
            surveys.append(
                _series(samples, species, caught[n], **when, **names(survey.name, region))
            )

    start = np.array([record.start[:, n].transpose(2, 0, 1) for record in records])
    spawning = np.array([record.spawning[:, n].transpose(2, 0, 1) for record in records])
    recorded_years = np.array([record.year for record in records])
    return FisheryData(
        years=recorded_years,
        regions=ground.regions,
        fleets=tuple(fleets),
        surveys=tuple(surveys),
        natural_mortality=species.mean_at_age(start, species.usual_mortality),
        maturity=species.mean_at_age(spawning, species.maturity),
        spawning_weight=species.mean_at_age(spawning, species.weight, species.maturity),
        spawning_time=species.spawning_step / steps,
        size_biology=species.size_biology(),
        logbooks=tuple(logbooks),
        ground=ground_map(parts, n, recorded_years, np.array([r.is_open for r in records])),
        stations=tuple(
            _stations(parts, number, n, records)
            for number, survey in enumerate(parts.surveys)
            if n in survey.species
        ),
    )


def index_table(parts: Parts, records: list[YearRecord]) -> pd.DataFrame:
    """Each survey's and fleet's indices for the whole ground, as an analyst would have them at the
    end, beside the true biomass (t) that the gear selects, at the time of year that it samples."""
    years, found = [record.year for record in records], []
    for n, stock in enumerate(parts.stocks):
        data = fishery_data(parts, n, records)
        for number, survey in enumerate(parts.surveys):
            if n in survey.species:
                values = sum(series.total for series in data.surveys if series.gear == survey.name)
                true = [
                    record.surveyed_kg[number][n] / 1000 if number in record.surveyed_kg else np.nan
                    for record in records
                ]
                found.append((stock, survey.name, "survey", values, true))
        for number, logbook in zip(
            (i for i, f in enumerate(parts.fleets) if n in f.species), data.logbooks, strict=True
        ):
            during = [
                [
                    p.exploitable_kg[n].sum() - p.landed_kg[n].sum() / 2
                    for p in r.pulses
                    if p.fleet == number
                ]
                for r in records
            ]
            true = [np.mean(kg) / 1000 if kg else np.nan for kg in during]
            for kind, index in INDICES.items():
                found.append(
                    (
                        stock,
                        logbook.gear,
                        kind,
                        index(logbook.catch_kg, logbook.tows, logbook.block_areas_km2),
                        true,
                    )
                )
    columns = ("stock", "gear", "index")
    table: dict[str, Any] = {"year": np.tile(years, len(found))}
    table |= {
        name: np.repeat([part[k] for part in found], len(years)) for k, name in enumerate(columns)
    }
    table |= {
        name: np.ravel([part[k] for part in found]) for k, name in ((3, "value"), (4, "biomass"))
    }
    return pd.DataFrame(table)
