"""Whether a survey's columns vary as their roles say that they must."""

import re

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.surveys.catches import RowCatch
from spatialsim.data.surveys.roles import LENGTH, PER_AREA, WEIGHT, split_density
from spatialsim.data.tables.columns import NONE
from spatialsim.data.tables.reader import OFTEN, TableReader, numbered, varies_within

FEWEST_TOWS = 3  # with several rows, to show that something never varies within a tow
FEW_KINDS = 50  # of value, in a column that could name species
_A_RATE = re.compile(r"(/|\bper)\W*((k?m|nmi?|ft)\W?[2²]|ha|hectare|hour|h|hr)$", re.IGNORECASE)


def _is_the_tows(values: Array, tow: Array, rows: Array) -> bool:
    """Says whether positive values are repeated on every row of their tows."""
    rows = rows & (values > 0)
    has_several = (np.bincount(tow[rows]) > 1).sum() >= FEWEST_TOWS
    return bool(has_several) and not varies_within(tow[rows], values[rows])


def check_lengths(reader: TableReader, catch: RowCatch, tow: Array, rows: Array) -> None:
    """The animals' lengths differ within a tow, and so do their counts by size."""
    table = reader.table
    options = reader.options
    name = table.header(reader.find(LENGTH) or "")
    is_open = "length" in reader.assumed and "length" not in reader.mapped
    if is_open and catch.sizes.any() and not varies_within(tow[rows], catch.sizes[rows]):
        raise reader.stop(
            f"column {name} names no unit, and never varies within a tow. If it is the tow's "
            f"length, give {options.column('length', NONE)}. If it is the animals', give "
            f"{options.units({'length': 'UNIT'})}, with one of {', '.join(LENGTH.units)}"
        )
    if not _is_the_tows(catch.total, tow, rows) or np.nanmax(catch.total[rows]) <= 1:
        return
    others = [table.header(key) for key in reader.varying_numbers(tow, rows)]
    if (catch.total[rows] == 0).any() and varies_within(tow[rows], catch.total[rows] > 0):
        return
    if not others and len(np.unique(catch.total[rows & (catch.total > 0)])) == 1:
        return
    count = table.header(catch.column)
    problem = f"column {count} never varies within a tow, so it seems to be the tow's total"
    if "count" in reader.mapped:
        reader.warn(f"{problem}. It was added up over the sizes, since it is named as the count")
        return
    by_size = others[0] if others else NONE
    raise reader.stop(
        f"{problem}. Name the counts by size with {options.column('count', by_size)}, where "
        f"{NONE} makes each row one animal. If those are a subsample, add whole_catch={count} and "
        f"subsample={by_size}"
    )


def total_once(reader: TableReader, catch: RowCatch, tow: Array, rows: Array) -> Array:
    """The rows to count. A tow's total that stands on each of its rows counts only on the first."""
    if not _is_the_tows(catch.total, tow, rows) or len(np.unique(catch.total[rows])) == 1:
        return rows
    reader.warn(
        f"column {reader.table.header(catch.column)} is the same on all the rows of a tow, so it "
        "was taken once, as the tow's total"
    )
    first = np.flatnonzero(rows)[np.unique(tow[rows], return_index=True)[1]]
    return np.isin(np.arange(len(rows)), first)


def check_weights(reader: TableReader, catch: RowCatch, tow: Array, rows: Array) -> None:
    """A tow that counted nothing weighed nothing."""
    is_empty = rows & (np.bincount(tow, catch.total)[tow] == 0)
    for key in set(WEIGHT.candidates(reader.table)) & set(reader.left()):
        name = reader.table.header(key)
        if weighed := len(np.unique(tow[is_empty & (reader.numbers_in(key) > 0)])):
            reader.warn(
                f"{weighed:,} tows with a count of zero have a weight in column {name}, and were "
                "taken as empty. If they were weighed and not counted, write -9999 as their count, "
                f"or use the weights with {reader.options.column('weight', name)}"
            )


def tows_worth(reader: TableReader, catch: RowCatch, area: Array, rows: Array) -> Array:
    """What turns each row's catch into a tow's. A count that is not whole may be a density."""
    named = split_density(catch.column)[1]
    caught = catch.total[rows & (catch.total > 0)]
    doubt = ""
    if len(caught) and caught.max() < 1 and not catch.is_weight:
        doubt = "no count reaches 1, so they seem to be densities"
    units = {key: reader.words(key) for key in reader.left()}
    units[catch.column] = set(filter(None, [reader.table.units.get(catch.column)]))
    for key, words in units.items():
        if words and all(map(_A_RATE.search, words)):
            doubt = f"column {key} holds units ({min(words)}), so the catches seem to be rates"
    is_plain = catch.is_weight or not (caught % 1).any()
    m2, unit = reader.unit(
        PER_AREA, named or ("per_tow" if is_plain and not doubt else None), doubt
    )
    if not m2:
        return np.ones(len(area))
    reader.notes.append(
        f"The catches are densities {unit.replace('_', ' ')}, and were multiplied by the area "
        "swept. They must not have been corrected for the gear's efficiency."
    )
    return np.asarray(np.nan_to_num(area) / m2)


def check_repeats(
    reader: TableReader,
    catch: RowCatch,
    tow: Array,
    rows: Array,
    *,
    is_named: bool,
    spans_rows: bool,
) -> None:
    """Asks or warns about rows that repeat a tow. is_named: whether columns name the tows. Unless a
    tow `spans_rows`, each row is its own."""
    identity = numbered(tow, catch.sizes)
    options = reader.options
    suspects = reader.left()
    if not spans_rows:
        if not is_named and len(set(identity)) >= (1 - OFTEN) * len(identity):
            return
        kinds = {key: len(reader.words(key)) for key in suspects}
        suspects = [k for k in suspects if kinds[k] <= FEW_KINDS or not reader.table.has_numbers(k)]

    def roles(key: str) -> str:
        return (
            f"If it is the species, give {options.column('species', key)} and --species. If it "
            f"tells tows apart, make that station={key}. If it parts one tow's catch, as sex does, "
            f"category={key} adds the parts up"
        )

    count = len(reader.repeats(identity, rows, "a tow", roles, suspects))
    if not count or reader.declines("station") or (spans_rows and not (catch.total > 1).any()):
        return
    if spans_rows and not is_named:
        raise reader.stop(
            f"{count:,} rows repeat a place and size, and may be other tows. Name the tows with "
            f"{options.column('station')}, or add them up with station={NONE}"
        )
    if is_named:
        done = "were added up" if spans_rows else "each was taken as a tow of its own"
        reader.warn(f"{count:,} rows repeat a tow, and {done}. If they are copies, delete them")
