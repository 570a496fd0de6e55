"""Classes of size: in a column of lengths, or in the names of a wide table's columns."""

import re
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.surveys.roles import LENGTH
from spatialsim.data.tables.reader import TableReader
from spatialsim.data.tables.table import column_key

MOST_CLASSES = 500
LARGEST_IN_CM = 30  # if no animal is longer than this, a length with no unit could be in cm
_PREFIXES = ("", "n", "x", "l", "count", "size", "length", "len", "sh", "bin", "bin_id")
_CLASS = re.compile(
    r"(\D*?)(\d+(?:[.,]\d+)?)(?:\s*(?:[-_. \u2013]|to)\s*(\d+))?"
    r"[\s_(]*(mm|cm|in)?\)?[\s_]*(\+|plus)?"
)
_OPEN = re.compile(r"(?:^|_)(?:(under|below|lt|le)|over|above|gt|ge)$")


class SizeClass(NamedTuple):
    """A wide table's column of one size. length: its lower edge, which is −1 if it is open
    below."""

    length: float
    column: str
    unit: str | None = None
    is_open: bool = False


def _named_class(name: str, column: str) -> tuple[str, SizeClass] | None:
    """The class that a column is named for, with the prefix of that name. From 60, 62.5, 62_5,
    60-64 or <60. R writes a range as 60.64."""
    if not (match := _CLASS.fullmatch(name.casefold())):
        return None
    start, first, second, unit, _ = match.groups()
    whole, _, fraction = first.replace(",", ".").partition(".")
    after = second or fraction
    is_range = after and int(after) > int(whole) and (len(after) > 1 or int(whole) == 0)
    length = float(whole) if is_range or not after else float(f"{whole}.{after}")
    opening = _OPEN.search(column_key(start))
    if (opening and opening[1]) or (is_range and not length):
        length = -1
    return _OPEN.sub("", column_key(start)), SizeClass(length, column, unit, bool(opening))


def _numbers_the_rows(cells: list[str]) -> bool:
    """Says whether a column numbers the rows, as R's row names do, which rise without a break or
    past the rows that were dropped."""
    are_whole = len(cells) > 5 and all(map(str.isdecimal, cells))
    return are_whole and bool((np.diff(np.array(cells, float)) > 0).all())


def _doubt(longest: float, source: str) -> str:
    if 0 < longest <= LARGEST_IN_CM:
        return f"{source} no unit, and the longest is {longest:g}, which is short for mm"
    return ""


def _family(reader: TableReader) -> list[SizeClass]:
    """The one family of columns whose names are a prefix and a size."""
    table = reader.table
    prefix = reader.mapped.get("sizes")
    families: dict[str, list[SizeClass]] = {}
    for key in reader.left():
        found = _named_class(table.header(key), key)
        if found and not _numbers_the_rows(table.columns[key]):
            families.setdefault(found[0], []).append(found[1])
    wanted = [column_key(prefix)] if prefix else _PREFIXES
    starts = [start for start in wanted if sum(not c.is_open for c in families.get(start, [])) > 1]
    starts = starts or [start for start in wanted if len(families.get(start, [])) > 1]
    if len(starts) > 1:
        raise reader.stop(
            f"columns that start with {' and '.join(starts)} could each be the sizes; "
            f"say which with {reader.options.column('sizes', 'PREFIX')}"
        )
    if not starts and prefix and not reader.declines("sizes"):
        raise reader.stop(f'has no columns "{prefix}" and a size; correct the prefix')
    if not starts:
        return []
    bare_ends = [each for each in families.get("", []) if each.is_open and starts[0]]
    return sorted(families[starts[0]] + bare_ends, key=lambda each: (each.length, each.is_open))


def wide_classes(reader: TableReader) -> tuple[Array, list[str]]:
    """The classes' lengths (mm), in order, and their columns. An open class is as wide as the
    narrowest other."""
    if not (family := _family(reader)):
        return np.zeros(0), []
    lengths = np.array([each.length for each in family], float)
    steps = np.diff(lengths[lengths >= 0])
    width = steps[steps > 0].min(initial=lengths[-1])
    if lengths[0] < 0:
        lengths[0] = max(lengths[1] - width, lengths[1] / 2)
    if family[-1].is_open and lengths[-1] == lengths[-2]:
        lengths[-1] += width
    if (np.diff(lengths) <= 0).any():
        place = int(np.diff(lengths).argmin())
        twins = " and ".join(reader.table.header(each.column) for each in family[place : place + 2])
        raise reader.stop(f"columns {twins} seem to be of one size; name each for its lower edge")
    named = next((each.unit for each in family if each.unit), None)
    factor, unit = reader.unit(LENGTH, named, _doubt(lengths[-1], "the size classes name"))
    meaning = f"counts by size, named for their {_named_for(reader)}s ({unit})"
    return lengths * factor, [reader.table.take(each.column, meaning) for each in family]


def _named_for(reader: TableReader) -> str:
    return (reader.keys.units.size_class or "lower-edge").replace("-", " ")


def long_classes(reader: TableReader, column: str, rows: Array) -> Array:
    """Each row's length in mm, with zero for none. Only these rows are judged."""
    table = reader.table
    values = np.nan_to_num(reader.amounts(column, codes_from=999)[0]) * rows
    doubt = _doubt(values.max(), f"column {table.header(column)} names")
    factor, unit = reader.units(LENGTH, column, doubt)
    table.take(column, f"the {_named_for(reader)} of the size class ({unit})")
    return np.asarray(np.round(values * factor, 6))


def filled_classes(lengths: Array) -> Array:
    """The distinct lengths, with any regular classes between them that have no row."""
    lengths = np.unique(lengths[lengths > 0])
    if len(lengths) < 2:
        return np.zeros(0)
    width = np.diff(lengths).min()
    places = (lengths - lengths[0]) / width
    if places[-1] < MOST_CLASSES and np.allclose(places, places.round()):
        return np.asarray(lengths[0] + width * np.arange(round(places[-1]) + 1))
    return np.asarray(lengths)


def edges_of(reader: TableReader, lengths: Array, width: float) -> Array:
    """The edges of classes with these names, the last of which has this width."""
    edges = np.append(lengths, lengths[-1] + width)
    if reader.keys.units.size_class == "midpoint":
        gaps = np.diff(edges)
        return np.asarray(edges - np.append(gaps[0], gaps) / 2)
    return edges


def refuse_other_animals(
    reader: TableReader, counts: Array, edges: Array, max_length_mm: float
) -> None:
    """Refuses the table if the unit of length was assumed, and the counts [..., class] cannot be of
    a species whose sizes end at `max_length_mm`."""
    if "length" not in reader.assumed or not counts.any():
        return
    below = counts.reshape(-1, counts.shape[-1]).sum(axis=0).cumsum()
    usual, longest = edges[1:][np.searchsorted(below, np.array([0.5, 0.999]) * below[-1])]
    if longest < 0.17 * max_length_mm or usual > 2 * max_length_mm:
        raise reader.stop(
            f"it names no unit of length. In mm, its animals would be about {usual:g} long and at "
            f"most {longest:g}, where the scenario's grow to {max_length_mm:.0f}; give "
            f"{reader.options.units({'length': 'UNIT'})}, with one of {', '.join(LENGTH.units)}"
        )
