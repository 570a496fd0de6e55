"""The two kinds of Lowestoft (ICES) file: a table by year and age, and the surveys."""

import re
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.tables.missing import is_code_for_amount
from spatialsim.data.tables.numbers import MISSING, numbers_by_line
from spatialsim.errors import InputError
from spatialsim.scenario.files.text import read_text

# The fifth line says which of years and ages the values differ by.
BY_YEAR_AND_AGE = {1: (True, True), 2: (False, True), 3: (False, False), 5: (True, False)}


class ByAge(NamedTuple):
    """One file's table by year and age. values: [year, age], NaN where missing."""

    path: Path
    years: Array
    ages: Array
    values: Array


class TuningSeries(NamedTuple):
    """A survey: its numbers per unit of effort, and the middle of its season. Ages under zero mark
    an index of spawning biomass."""

    name: str
    timing: float
    numbers: ByAge


class _Lines:
    """A file's lines after the title that are not blank."""

    def __init__(self, path: Path, notes: list[str]) -> None:
        self.path = path
        self._notes = notes
        texts = read_text(path).split("\n")
        lines = zip(
            range(1, len(texts) + 1), texts, numbers_by_line(path, texts, notes), strict=True
        )
        self.left = [line for line in lines if line[2]]
        if texts[0].strip(' \t,;"'):
            del self.left[0]
        self._line = 1

    def fail(self, remedy: str) -> InputError:
        return InputError(f"{self.path}, line {self._line}: {remedy}")

    def next(self, what: str) -> tuple[str, list[str]]:
        if not self.left:
            raise self.fail(f"the file ends before {what}; check its years and ages")
        self._line, text, words = self.left.pop(0)
        return text, words

    def numbers(self, what: str, count: int, exactly: bool = False) -> Array:
        """A line's first numbers. Words after them are a comment."""
        values = []
        for word in self.next(what)[1]:
            if not (word.casefold() in MISSING or re.fullmatch(r"[-+.\d][-+.\deE]*", word)):
                break
            try:
                values.append(np.nan if word.casefold() in MISSING else float(word))
            except ValueError:
                raise self.fail(f'"{word}" in {what} is not a number; correct it') from None
        if len(values) < count:
            raise self.fail(f"has {len(values)} numbers, and needs {count} for {what}; correct it")
        note = f"{self.path.name}: numbers past the last age of its header were not used."
        if exactly and len(values) > count and note not in self._notes:
            self._notes.append(note)
        return np.array(values[:count])

    def span(self, what: str) -> Array:
        first, last = self.numbers(f"the first and last {what}", 2)
        if not (0 <= last - first < 1000 and last < 10_000 and first % 1 == last % 1 == 0):
            raise self.fail(f"should be the first and last {what}; correct it")
        return np.arange(int(first), int(last) + 1)

    def rows(self, count: int, width: int) -> Array:
        """A row too long for one line may go on in the next ones. Negative values are missing."""
        while self.left and 0 < len(self.left[0][2]) < width and self._wraps(count, width):
            for row in range(count):
                while len(self.left[row][2]) < width:
                    self.left[row][2].extend(self.left.pop(row + 1)[2])
        values = np.array([self.numbers("a row", width, exactly=True) for _ in range(count)])
        return np.where((values < 0) | is_code_for_amount(values, np.inf), np.nan, values)

    def _wraps(self, count: int, width: int) -> bool:
        ends = np.cumsum([len(words) for *_, words in self.left])
        return bool(np.isin(width * np.arange(1, count + 1), ends).all())


def type_code(path: Path) -> float:
    """The last code of the second line, which says what a file holds."""
    lines = _Lines(path, [])
    words = lines.next("the codes")[1]
    codes = list(takewhile(str.isdecimal, words[:2]))
    if not codes:
        raise lines.fail("should be the file's codes; correct it")
    return int(codes[-1])


def read_by_age(path: Path, notes: list[str]) -> ByAge:
    lines = _Lines(path, notes)
    lines.next("the sex and data codes")
    years = lines.span("year")
    ages = lines.span("age")
    (form,) = lines.numbers("the form of the data", 1)
    if form not in BY_YEAR_AND_AGE:
        raise lines.fail("should be 1 (a table), 2 (by age), 3 (one value) or 5 (by year)")
    by_year, by_age = BY_YEAR_AND_AGE[int(form)]
    if by_year and not by_age and lines.left and len(lines.left[0][2]) == len(years):
        values = lines.rows(1, len(years)).T
    else:
        values = lines.rows(len(years) if by_year else 1, len(ages) if by_age else 1)
    if lines.left:
        notes.append(f"{path.name}: lines from {lines.left[0][0]} on are past its header's years.")
    return ByAge(path, years, ages, np.broadcast_to(values, (len(years), len(ages))).copy())


def read_tuning(path: Path, notes: list[str]) -> list[TuningSeries]:
    """The count on the second line is often wrong, so surveys are read until the file ends."""
    lines = _Lines(path, notes)
    found = list[TuningSeries]()
    lines.next("the number of surveys")
    while lines.left:
        name = " ".join(lines.next("a name")[0].strip(' \t,;"').split())
        name += f" {len(found) + 1}" if any(name == other.name for other in found) else ""
        years = lines.span(f"year of {name}")
        season = lines.numbers("the sex, effort and season", 4)
        if not 0 <= season[2] <= season[3] <= 1:
            raise lines.fail("should end with a start and an end, as fractions of the year")
        ages = lines.span(f"age of {name}")
        rows = lines.rows(len(years), 1 + len(ages))
        effort = np.where(rows[:, :1] > 0, rows[:, :1], np.nan)
        numbers = ByAge(path, years, ages, rows[:, 1:] / effort)
        found.append(TuningSeries(name, float(season[2:].mean()), numbers))
    return found
