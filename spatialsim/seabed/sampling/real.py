"""In the years of a fitted history, the real data take the place of the simulated."""

import numpy as np

from spatialsim.arrays import ratio
from spatialsim.seabed.sampling.parts import SeabedParts
from spatialsim.seabed.sampling.record import SeabedYear
from spatialsim.seabed.stock.ages import with_ages
from spatialsim.seabed.stock.population import Population


def real_species(parts: SeabedParts, year: int) -> list[int]:
    return list(parts.pasts) if year < parts.years.first_feedback else []


def use_real_tows(
    parts: SeabedParts, record: SeabedYear, population: Population, step: int
) -> None:
    """Puts in the real tows for the surveys of this step. Those that were not fitted have no
    data."""
    for n in real_species(parts, record.year):
        history = parts.pasts[n].history
        species = parts.species[n]
        for number, survey in enumerate(parts.surveys):
            if survey.step != step:
                continue
            simulated = record.surveys.get(number, {})
            record.surveys[number] = {
                key: simulated_series for key, simulated_series in simulated.items() if key[0] != n
            }
            record.hauls.setdefault(number, {}).pop(n, None)
            if survey.name not in (gears := history.stored.gears):
                continue
            stations = history.stored.surveys[gears.index(survey.name)].stations
            now = (stations.year == record.year) & survey.footprint[
                history.triangles[stations.place]
            ]
            if not now.any():
                continue
            triangles = history.triangles[stations.place[now]]
            species_sizes = slice(species.sizes)
            _, ages = population.bed.in_cells(triangles, np.zeros(len(triangles), np.int64))
            table = ages[:, n, : species.ages + 1, species_sizes].transpose(1, 2, 0)

            # A tow that was not measured has the sizes that the model has there.
            likely = table.sum(axis=0).T * survey.caught(record.year)[n, species_sizes]
            weight = survey.weight_at(triangles, n, record.year)
            each = weight / stations.lot_kg if stations.lot_kg else 1
            likely *= ratio(stations.total[now], (likely * each).sum(axis=1), 0)[:, None]
            is_measured = stations.counts[now].any(axis=1) | (stations.total[now] == 0)
            counts = np.where(is_measured[:, None], stations.counts[now], likely)
            samples, record.hauls[number][n] = survey.from_real_tows(
                n,
                record.year,
                caught=with_ages(counts.T, table).transpose(2, 0, 1),
                triangles=triangles,
                area=stations.area[now],
                is_measured=is_measured,
            )
            record.surveys[number] |= samples


def use_real_landings(parts: SeabedParts, record: SeabedYear) -> None:
    """Put the real landings in a year's record. They have no samples, and other deaths are in the
    proportion that the simulated fleet had."""
    for n in real_species(parts, record.year):
        fished = [
            year for f, year in zip(parts.fleets, record.fleets, strict=True) if n in f.species
        ]
        for year, tonnes in zip(fished, parts.real_landings(record.year)[n], strict=True):
            for region, real in enumerate(tonnes):
                landed = year.samples[n, region]
                dead = year.dead_samples[n, region]
                with_deaths = float(real * ratio(dead.total, landed.total, 1))
                year.samples[n, region] = landed.unsampled()._replace(total=float(real))
                year.dead_samples[n, region] = dead.unsampled()._replace(total=with_deaths)
