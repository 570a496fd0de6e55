"""Longitudes and latitudes as people write them: in degrees, or with minutes and seconds."""

import re
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.tables.columns import joined
from spatialsim.data.tables.missing import is_code
from spatialsim.data.tables.numbers import MISSING, is_numeric
from spatialsim.data.tables.table import Table

PACKED = ("ddmm", "dddmm", "dm")  # endings of names for 4430.5, which is 44° 30.5'
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_GAP = "[-\\s:°º˚d'\u2032\u2019\u00b4\"\u2033\u201d]"
_ANGLE = re.compile(
    rf"([NSEW])?\s*([-+\u2212])?{_NUMBER}(?:{_GAP}+{_NUMBER})?(?:{_GAP}+{_NUMBER})?{_GAP}*([NSEW])?",
    re.IGNORECASE,
)


class Angles(NamedTuple):
    """Degrees east or north, with NaN where missing; the columns that gave them; and their form."""

    values: Array
    columns: list[str]
    form: str


def _written(table: Table, column: str, row: int, hemispheres: str) -> float:
    cell = table.columns[column][row]
    if cell.casefold() in MISSING:
        return np.nan
    if match := _ANGLE.fullmatch(cell):
        before, sign, *parts, after = match.groups()
        whole, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
        side = (before or after or "").upper()
        if max(minutes, seconds) < 60 and side in hemispheres and not (parts[1] and whole % 1):
            is_negative = side in ("S", "W") or "-" in (sign, cell[-1]) or sign == "\u2212"
            return (whole + minutes / 60 + seconds / 3600) * (-1 if is_negative else 1)
    table.fail(row, column, f'"{cell}" is not in degrees; write 44.5, or 44 30.0 {hemispheres[0]}')


def _looks_packed(values: Array, highest: float) -> bool:
    size = np.abs(values[~np.isnan(values)])
    return bool(len(size) and 360 < size.max() <= 100 * highest and (size % 100 < 60).all())


def read_degrees(table: Table, column: str, axis: str, unit: str | None) -> Angles:
    """`axis` is "lon" or "lat". `unit` may insist on "degrees" or "ddmm"."""
    hemispheres = "EW" if axis == "lon" else "NS"
    form = "degrees"
    used = [column]
    if all(map(is_numeric, table.columns[column])):
        values = table.numbers(column, missing=True)
    else:
        values = np.array([_written(table, column, row, hemispheres) for row in range(len(table))])
        form = "degrees and minutes"
    values[is_code(values, 999)] = np.nan
    size = np.abs(values)
    is_negative = np.signbit(values)

    stem = re.sub(r"_?(degrees|deg|dd|d)$", "", column)
    for endings, per_degree in ((("min", "mins", "minutes"), 60), (("sec", "seconds"), 3600)):
        part = table.first_of(*joined((stem,), endings))
        if part and not (per_degree == 60 and (size % 1 > 0).any()):
            added = np.abs(table.numbers(part, missing=True))
            table.require(~(added >= 60), part, "should be under 60")
            size = size + added / per_degree
            form = "degrees and minutes"
            used = [*used, part]

    is_packed = column.endswith(PACKED) or _looks_packed(values, 180 if axis == "lon" else 90)
    if unit == "ddmm" or (is_packed and unit is None and len(used) == 1):
        table.require(~(size % 100 >= 60), column, "has 60 minutes or more; correct it")
        size = size // 100 + size % 100 / 60
        form = "degrees and minutes run together"

    side = table.first_of(*joined((stem, ""), ("hem", "hemisphere", "dir", hemispheres)))
    letters = np.array([cell[:1].upper() for cell in table.columns.get(side or "", [])])
    if side and np.isin(letters, list(hemispheres)).all():
        is_negative = is_negative | np.isin(letters, ["S", "W"])
        used = [*used, side]
    elif column.endswith(("_w", "_west", "_s", "_south")):
        is_negative = np.ones(len(size), bool)
    return Angles(np.where(is_negative, -size, size), used, form)
