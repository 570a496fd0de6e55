"""FisheryData from ASAP3 .dat files, read as WHAM reads them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery import (
    Composition,
    FisheryData,
    GivenSelectivity,
    Series,
    Units,
    log_sd_from_cv,
)
from spatialsim.data.missing import filled_along_years, is_code_for_amount
from spatialsim.data.number_lines import numbers_by_line
from spatialsim.data.tidy import ONE_REGION
from spatialsim.errors import InputError
from spatialsim.scenario.text import read_text

CHECK_VALUE = -23456
TINY = 1e-15  # at or below this, a total, CV or sample size is a missing-value code
UNUSED = (
    "Read from the ASAP3 file but not used: the fecundity option; weights for total catch, "
    "discards and 1 January; penalties on selectivity, and its types, starting values and phases "
    'unless its form is "file"; the fleets\' age '
    "ranges; discards and release mortality; linked fleets; all other phases, weights, CVs of "
    "penalties and starting values; and the projection and MCMC settings."
)


class _Numbers:
    """The file's numbers in order. Comments vary, so only counts place them."""

    def __init__(self, path: Path) -> None:
        self.path, self._next = path, 0
        self._text = read_text(path).split("\n")
        version = re.search(r"ASAP\W*(?:VERSION\W*)?(\d)\b", " ".join(self._text[:3]).upper())
        if version and version[1] in "24":
            raise InputError(
                f"{path}: is an ASAP{version[1]} file, and only ASAP3 is read; "
                "save it as ASAP3, or give tidy tables"
            )
        rows = numbers_by_line([line.strip('"').partition("#")[0] for line in self._text])
        self._words = [(line, word) for line, words in enumerate(rows, start=1) for word in words]

    def fail(self, remedy: str, offset: int = 0) -> InputError:
        line = self._words[min(self._start + offset, len(self._words) - 1)][0] if self._words else 1
        return InputError(f"{self.path}, line {line}: {remedy}")

    def take(self, what: str, *shape: int) -> Array:
        self._start, self._what, count = self._next, what, int(np.prod(shape))
        words = self._words[self._start : self._start + count]
        self._next += count
        values = np.empty(len(words))
        for n, (_, word) in enumerate(words):
            try:
                values[n] = -999 if word.upper() in ("NA", "NAN") else float(word)
            except ValueError:
                raise self.fail(
                    f'"{word}" in {what} is not a number; comments start with #', n
                ) from None
        if len(words) < count:
            raise self.fail(f"the file ends within {what}; check that it is a whole ASAP3 file")
        self.require(np.isfinite(values), "a finite number")
        return values.reshape(shape)

    def require(self, good: Array, expected: str) -> None:
        """About the values last taken."""
        if not np.all(good):
            n = int(np.argmin(np.ravel(good)))
            raise self.fail(
                f"{self._words[self._start + n][1]} in {self._what} should be {expected}; "
                "if it looks right, a value above it is missing or extra",
                n,
            )

    def whole(self, what: str, low: int, high: int, *shape: int) -> Array:
        values = self.take(what, *shape)
        self.require(
            (values == values.round()) & (values >= low) & (values <= high),
            f"a whole number from {low} to {high}",
        )
        return values.astype(int)

    def measured(self, what: str, *shape: int) -> Array:
        values = self.take(what, *shape)
        self.require(values >= 0, "zero or more")
        return values

    def names(self) -> list[str]:
        """What follows the check value, bare or after `#$`."""
        lines = (line.strip(' \t,;"') for line in self._text[self._words[self._next - 1][0] :])
        return [
            line.removeprefix("#$").strip()
            for line in lines
            if line[:1] not in ("", "#") or line[:2] == "#$"
        ]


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


def _weights(file: _Numbers, shape: tuple[int, int, int], notes: list[str]) -> Array:
    """[matrix, year, age]. An age that a matrix never has is the mean of the other matrices."""
    given = file.take("the weights at age", *shape)
    is_missing = is_code_for_amount(given, from_size=999) & (np.abs(given) > 2 * np.median(given))
    is_missing |= is_code_for_amount(given)
    file.require((given >= 0) | is_missing, "zero or more, or -999 if it is missing")
    file.require(~is_missing | ~is_missing.all(axis=(0, 1)), "known in some year")
    weights = np.array([filled_along_years(own) for own in np.where(is_missing, np.nan, given)])
    if is_missing.any():
        notes.append(f"{is_missing.sum()} weights at age are missing, and come from nearby years.")
    return np.where(np.isnan(weights), np.nanmean(weights, axis=0), weights)


def _selectivity(kind: float, table: Array) -> GivenSelectivity | None:
    """From a table [age and then 6 parameters, 4] of starting values and phases."""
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


def read_asap3(path: Path) -> FisheryData:
    file, notes = _Numbers(path), [UNUSED]
    years = int(file.whole("the number of years", 1, 1000))
    first = int(file.whole("the first year", -9999, 9999))
    ages = int(file.whole("the number of ages", 2, 200))
    fleets, blocks = map(int, file.whole("the numbers of fleets and blocks", 1, 1000, 2))
    surveys = int(file.whole("the number of indices", 0, 1000))
    mortality = file.measured("natural mortality", years, ages)
    file.take("the fecundity option")
    spawning = file.measured("the fraction of the year before spawning")
    file.require(spawning <= 1, "at most 1")
    maturity = file.measured("maturity", years, ages)
    matrices = int(file.whole("the number of weight matrices", 1, 1000))
    weights = _weights(file, (matrices, years, ages), notes)
    pointers = file.whole("the weight pointers", 1, matrices, 2 * fleets + 4) - 1
    fleet_blocks = file.whole("the selectivity blocks", 1, blocks, fleets, years)
    block_kinds = file.whole("the selectivity types", 1, 3, blocks)
    block_tables = file.take("the fleets' selectivity tables", blocks, ages + 6, 4)
    file.take("the fleets' age ranges", 2, fleets)
    mean_f_ages = file.whole("the ages of Fbar", 1, ages, 2)
    file.take("the reporting options and release mortality", 2 + fleets)
    catch = file.take("the catch", fleets, years, ages + 1)
    discards = file.take("the discards", fleets, years, ages + 1)
    file.take("the proportions released", fleets, years, ages)

    rows = [file.take("the indices' settings", surveys) for _ in range(10)]
    units, composition_units, survey_weights, months = rows[:4]
    survey_kinds, youngest, oldest, has_ages, used = rows[5:]
    survey_tables = file.take("the indices' selectivity tables", surveys, ages + 6, 4)
    index = file.take("the index data", surveys, years, ages + 4)
    in_order = np.ones(index.shape, bool)
    in_order[..., 0] = (index[..., 0] == first + np.arange(years)) | (used != 1)[:, None]
    file.require(in_order, "the next year")
    file.take("the phases, recruitment CVs and weights", 8 + years + surveys + 2 * fleets)
    catch_cv, _, catch_size, _ = file.take("the catch CVs and sample sizes", 4, years, fleets)
    file.take("the penalties", 4 * fleets + 4 * surveys + 7)
    file.take("the starting values", 1 + ages + fleets + surveys + 5)
    file.take("the projection switches", 1 + fleets)
    last = int(file.whole("the final projection year", -9999, 9999))
    file.take("the projections", max(last - first - years + 1, 0), 5)
    file.take("the MCMC and export settings", 9)
    file.require(file.take("the check value") == CHECK_VALUE, str(CHECK_VALUE))

    names = file.names()
    if len(set(names)) != fleets + surveys or len(names) != fleets + surveys:
        names = [str(n + 1) for count in (fleets, surveys) for n in range(count)]
    selectivity = {
        f"block{n + 1}": _selectivity(block_kinds[n], block_tables[n]) for n in range(blocks)
    } | {
        f"survey.{name}": _selectivity(survey_kinds[n], survey_tables[n])
        for n, name in enumerate(names[fleets:])
    }
    if (discards[..., -1] > 0).any():
        notes.append(
            "The file has discards, which are not fitted; add them to the catch if they matter."
        )
    catches = [
        Series(
            names[n],
            ONE_REGION,
            *_catch(catch[n, :, -1], catch_cv[:, n]),
            weights[pointers[2 * n]],
            ages=_composition(catch[n, :, :-1], catch_size[:, n]),
        )
        for n in range(fleets)
    ]
    unit_names: dict[float, Units] = {1: "biomass", 2: "numbers"}
    indices = []
    for n, name in enumerate(names[fleets:]):
        if used[n] != 1:
            notes.append(f"Index {name} is switched off in the file.")
            continue
        allowed = {
            "unit": (units[n], 2),
            "composition unit": (composition_units[n], 2),
            "weight pointer": (survey_weights[n], matrices),
            "first age": (youngest[n], min(oldest[n], ages)),
            "last age": (oldest[n], ages),
        }
        for what, (value, highest) in allowed.items():
            if value not in range(1, int(highest) + 1):
                raise InputError(f"{path}: index {name} has {what} {value:g}; use 1 to {highest:g}")
        covered = (np.arange(1, ages + 1) >= youngest[n]) & (np.arange(1, ages + 1) <= oldest[n])
        indices.append(
            Series(
                name,
                ONE_REGION,
                *_total(index[n, :, 1], index[n, :, 2]),
                weights[int(survey_weights[n]) - 1],
                ages=_composition(
                    index[n, :, 3:-1] * covered, index[n, :, -1] * (has_ages[n] == 1)
                ),
                gear=name,
                units=unit_names[units[n]],
                composition_units=unit_names[composition_units[n]],
                timing=_timing(path, name, months[n], notes),
                age_range=(int(youngest[n]), int(oldest[n])),
            )
        )
    year_labels = first + np.arange(years)
    return FisheryData(
        years=year_labels,
        regions=(ONE_REGION,),
        fleets=tuple(catches),
        surveys=tuple(indices),
        natural_mortality=mortality[:, None],
        maturity=maturity[:, None],
        spawning_weight=weights[pointers[-2]][:, None],
        spawning_time=float(spawning),
        hints={
            "selectivity_blocks": {
                names[n]: dict(zip(year_labels.tolist(), fleet_blocks[n].tolist(), strict=True))
                for n in range(fleets)
            },
            "selectivity": selectivity,
            "mean_f_ages": tuple(mean_f_ages.tolist()),
        },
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
    first, notes = parts[0], [UNUSED]
    fleets: list[Series] = []
    surveys: list[Series] = []
    blocks, selectivity = {}, dict[str, GivenSelectivity | None]()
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
            blocks[f"{name} {region}"] = {year: before + own for year, own in by_year.items()}
        for label, given in part.hints["selectivity"].items():
            number = label.removeprefix("block")
            is_block = number != label
            selectivity[f"block{before + int(number)}" if is_block else f"{label} {region}"] = given
        for group, own in ((fleets, part.fleets), (surveys, part.surveys)):
            group += [
                replace(s, name=f"{s.name} {region}", region=region, gear=s.name) for s in own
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
