"""Random effects that are given for the past, in place of drawn ones."""

from pathlib import Path

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.tables.table import read_table
from spatialsim.errors import InputError
from spatialsim.scenario.regional.model import Regional

Past = dict[tuple[str, str], Array]  # by process and name: [year, position], NaN if not given


def _varying(keys: Regional, flows: list[str]) -> dict[str, list[str]]:
    """The names that have effects, by process."""
    mortality = keys.mortality_variation
    return {
        "mortality": list(mortality)
        if isinstance(mortality, dict)
        else (["all"] if mortality else []),
        "covariate": list(keys.covariates),
        "catchability": [
            name for name, survey in keys.surveys.items() if survey.catchability_variation
        ],
        "fleet selectivity": [n for n, fleet in keys.fleets.items() if fleet.selectivity_variation],
        "survey selectivity": [
            n for n, survey in keys.surveys.items() if survey.selectivity_variation
        ],
        "movement": flows,
    }


def read_effects(path: Path, keys: Regional, flows: list[str], first_year: int, span: int) -> Past:
    table = read_table(path, ["process"], ["name"], ["year"], ["position"], ["value"])
    labels = list(zip(table.text("process"), table.text("name"), strict=True))
    varying = _varying(keys, flows)
    values = table.numbers("value")
    is_known = np.array([name in varying.get(process, []) for process, name in labels])
    table.require(
        is_known, "name", "has no such variation in the scenario; add it, or remove these"
    )
    years = table.integers("year") - first_year
    positions = table.integers("position") - 1
    table.require(years >= 0, "year", f"is before the first year, {first_year}; correct it")
    table.require((positions >= 0) & (positions < 200), "position", "should be from 1 to 200")
    past = {}
    for label in dict.fromkeys(labels):
        rows = np.array([effect_label == label for effect_label in labels]) & (years < span)
        past[label] = np.full((span, positions[rows].max(initial=0) + 1), np.nan)
        past[label][years[rows], positions[rows]] = values[rows]
    return past


def continued(drawn: Array, given: Array | None, correlation: float) -> Array:
    """An AR(1) series [year, position] that takes the given values, and goes on from them.

    Its gap from the drawn series decays at the correlation, which keeps the drawn innovations.
    """
    if given is None:
        return drawn
    if given.shape != drawn.shape:
        raise InputError(
            f"regional.effects: has {given.shape[1]} positions for an effect that has "
            f"{drawn.shape[1]}; correct the table, or the variation"
        )
    series = drawn.copy()
    gap = np.zeros(drawn.shape[1:])
    for year, known in enumerate(given):
        gap = np.where(np.isnan(known), correlation * gap, known - drawn[year])
        series[year] = np.where(np.isnan(known), drawn[year] + gap, known)
    return series
