"""What the fit of a history takes as given, so that a scenario that changes it can be told."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.sampling.ground_map import ground_map
from spatialsim.seabed.sampling.parts import SeabedParts
from spatialsim.seabed.sampling.survey import SeabedSurvey

Given = dict[str, Array]

# The scenario's keys behind each, and what they are in words.
SOURCES = {
    "growth": ("species.{stock}.growth", "growth"),
    "band_shares": ("species.{stock}", "the places where growth or weight changes"),
    "natural_mortality": ("species.{stock}.natural_mortality_per_year", "natural mortality"),
    "weight": ("species.{stock}.weight", "weight"),
    "local_weight": ("species.{stock}.local_weight", "weight by place"),
    "weight_factor": ("species.{stock}.weight_factor", "weight by month and year"),
    "settlement": ("species.{stock}.recruitment", "the recruits' size and season"),
    "crowding": ("species.{stock}.density_dependence", "crowding"),
    "growth_slowing": ("species.{stock}.density_dependence", "crowding"),
    "survey_step": ("surveys.{gear}.month", "the survey's month"),
    "caught": ("surveys.{gear}.catches.{stock}", "the survey's efficiency and selectivity"),
    "landed": ("fleets", "the fleets' selectivity and season"),
    "killed": ("fleets", "the deaths that the fleets cause"),
    "power": ("fleets", "the fleets' targeting"),
    "open_shares": ("closures", "the ground that was open and in the fleets' reach"),
}
SHARE_TOLERANCE = 0.03  # shares of the ground differ a little from one mesh to another


def given_to_the_fit(
    parts: SeabedParts, n: int, towing: list[SeabedSurvey], others: list[SeabedSurvey]
) -> Given:
    """What the fit takes as given, for a species as the scenario has it, and the surveys that made
    its stations and its other data. The names of all values but those of the first with stations
    end with a colon and its name."""
    species = parts.species[n]
    ground = parts.ground
    steps = parts.keys.steps_per_year
    years = range(parts.years.first, parts.years.first_feedback)
    is_open = [
        calendar.open_ground(ground.areas, parts.keys.closures, "fishing", year, steps)
        for year in years
    ]
    fished = ground_map(parts, n, np.array(years), np.array(is_open))
    sizes = slice(species.sizes)
    crowding = species.crowding and species.crowding.on_own_sizes(species.sizes)
    # The open share of each region, and of its east and its north, which say where that lies.
    where = (fished.centres - fished.centres.min(axis=0)) / np.ptp(fished.centres)
    views = np.column_stack([np.ones(len(where)), where]) * fished.area[:, None]
    open_shares = [
        fished.is_open[..., inside] @ views[inside] / fished.area[inside].sum()
        for inside in (fished.region == region for region in np.argsort(ground.regions))
    ]
    of_surveys = {}
    for survey in (*towing, *others):
        whose = "" if survey in towing[:1] else f":{survey.name}"
        of_surveys[f"survey_step{whose}"] = np.array(survey.step)
        of_surveys[f"caught{whose}"] = survey.stated_in(np.array(years), n)
    assert fished.weight is not None and fished.weight_factor is not None
    return {
        "growth": species.growth[:, sizes, sizes],
        "band_shares": np.bincount(fished.band, fished.area) / fished.area.sum(),
        "natural_mortality": species.natural_mortality[sizes],
        "weight": species.weight[sizes],
        "local_weight": fished.weight,
        "weight_factor": fished.weight_factor,
        "settlement": species.settlement[:, sizes],
        "crowding": np.hstack(crowding[:-1] if crowding else [0.0]),
        "growth_slowing": np.array(crowding.growth_slowing if crowding else 0.0),
        **of_surveys,
        "landed": fished.landed,
        "killed": fished.killed,
        "power": np.array(fished.power),
        "open_shares": np.array(open_shares),
    }


def changes(fitted: Given, now: Given) -> list[str]:
    """The names of those that differ. An older fit may not have kept them all, and knew nothing of
    weights that vary or of growth that slows."""
    fitted = {
        "local_weight": np.broadcast_to(now["weight"], now["local_weight"].shape),
        "weight_factor": np.ones(now["weight_factor"].shape),
        "growth_slowing": np.zeros(()),
    } | fitted

    def is_same(name: str) -> bool:
        tolerance = SHARE_TOLERANCE if name.endswith("_shares") else 1e-12
        has_its_shape = np.shape(fitted[name]) == now[name].shape
        return has_its_shape and np.allclose(fitted[name], now[name], rtol=1e-6, atol=tolerance)

    return [name for name in now if name in fitted and not is_same(name)]


def in_words(name: str, stock: str, gear: str) -> tuple[str, str]:
    """An assumption's key in the scenario, and what it is."""
    kind, _, other_gear = name.partition(":")
    key, words = SOURCES[kind]
    return f"seabed.{key.format(stock=stock, gear=other_gear or gear)}", words


def other_gears(given: Given) -> list[str]:
    """The surveys after the first whose gear a fit took as given."""
    return [name.removeprefix("caught:") for name in given if name.startswith("caught:")]
