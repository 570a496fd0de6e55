"""What the fit of a history takes as given, so that a scenario that changes it can be told."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.sampling.ground_map import ground_map
from spatialsim.seabed.sampling.parts import Parts
from spatialsim.seabed.sampling.survey import Survey

Given = dict[str, Array]

# The scenario's keys behind each, and what they are in words.
SOURCES = {
    "growth": ("species.{stock}.growth", "growth"),
    "band_shares": ("species.{stock}.deep_growth", "the depths at which growth changes"),
    "natural_mortality": ("species.{stock}.natural_mortality_per_year", "natural mortality"),
    "weight": ("species.{stock}.weight", "weight"),
    "settlement": ("species.{stock}.recruitment", "the recruits' size and season"),
    "crowding": ("species.{stock}.density_dependence", "crowding"),
    "survey_step": ("surveys.{gear}.month", "the survey's month"),
    "caught": ("surveys.{gear}.catches.{stock}", "the survey's efficiency and selectivity"),
    "landed": ("fleets", "the fleets' selectivity and season"),
    "killed": ("fleets", "the deaths that the fleets cause"),
    "power": ("fleets", "the fleets' targeting"),
    "open_shares": ("closures", "the ground that was open and in the fleets' reach"),
}
SHARE_TOLERANCE = 0.03  # shares of the ground differ a little from one mesh to another


def given_to_the_fit(parts: Parts, n: int, survey: Survey) -> Given:
    """For a species as the scenario has it, and the survey that made the tows."""
    species, ground, steps = parts.species[n], parts.ground, parts.keys.steps_per_year
    years = range(parts.years.first, parts.years.first_feedback)
    is_open = [
        calendar.open_ground(ground.areas, parts.keys.closures, "fishing", year, steps)
        for year in years
    ]
    fished, sizes = ground_map(parts, n, np.array(years), np.array(is_open)), slice(species.sizes)
    crowding = species.crowding and species.crowding.on_own_sizes(species.sizes)
    # The open share of each region, and of its east and its north, which say where that lies.
    where = (fished.centres - fished.centres.min(axis=0)) / np.ptp(fished.centres)
    views = np.column_stack([np.ones(len(where)), where]) * fished.area[:, None]
    open_shares = [
        fished.is_open[..., inside] @ views[inside] / fished.area[inside].sum()
        for inside in (fished.region == region for region in np.argsort(ground.regions))
    ]
    return {
        "growth": fished.growth,
        "band_shares": np.bincount(fished.band, fished.area) / fished.area.sum(),
        "natural_mortality": species.natural_mortality[sizes],
        "weight": species.weight[sizes],
        "settlement": species.settlement[:, sizes],
        "crowding": np.hstack(crowding or [0.0]),
        "survey_step": np.array(survey.step),
        "caught": np.array([survey.stated(year)[n, sizes] for year in years]),
        "landed": fished.landed,
        "killed": fished.killed,
        "power": np.array(fished.power),
        "open_shares": np.array(open_shares),
    }


def changes(fitted: Given, now: Given) -> list[str]:
    """The names of those that differ. An older fit may not have kept them all."""

    def is_same(name: str) -> bool:
        tolerance = SHARE_TOLERANCE if name.endswith("_shares") else 1e-12
        has_its_shape = np.shape(fitted[name]) == now[name].shape
        return has_its_shape and np.allclose(fitted[name], now[name], rtol=1e-6, atol=tolerance)

    return [name for name in now if name in fitted and not is_same(name)]


def in_words(name: str, stock: str, gear: str) -> tuple[str, str]:
    """Its key in the scenario, and what it is."""
    key, words = SOURCES[name]
    return f"seabed.{key.format(stock=stock, gear=gear)}", words
