"""What a fleet reports of its year's catch, and the samples that are taken from it."""

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.records import log_sd_from_cv
from spatialsim.seabed.fishery.fleet import SeabedFleet
from spatialsim.seabed.sampling.parts import SeabedParts
from spatialsim.seabed.sampling.record import FleetYear
from spatialsim.seabed.sampling.survey import SurveySample
from spatialsim.streams import Streams, mean_one_lognormal, sample_proportions


def sample_catch(
    parts: SeabedParts,
    fleet: SeabedFleet,
    fished: FleetYear,
    streams: Streams,
    year: int,
    is_sampled: bool,
) -> None:
    """Add the year's reports: of the landings, and of all that the gear killed. The two share
    their random numbers. Unless the catch `is_sampled`, the reports have only totals."""
    log_sd = float(log_sd_from_cv(fleet.keys.catch_cv))
    for n in fleet.species:
        species = parts.species[n]
        for place, region in enumerate(parts.ground.regions):
            random = streams("catch samples", fleet.name, species.name, region, year)
            error = mean_one_lognormal(random.standard_normal(1), log_sd)[0]
            entries = slice(species.ages + 1), n, slice(species.sizes), place
            state = random.bit_generator.state if is_sampled else None
            for samples, numbers, kg in (
                (fished.samples, fished.landed[entries], fished.landed_kg[entries[0], n, place]),
                (
                    fished.dead_samples,
                    fished.killed[entries],
                    fished.killed_kg[entries[0], n, place],
                ),
            ):
                report = SurveySample.of_total(float(error * kg.sum() / 1000), log_sd)
                if state:
                    random.bit_generator.state = state
                    report = _with_samples(report, numbers, kg, fleet, random)
                samples[n, place] = report


def _with_samples(
    report: SurveySample, numbers: Array, kg: Array, fleet: SeabedFleet, random: np.random.Generator
) -> SurveySample:
    """The report with its samples, from numbers [age from 0, size], and their kg [age from 0]."""
    keys = fleet.keys
    at_age = numbers[1:].sum(axis=1)
    return report._replace(
        weight=ratio(kg[1:], at_age),
        ages=sample_proportions(random, at_age, keys.ages_sampled),
        age_sample_size=keys.ages_sampled,
        sizes=sample_proportions(random, numbers.sum(axis=0), keys.sizes_sampled),
        size_sample_size=keys.sizes_sampled,
    )
