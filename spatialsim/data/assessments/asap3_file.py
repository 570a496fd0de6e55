"""The arrays of an ASAP3 .dat file, in the file's own order."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.tables.missing import filled_along_years, is_code_for_amount
from spatialsim.data.tables.numbers import numbers_by_line
from spatialsim.errors import InputError
from spatialsim.scenario.files.text import read_text

CHECK_VALUE = -23456
FIRST_COUNTS = 6
WHAT_IS_READ = "give an ASAP3 file, or a folder of tidy tables or of Lowestoft files"


class Asap3Dimensions(NamedTuple):
    first_year: int
    years: int
    ages: int
    fleets: int
    blocks: int
    surveys: int


class Asap3Biology(NamedTuple):
    """An ASAP3 file's biology. natural_mortality, maturity: [year, age]. weights: [matrix, year,
    age]. weight_pointers count from zero: each fleet's catch and discards, then all catch, all
    discards, SSB and 1 January."""

    natural_mortality: Array
    spawning_time: float
    maturity: Array
    weights: Array
    weight_pointers: Array


class Asap3Fleets(NamedTuple):
    """An ASAP3 file's fleets. blocks: [fleet, year]. block_tables: [block, age and then 6
    parameters, 4]. catch, discards: [fleet, year, age and then the total]."""

    blocks: Array
    block_kinds: Array
    block_tables: Array
    mean_f_ages: Array
    catch: Array
    discards: Array


class Asap3Index(NamedTuple):
    """One index. rows: [year, the year, total and CV, then the ages, then the sample size]."""

    unit: float
    composition_unit: float
    weight_pointer: float
    month: float
    linked_fleet: float
    selectivity_kind: float
    youngest: float
    oldest: float
    has_ages: float
    is_used: float
    selectivity_table: Array
    rows: Array


class Asap3File(NamedTuple):
    """All that an ASAP3 file holds. catch_cv, catch_sample_size: [year, fleet]. names: the fleets',
    and then the indices'."""

    counts: Asap3Dimensions
    biology: Asap3Biology
    fleets: Asap3Fleets
    indices: list[Asap3Index]
    catch_cv: Array
    catch_sample_size: Array
    names: list[str]


class Numbers:
    """The file's numbers in order. Comments vary, so only counts place them."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        self.path = path
        self._next = 0
        self._text = read_text(path).split("\n")
        version = re.search(r"ASAP\W*(?:VERSION\W*)?(\d)\b", " ".join(self._text[:3]).upper())
        if version and version[1] in "24":
            raise InputError(
                f"{path}: is an ASAP{version[1]} file, and only ASAP3 is read; "
                "save it as ASAP3, or give tidy tables"
            )
        if re.search(
            r"^#V\d\.\d\d|stock synthesis|#_(styr|nseas)", "\n".join(self._text[:30]), re.I | re.M
        ):
            raise InputError(
                f"{path}: is a Stock Synthesis file, which is not read; {WHAT_IS_READ}"
            )
        lines = [line.strip('"').partition("#")[0] for line in self._text]
        rows = numbers_by_line(path, lines, notes)
        self._words = [(line, word) for line, words in enumerate(rows, start=1) for word in words]

    def fail(self, remedy: str, offset: int = 0) -> InputError:
        line = self._words[min(self._start + offset, len(self._words) - 1)][0] if self._words else 1
        if self._start < FIRST_COUNTS:
            remedy += f". It may not be ASAP3 at all; {WHAT_IS_READ}"
        return InputError(f"{self.path}, line {line}: {remedy}")

    def take(self, what: str, *shape: int) -> Array:
        self._start = self._next
        self._what = what
        count = int(np.prod(shape))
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


def _weights(file: Numbers, shape: tuple[int, int, int], notes: list[str]) -> Array:
    """The weights at age [matrix, year, age]. An age that a matrix never has is the mean of the
    other matrices."""
    given = file.take("the weights at age", *shape)
    is_missing = is_code_for_amount(given, from_size=999) & (np.abs(given) > 2 * np.median(given))
    is_missing |= is_code_for_amount(given)
    file.require((given >= 0) | is_missing, "zero or more, or -999 if it is missing")
    file.require(~is_missing | ~is_missing.all(axis=(0, 1)), "known in some year")
    weights = np.array([filled_along_years(row) for row in np.where(is_missing, np.nan, given)])
    if is_missing.any():
        notes.append(f"{is_missing.sum()} weights at age are missing, and come from nearby years.")
    return np.where(np.isnan(weights), np.nanmean(weights, axis=0), weights)


def _counts(file: Numbers) -> Asap3Dimensions:
    years = int(file.whole("the number of years", 1, 1000))
    first_year = int(file.whole("the first year", -9999, 9999))
    ages = int(file.whole("the number of ages", 2, 200))
    fleets, blocks = map(int, file.whole("the numbers of fleets and blocks", 1, 1000, 2))
    surveys = int(file.whole("the number of indices", 0, 1000))
    return Asap3Dimensions(first_year, years, ages, fleets, blocks, surveys)


def _biology(file: Numbers, counts: Asap3Dimensions, notes: list[str]) -> Asap3Biology:
    mortality = file.measured("natural mortality", counts.years, counts.ages)
    file.take("the fecundity option")
    spawning = file.measured("the fraction of the year before spawning")
    file.require(spawning <= 1, "at most 1")
    maturity = file.measured("maturity", counts.years, counts.ages)
    matrices = int(file.whole("the number of weight matrices", 1, 1000))
    weights = _weights(file, (matrices, counts.years, counts.ages), notes)
    pointers = file.whole("the weight pointers", 1, matrices, 2 * counts.fleets + 4) - 1
    return Asap3Biology(mortality, float(spawning), maturity, weights, pointers)


def _fleets(file: Numbers, counts: Asap3Dimensions) -> Asap3Fleets:
    _, years, ages, fleets, blocks, _ = counts
    fleet_blocks = file.whole("the selectivity blocks", 1, blocks, fleets, years)
    kinds = file.whole("the selectivity types", 1, 3, blocks)
    tables = file.take("the fleets' selectivity tables", blocks, ages + 6, 4)
    file.take("the fleets' age ranges", 2, fleets)
    mean_f_ages = file.whole("the ages of Fbar", 1, ages, 2)
    file.take("the reporting options and release mortality", 2 + fleets)
    catch = file.take("the catch", fleets, years, ages + 1)
    discards = file.take("the discards", fleets, years, ages + 1)
    file.take("the proportions released", fleets, years, ages)
    return Asap3Fleets(fleet_blocks, kinds, tables, mean_f_ages, catch, discards)


def _indices(file: Numbers, counts: Asap3Dimensions) -> list[Asap3Index]:
    settings = [file.take("the indices' settings", counts.surveys) for _ in range(10)]
    tables = file.take("the indices' selectivity tables", counts.surveys, counts.ages + 6, 4)
    rows = file.take("the index data", counts.surveys, counts.years, counts.ages + 4)
    in_order = np.ones(rows.shape, bool)
    is_unused = (settings[-1] != 1)[:, None]
    in_order[..., 0] = (rows[..., 0] == counts.first_year + np.arange(counts.years)) | is_unused
    file.require(in_order, "the next year")
    return [Asap3Index(*survey_parts) for survey_parts in zip(*settings, tables, rows, strict=True)]


def _pass_the_last_settings(file: Numbers, counts: Asap3Dimensions) -> None:
    first_year, years, ages, fleets, _, surveys = counts
    file.take("the penalties", 4 * fleets + 4 * surveys + 7)
    file.take("the starting values", 1 + ages + fleets + surveys + 5)
    file.take("the projection switches", 1 + fleets)
    last = int(file.whole("the final projection year", -9999, 9999))
    file.take("the projections", max(last - first_year - years + 1, 0), 5)
    file.take("the MCMC and export settings", 9)
    file.require(file.take("the check value") == CHECK_VALUE, str(CHECK_VALUE))


def read_file(path: Path, notes: list[str]) -> Asap3File:
    file = Numbers(path, notes)
    counts = _counts(file)
    biology = _biology(file, counts, notes)
    fleets = _fleets(file, counts)
    indices = _indices(file, counts)
    phases = 8 + counts.years + counts.surveys + 2 * counts.fleets
    file.take("the phases, recruitment CVs and weights", phases)
    cv, _, size, _ = file.take("the catch CVs and sample sizes", 4, counts.years, counts.fleets)
    _pass_the_last_settings(file, counts)
    names = file.names()
    wanted = counts.fleets + counts.surveys
    if len(set(names)) != wanted or len(names) != wanted:
        names = [str(n + 1) for count in (counts.fleets, counts.surveys) for n in range(count)]
    return Asap3File(counts, biology, fleets, indices, cv, size, names)
