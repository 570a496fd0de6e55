"""A table of values at points, perhaps by year, month or date; or one series for all the ground."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.positions import position_names, table_positions
from spatialsim.data.places.rasters import Raster
from spatialsim.data.places.time_axes import CalendarYears
from spatialsim.data.tables.columns import DEPTH, Role, mapped_column
from spatialsim.data.tables.options import Options
from spatialsim.data.tables.reader import OFTEN, YEAR, TableReader, numbered
from spatialsim.data.tables.rows import read_sheets
from spatialsim.data.tables.table import require_columns, table_in
from spatialsim.scenario.seabed.climate import YearlySurface

WHEN = Role("year", YEAR.names, vague=("date", "time"))
MONTH = Role("month", names=("month",))


def open_points(path: Path, keys: YearlySurface, options: Options) -> TableReader:
    expected = [[keys.value_column]] if keys.value_column else position_names(keys.columns)
    table = table_in(path, read_sheets(path), *expected)
    table.options = options
    reader = TableReader(table, keys)
    reader.drop_rows(keys.keep)
    return reader


def _value_column(reader: TableReader, name: str | None, is_depth: bool) -> str:
    table = reader.table
    column = mapped_column(table, "the value", name) if name else None
    if is_depth:
        column = (
            column or reader.mapped.get("depth") or table.first_of("depth") or reader.find(DEPTH)
        )
    return column or reader.only_numbers("value")


def _months(reader: TableReader, when: str) -> Array:
    """Each row's, or zero."""
    table = reader.table
    if column := reader.find(MONTH):
        if table.has_numbers(column):
            months = table.integers(column)
        else:
            names = [cell[:3] for cell in table.cells(column)]
            months = pd.to_datetime(names, format="%b", errors="coerce").month.to_numpy()
        table.require((months >= 1) & (months <= 12), column, "is no month; write 1 to 12")
        table.take(column, "the month")
        return np.asarray(months, int)
    cells = table.cells(when)
    if table.has_numbers(when) and all(len(cell.partition(".")[0]) < 8 for cell in cells):
        return np.zeros(len(table), int)
    dates = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=True)
    return np.zeros(len(table), int) if dates.isna().any() else np.asarray(dates.month, int)


def _average_repeats(reader: TableReader, identity: Array, values: Array, is_depth: bool) -> None:
    """Say so, or ask, if rows of one place and time have different values."""
    is_known = ~np.isnan(values)
    count = len(set(numbered(identity, values)[is_known])) - len(set(identity[is_known]))
    if count > OFTEN * len(values) and not is_depth:

        def roles(key: str) -> str:
            return f"To average over it, give {reader.options.ignore(*reader.keys.ignore, key)}"

        count = len(reader.repeats(identity, is_known, "a place and time", roles))
    if count:
        reader.warn(f"{count:,} rows repeat a place and time with another value, and were averaged")


def read_points(
    reader: TableReader,
    keys: YearlySurface,
    plane: Plane,
    *,
    is_depth: bool,
    by_year: bool,
    is_code: Callable[[Array], Array],
) -> Raster:
    """Read a table of values at points. One series for the whole ground has no points."""
    table = reader.table
    axes = position_names(keys.columns)
    when = reader.find(WHEN) if by_year else None
    points = np.zeros((len(table), 2))
    crs = plane.crs
    if has_places := not when or any(table.first_of(*names) for names in axes):
        remedy = f"Name the position with {reader.options.column('lon')}, and lat; or x and y"
        require_columns(table, *axes, remedy=remedy)
        points, crs = table_positions(
            table, plane.given, mapped=reader.mapped, unit=keys.units.position
        )
    point = numbered(points)
    year = month = np.zeros(len(table), int)
    identity = point
    if when:
        year = reader.years(when)
        month = _months(reader, when)
        identity = numbered(point, table.labels(when), month)
        is_monthly = numbered(point, year, month).max() >= 1.5 * (numbered(point, year).max() + 1)
        month = month * (is_monthly or bool(keys.months))
    column = table.take(_value_column(reader, keys.value_column, is_depth), "the value")
    values = table.numbers(column, missing=True)
    is_coded = is_code(values)
    if is_coded.any():
        reader.notes.append(f"{values[is_coded][0]:g} is taken as a code for a missing value.")
    values[is_coded] = np.nan
    unit = table.units.get(column, "")
    if is_depth:
        factor, unit = reader.units(DEPTH, column)
        values = values * factor
        table.take(column, f"depth ({unit})")
    _average_repeats(reader, identity, values, is_depth)

    steps, step = np.unique(np.column_stack([year, month]), axis=0, return_inverse=True)
    sums = np.zeros((2, point.max() + 1, len(steps)))
    np.add.at(sums[0], (point, step.ravel()), np.nan_to_num(values))
    np.add.at(sums[1], (point, step.ravel()), ~np.isnan(values))
    means = ratio(sums[0], sums[1])
    years = CalendarYears.of(table.path, steps[:, 0], steps[:, 1], keys.months) if when else None
    if years:
        means = np.column_stack([means[:, some].mean(axis=1) for some in years.steps.values()])
    first = np.unique(point, return_index=True)[1] if has_places else np.zeros(0, int)
    return Raster(
        points[first], means, crs, table.header(column), "m" if is_depth else unit, years=years
    )
