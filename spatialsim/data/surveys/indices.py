"""Tables by year and area that have no stations: an index, and the sizes of the landings."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.surveys.catches import by_length, raised, read_catch
from spatialsim.data.surveys.columns import SurveyReader
from spatialsim.data.tables.missing import is_code_for_amount
from spatialsim.data.tables.table import Table, column_key, read_table
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.seabed.survey_table import SurveyTable
from spatialsim.scenario.section import ALL

VALUES = "value", "index"
HOW = "An index needs the columns year, value and cv, and may have a region"
HOW_OF_SIZES = "Sizes need a year; and length_mm and count, or a column for each size"
SURELY_A_CODE = 99_999  # 9,999 may be a real amount
LARGEST_CV = 3  # anything larger is a percentage


class IndexTable(NamedTuple):
    """value, cv: [area, year], NaN for none."""

    areas: list[str]
    value: Array
    cv: Array
    notes: list[str]
    reading: str


class SizeTable(NamedTuple):
    """counts: [area, year, class], between `edges` (mm). sample_size: [area, year], or NaN."""

    areas: list[str]
    counts: Array
    edges: Array
    sample_size: Array
    notes: list[str]
    reading: str


def named_areas(table: Table, known: Sequence[str], is_wanted: Array) -> list[str]:
    """Each row's, as the scenario spells it. With no column, all rows are of the whole ground."""
    names = [ALL] * len(table)
    if table.first_of("region"):
        names = table.text(table.take("region", "the region"))
    spellings = {column_key(name): name for name in (ALL, *known)}
    names = [name if name in known else spellings.get(column_key(name), name) for name in names]
    for row in np.flatnonzero(is_wanted & ~np.isin(names, (ALL, *known))):
        remedy = f'the scenario has no region "{names[row]}"; {suggest(names[row], known)}'
        table.fail(int(row), "region", remedy)
    return names


class _Cells(NamedTuple):
    """Where each of the wanted `rows` belongs, as area × years + year."""

    areas: list[str]
    rows: Array
    cell: Array
    notes: list[str]


def _cells(
    table: Table, known: Sequence[str], years: Array, of_species: Array | None = None
) -> _Cells:
    """of_species: the rows to consider, if not all."""
    table.refuse_totals()
    year, span = table.integers(table.take("year", "the year")), f"{years[0]}-{years[-1]}"
    is_relevant = np.ones(len(table), bool) if of_species is None else of_species
    is_wanted, notes = np.isin(year, years) & is_relevant, []
    if not is_wanted.any():
        raise InputError(f"{table.path}: has no row in the history, {span}; correct its years")
    if outside := (is_relevant & ~is_wanted).sum():
        left = f"{outside:,} rows of {table.path.name}"
        notes.append(f"{left} are outside {span}, and were left out.")
    names = np.array(named_areas(table, known, is_wanted))[is_wanted]
    areas, area = np.unique(names, return_inverse=True)
    if ALL in areas and len(areas) > 1:
        raise InputError(
            f'{table.path}: has rows for "{ALL}" and for its parts, which would count twice; keep '
            "one kind"
        )
    cell = area * len(years) + year[is_wanted] - years[0]
    return _Cells(areas.tolist(), np.flatnonzero(is_wanted), cell, notes)


def _refuse_repeats(table: Table, rows: Array, keys: Array, what: str) -> None:
    first = np.unique(keys, axis=0, return_index=True)[1]
    for row in np.delete(rows, first):
        table.fail(int(row), "year", f"repeats {what}; keep one row for each")


def read_index(path: Path, known_areas: Sequence[str], years: Array) -> IndexTable:
    """A year may be absent, or have no value."""
    table = read_table(path, ["year"], VALUES, ["cv"], remedy=HOW)
    if all(map(table.first_of, VALUES)):
        raise InputError(f"{path}: has both {' and '.join(VALUES)}; keep one")
    areas, rows, cell, notes = _cells(table, known_areas, years)
    _refuse_repeats(table, rows, cell, "a year and region")
    column = table.take(table.first_of(*VALUES) or "", "the index")
    value = table.numbers(column, missing=True)
    cv = table.numbers(table.take("cv", "its CV"), missing=True)
    is_given = ~np.isnan(value) & ~is_code_for_amount(value, SURELY_A_CODE)
    is_given &= np.isin(np.arange(len(table)), rows)
    table.require((value > 0) | ~is_given, column, "is not above 0; write NA if it is not known")
    is_a_cv = (cv > 0) & (cv <= LARGEST_CV)
    table.require(is_a_cv | ~is_given, "cv", "is not a CV; give a fraction, such as 0.2 for 20%")
    if not is_given.any():
        raise InputError(f"{path}: has no value in the history's years; add some, or leave it out")
    if unknown := len(rows) - is_given.sum():
        notes.append(f"{unknown:,} rows of {path.name} have no value, and were left out.")
    found = np.full((2, len(areas) * len(years)), np.nan)
    found[:, cell] = np.where(is_given, [value, cv], np.nan)[:, rows]
    value, cv = found.reshape(2, len(areas), -1)
    return IndexTable(areas, value, cv, notes, table.reading())


def read_sizes(path: Path, regions: Sequence[str], years: Array, keys: SurveyTable) -> SizeTable:
    """Numbers or shares, in a long or a wide table as for a survey."""
    table = read_table(path, ["year"], remedy=HOW_OF_SIZES)
    for name in keys.ignore:
        table.ignore(name)
    reader = SurveyReader(table, keys)
    areas, rows, cell, notes = _cells(table, regions, years, reader.wanted_species())
    sample_size = np.full(len(areas) * len(years), np.nan)
    if table.first_of("sample_size"):
        given = table.numbers(table.take("sample_size", "the effective sample size"))
        table.require(given >= 0, "sample_size", "is negative; correct it")
        sample_size[cell] = given[rows]
    is_wanted = np.isin(np.arange(len(table)), rows)
    catch = read_catch(reader, is_wanted)
    catch = raised(catch, reader.raising_factors(has_catch=is_wanted & (catch.total > 0)))
    reader.left.refuse_units(reader.roles_with_units, is_stated=False)
    for row in rows[np.isnan(catch.total[rows])]:
        table.fail(
            int(row), catch.column or "year", "has no known count; give it, or delete the sample"
        )
    counts, edges = np.zeros((0, 0)), np.zeros(0)
    if catch.length is not None:
        _refuse_repeats(table, rows, np.c_[cell, catch.length[rows]], "a year, region and size")
        counts, edges = by_length(catch.length[rows], catch.total[rows], cell)
    elif catch.counts is not None and catch.edges is not None:
        _refuse_repeats(table, rows, cell, "a year and region")
        counts, edges = np.zeros((cell.max() + 1, catch.counts.shape[1])), catch.edges
        counts[cell] = np.nan_to_num(catch.counts[rows])
    if not counts.any():
        raise InputError(f"{path}: has no animals by size. {HOW_OF_SIZES}")
    if (share := 1 - counts.sum() / catch.total[rows].sum()) > 1e-9:
        notes.append(
            f"{share:.1%} of the animals in {path.name} have no length, and were left out."
        )
    counts = np.pad(counts, [(0, len(sample_size) - len(counts)), (0, 0)])
    return SizeTable(
        areas=areas,
        counts=counts.reshape(len(areas), len(years), -1),
        edges=edges,
        sample_size=sample_size.reshape(len(areas), -1),
        notes=[*notes, *reader.notes],
        reading=table.reading(),
    )
