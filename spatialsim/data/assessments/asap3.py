"""FisheryData from ASAP3 .dat files, read as WHAM reads them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.assessments.asap3_file import Asap3File, Asap3Index, read_file
from spatialsim.data.assessments.tidy import ONE_REGION
from spatialsim.data.fishery.records import (
    Composition,
    DataSeries,
    FisheryData,
    GivenSelectivity,
    Units,
    log_sd_from_cv,
)
from spatialsim.errors import InputError

TINY = 1e-15  # at or below this, a total, CV or sample size is a missing-value code
UNITS: dict[float, Units] = {1: "biomass", 2: "numbers"}
UNUSED = (
    "Read from the ASAP3 file but not used: the fecundity option; weights for total catch, "
    "discards and 1 January; penalties on selectivity, and its types, starting values and phases "
    'unless its form is "file"; the fleets\' age '
    "ranges; discards and release mortality; linked fleets; all other phases, weights, CVs of "
    "penalties and starting values; and the projection and MCMC settings."
)


def _composition(counts: Array, size: Array) -> Composition:
    counts = np.maximum(counts, 0)
    usable = (size > TINY) & ((counts > 0).sum(axis=1) >= 2)
    proportions = ratio(counts, usable[:, None] * counts.sum(axis=1, keepdims=True))
    return Composition(proportions, np.where(usable, size, np.nan))


def _total(values: Array, cv: Array) -> tuple[Array, Array]:
    return np.where(values > TINY, values, np.nan), log_sd_from_cv(np.where(cv > TINY, cv, 100))


def _catch(values: Array, cv: Array) -> tuple[Array, Array]:
    """A catch of zero is a year with no fishing. One below zero is unknown."""
    total, log_sd = _total(values, cv)
    return np.where(np.abs(values) <= TINY, 0, total), log_sd


def _selectivity(kind: float, table: Array) -> GivenSelectivity | None:
    """A selectivity block, from a table [age and then 6 parameters, 4] of starting values and
    phases."""
    forms = {1: ("by-age", slice(-6)), 2: ("logistic", slice(-6, -4))}
    forms[3] = "double-logistic", slice(-4, None)
    if kind not in forms:
        return None
    form, rows = forms[int(kind)]
    return GivenSelectivity(form, start=table[rows, 0], is_fixed=table[rows, 1] <= 0)


def _timing(path: Path, name: str, month: float, notes: list[str]) -> float:
    """The fraction of the year before an index."""
    if month == -1:
        notes.append(f"Index {name} averages over the year (month -1); it is taken at mid-year.")
        return 0.5
    if not 0 <= month <= 13:
        raise InputError(f"{path}: index {name} has month {month:g}; use 1 to 12")
    if month < 1:
        notes.append(f"Index {name} has month {month:g}; it is taken at the start of the year.")
    return max(float(month) - 1, 0) / 12


def _fleet(file: Asap3File, n: int) -> DataSeries:
    catch = file.fleets.catch[n]
    biology = file.biology
    total, log_sd = _catch(catch[:, -1], file.catch_cv[:, n])
    return DataSeries(
        name=file.names[n],
        region=ONE_REGION,
        total=total,
        log_sd=log_sd,
        weight=biology.weights[biology.weight_pointers[2 * n]],
        ages=_composition(catch[:, :-1], file.catch_sample_size[:, n]),
    )


def _survey(
    path: Path, name: str, index: Asap3Index, weights: Array, notes: list[str]
) -> DataSeries:
    matrices, _, age_count = weights.shape
    allowed = {
        "unit": (index.unit, 2),
        "composition unit": (index.composition_unit, 2),
        "weight pointer": (index.weight_pointer, matrices),
        "first age": (index.youngest, min(index.oldest, age_count)),
        "last age": (index.oldest, age_count),
    }
    for what, (value, highest) in allowed.items():
        if value not in range(1, int(highest) + 1):
            raise InputError(f"{path}: index {name} has {what} {value:g}; use 1 to {highest:g}")
    ages = np.arange(1, age_count + 1)
    rows = index.rows
    covered = (ages >= index.youngest) & (ages <= index.oldest)
    total, log_sd = _total(rows[:, 1], rows[:, 2])
    return DataSeries(
        name=name,
        region=ONE_REGION,
        total=total,
        log_sd=log_sd,
        weight=weights[int(index.weight_pointer) - 1],
        ages=_composition(rows[:, 3:-1] * covered, rows[:, -1] * (index.has_ages == 1)),
        gear=name,
        units=UNITS[index.unit],
        composition_units=UNITS[index.composition_unit],
        timing=_timing(path, name, index.month, notes),
        age_range=(int(index.youngest), int(index.oldest)),
    )


def _hints(file: Asap3File, years: Array) -> dict[str, Any]:
    fleets = file.fleets
    fleet_count = file.counts.fleets
    selectivity = {
        f"block{n + 1}": _selectivity(kind, fleets.block_tables[n])
        for n, kind in enumerate(fleets.block_kinds)
    }
    for name, index in zip(file.names[fleet_count:], file.indices, strict=True):
        selectivity[f"survey.{name}"] = _selectivity(
            index.selectivity_kind, index.selectivity_table
        )
    return {
        "selectivity_blocks": {
            name: dict(zip(years.tolist(), blocks.tolist(), strict=True))
            for name, blocks in zip(file.names[:fleet_count], fleets.blocks, strict=True)
        },
        "selectivity": selectivity,
        "mean_f_ages": tuple(fleets.mean_f_ages.tolist()),
    }


def read_asap3(path: Path) -> FisheryData:
    notes = [UNUSED]
    file = read_file(path, notes)
    counts = file.counts
    biology = file.biology
    if (file.fleets.discards[..., -1] > 0).any():
        notes.append(
            "The file has discards, which are not fitted; add them to the catch if they matter."
        )
    surveys = []
    for name, index in zip(file.names[counts.fleets :], file.indices, strict=True):
        if index.is_used == 1:
            surveys.append(_survey(path, name, index, biology.weights, notes))
        else:
            notes.append(f"Index {name} is switched off in the file.")
    years = counts.first_year + np.arange(counts.years)
    return FisheryData(
        years=years,
        regions=(ONE_REGION,),
        fleets=tuple(_fleet(file, n) for n in range(counts.fleets)),
        surveys=tuple(surveys),
        natural_mortality=biology.natural_mortality[:, None],
        maturity=biology.maturity[:, None],
        spawning_weight=biology.weights[biology.weight_pointers[-2]][:, None],
        spawning_time=biology.spawning_time,
        hints=_hints(file, years),
        notes=tuple(notes),
    )


def read_asap3_regions(paths: Sequence[Path]) -> FisheryData:
    """One file for each region, which takes the file's name. So does the end of each series'
    name, and blocks are numbered on from file to file."""
    parts = [read_asap3(path) for path in paths]
    namings = [[path.stem for path in paths], [path.resolve().parent.name for path in paths]]
    regions = next((names for names in namings if len(set(names)) == len(paths)), None)
    if regions is None:
        raise InputError(f"{paths[-1]}: another file has its name; give each region its own")
    first = parts[0]
    notes = [UNUSED]
    fleets: list[DataSeries] = []
    surveys: list[DataSeries] = []
    blocks = {}
    selectivity = dict[str, GivenSelectivity | None]()
    for path, region, part in zip(paths, regions, parts, strict=True):
        if part.age_count != first.age_count or not np.array_equal(part.years, first.years):
            raise InputError(
                f"{path}: has {part.age_count} ages in {part.years[0]}-{part.years[-1]}, and "
                f"{paths[0].name} has {first.age_count} in {first.years[0]}-{first.years[-1]}; "
                "give every region the same"
            )
        notes += [f"{region}: {note}" for note in part.notes[1:]]
        if part.spawning_time != first.spawning_time:
            notes.append(f"{region}: spawning is taken to be when it is in {regions[0]}.")
        before = sum(label.startswith("block") for label in selectivity)
        for name, by_year in part.hints["selectivity_blocks"].items():
            blocks[f"{name} {region}"] = {
                year: before + of_year for year, of_year in by_year.items()
            }
        for label, given in part.hints["selectivity"].items():
            number = label.removeprefix("block")
            is_block = number != label
            selectivity[f"block{before + int(number)}" if is_block else f"{label} {region}"] = given
        for group, added in ((fleets, part.fleets), (surveys, part.surveys)):
            group += [
                replace(s, name=f"{s.name} {region}", region=region, gear=s.name) for s in added
            ]
    biology: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=1)
        for name in ("natural_mortality", "maturity", "spawning_weight")
    }
    return replace(
        first,
        regions=tuple(regions),
        fleets=tuple(fleets),
        surveys=tuple(surveys),
        hints={**first.hints, "selectivity_blocks": blocks, "selectivity": selectivity},
        notes=tuple(notes),
        **biology,
    )
