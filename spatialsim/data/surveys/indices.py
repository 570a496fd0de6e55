"""A table of an index by year and area, with its errors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.surveys.yearly import SURELY_A_CODE, YearlyTable
from spatialsim.data.tables.columns import SHARE_IN, Role
from spatialsim.data.tables.missing import is_code_for_amount
from spatialsim.data.tables.options import IN_A_SCENARIO
from spatialsim.scenario.files.finding import Reading
from spatialsim.scenario.seabed.tables import IndexKeys

VALUE = Role("value", names=("value", "index"))
CV = Role("cv", names=("cv",), units=SHARE_IN)
STANDARD_ERROR = Role("standard_error", names=("standard_error", "se", "std_error", "stderr"))
THOUSANDS_IN = {"thousands": 1, "animals": 0.001, "millions": 1000}
LARGEST_CV = 3  # anything larger is a percentage
CV_OF_A_ZERO = 1.0


class IndexTable(NamedTuple):
    """An index by area and year. value, cv: [area, year], NaN for none."""

    areas: list[str]
    value: Array
    cv: Array
    notes: list[str]
    reading: Reading


def _error_column(reader: YearlyTable, one_cv: float | None) -> tuple[Role, str | None]:
    roles = sorted((CV, STANDARD_ERROR), key=lambda role: role.name not in reader.mapped)
    for role in () if one_cv else roles:
        if column := reader.find(role):
            return role, column
    if not one_cv:
        raise reader.stop(
            f"has no column cv or standard_error. Name one with {reader.options.column('cv')}, or "
            "give every year the same, as in cv = 0.3"
        )
    return CV, None


def _values(reader: YearlyTable, role: Role, is_absolute: bool) -> tuple[str, Array, Array]:
    """The index's column, its values as they are written, and the factors of their units."""
    table = reader.table
    column = reader.find(role) or reader.only_numbers(role.name)
    written = table.numbers(column, missing=True)
    written[is_code_for_amount(written, SURELY_A_CODE) | ~reader.is_wanted] = np.nan
    table.require(~(written < 0), column, "is negative; write NA if it is not known")
    if not is_absolute:
        table.units.pop(column, None)
    factor, unit = reader.units(role, column) if role.units else (1, "")
    if not is_absolute and role.name in reader.assumed:
        del reader.assumed[role.name]
        unit = ""
    table.take(column, f"the index ({unit})" if unit else "the index")
    return column, written, np.broadcast_to(factor, written.shape)


def read_index(
    path: Path,
    known_areas: Sequence[str],
    years: Array,
    keys: IndexKeys | None = None,
    *,
    units: Mapping[str, float] | None = None,
    is_absolute: bool = False,
) -> IndexTable:
    """A year may be absent, or have no value. units: factors to the first of them, in which the
    values are given. is_absolute: whether their level matters, and not just their trend."""
    keys = keys or IndexKeys()
    role = replace(VALUE, units=units or {})
    reader = YearlyTable(path, keys, IN_A_SCENARIO, amount=role, areas=known_areas, history=years)
    table = reader.table
    areas, cell = reader.cells(np.ones(len(table), bool))
    error_role, error_column = _error_column(reader, keys.cv)
    cv = np.full(len(table), keys.cv or np.nan)
    if error_column:
        cv = table.numbers(table.take(error_column, f"its {error_role.name}"), missing=True)
    column, written, factors = _values(reader, role, is_absolute)
    reader.refuse_repeats(cell, "a year and region", can_add=False)
    if not (written > 0).any():
        raise reader.stop("has no value in the history's years; add some, or leave it out")
    if error_role is STANDARD_ERROR:
        cv = cv / np.where(written > 0, written, np.nan)
    elif error_column:
        cv = cv * SHARE_IN[keys.units.cv or CV.split(error_column)[1] or "fraction"]
    in_percent = reader.options.units({"cv": "percent"})
    remedy = f"gives no CV from 0 to {LARGEST_CV}; give a fraction, such as 0.2, or {in_percent}"
    table.require(((cv > 0) & (cv <= LARGEST_CV)) | ~(written > 0), error_column or column, remedy)
    if unknown := (reader.is_wanted & np.isnan(written)).sum():
        reader.notes.append(f"{unknown:,} rows of {path.name} have no value, and were left out.")

    rows = ~np.isnan(written)
    found = np.full((2, len(areas) * len(years)), np.nan)
    found[:, cell[rows]] = (written * factors)[rows], cv[rows]
    values, cvs = found.reshape(2, len(areas), -1)
    if zeros := (values == 0).sum():
        least = np.where(values > 0, values, np.nanmax(values)).min(axis=1, keepdims=True)
        cvs = np.where(values == 0, CV_OF_A_ZERO, cvs)
        values = np.where(values == 0, least / 2, values)
        reader.warn(
            f"{zeros:,} values are zero. Each is taken as half of its area's least other value, "
            f"with a CV of {CV_OF_A_ZERO:g}. If nothing was measured then, write NA"
        )
    row = int(np.argmax(written > 0))
    worked = (
        f"For example, row {table.lines[row]}: {written[row] * factors[row]:,.6g} for "
        f'"{reader.area[row]}" in {reader.year[row]}, with a CV of {cv[row]:.2g}. The plain mean '
        "is "
        f"{np.nanmean(values):,.4g}."
    )
    return IndexTable(areas, values, cvs, reader.notes, reader.reading(worked, "region or year"))
