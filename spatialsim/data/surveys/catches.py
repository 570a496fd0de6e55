"""What each row of a survey's table caught."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.surveys.columns import COUNT, LENGTH, WEIGHT, SurveyReader, Wide
from spatialsim.data.tables.columns import NONE, flag
from spatialsim.errors import InputError

MOST_CLASSES = 500


class Catch(NamedTuple):
    """By row. total is NaN if unknown. Either `counts` [row, size] are between `edges`, or each
    row's total has one `length`, or there are no sizes. column: the total's, if it has just one."""

    total: Array
    counts: Array | None = None
    edges: Array | None = None
    length: Array | None = None
    is_weight: bool = False
    column: str | None = None


def _wide_catch(reader: SurveyReader, wide: Wide, rows: Array) -> Catch:
    table = reader.table
    counts, is_coded = (
        np.array(part).T for part in zip(*map(reader.amounts, wide.columns), strict=True)
    )
    is_blank = np.isnan(counts) & ~is_coded
    # In a table that writes its zeros, a row of blanks is no tow with nothing in it.
    is_unknown = is_coded.any(axis=1) | (is_blank.all(axis=1) & (counts == 0).any())
    if blanks := int(is_blank[rows & ~is_unknown].sum()):
        reader.notes.append(f"{blanks:,} missing counts were taken as zero.")
    counts = np.nan_to_num(counts)
    total = np.where(is_unknown, np.nan, counts.sum(axis=1))
    if column := reader.find(COUNT):
        given = reader.amounts(column)[0]
        if "count" in reader.mapped:
            total = given
            table.take(column, "the number caught, of which the sizes are a sample")
        elif column != "n" and (np.abs(given - total) > 0.5 + 0.01 * total)[rows].any():
            raise InputError(
                f"{table.path}: column {table.header(column)} is not the sum of the sizes. If "
                f"they are a sample of it, give {flag('column', 'count', table.header(column))}; "
                f"if not, count={NONE}"
            )
    lengths = wide.lengths[wide.lengths > 0]
    edges = np.append(lengths, lengths[-1] + np.diff(wide.lengths).min())
    return Catch(total, counts[:, wide.lengths > 0], edges)


def read_catch(reader: SurveyReader, rows: Array) -> Catch:
    table, mapped = reader.table, reader.mapped
    length, count = reader.find(LENGTH), reader.find(COUNT)
    by_weight = mapped.get("weight", NONE).casefold() != NONE
    if not (by_weight or (length and count and "sizes" not in mapped)) and (wide := reader.wide()):
        return _wide_catch(reader, wide, rows)
    if not (count or by_weight or reader.find(WEIGHT)):
        count = reader.find_catch(COUNT)
    if count and not by_weight:
        column, (total, is_coded) = table.take(count, "the number caught"), reader.amounts(count)
        reader.note_a_guess(COUNT, count, total)
        catch = Catch(total, length=reader.lengths(length, rows) if length else None)
    elif weight := reader.find_catch(WEIGHT):
        column, (total, is_coded) = weight, reader.weights(weight)
        catch = Catch(total, is_weight=True)
    else:
        raise InputError(
            f"{table.path}: has no column of what was caught. Give length_mm and count; or one for "
            "each size, such as n_040; or count alone; or weight_kg. To name one, use "
            f"{flag('column', 'count', 'NAME')}, or sizes= or weight="
        )
    has_value = ~np.isnan(total) | is_coded | ~rows
    table.require(has_value, column, "has no value; write 0 for an empty tow, or -9999 if unknown")
    return catch._replace(column=column)


def raised(catch: Catch, factors: Array) -> Catch:
    counts = None if catch.counts is None else catch.counts * factors[:, None]
    return catch._replace(total=catch.total * factors, counts=counts)


def by_length(length: Array, total: Array, station: Array) -> tuple[Array, Array]:
    """Counts [station, size] and their edges. Classes with no row are filled in."""
    lengths = np.unique(length[length > 0])
    if len(lengths) < 2:
        return np.zeros((station.max() + 1, 0)), np.zeros(0)
    width = np.diff(lengths).min()
    places = (lengths - lengths[0]) / width
    if places[-1] < MOST_CLASSES and np.allclose(places, places.round()):
        lengths = lengths[0] + width * np.arange(round(places[-1]) + 1)
    counts, measured = np.zeros((station.max() + 1, len(lengths))), length > 0
    size = np.searchsorted(lengths, length[measured] - width / 2)
    np.add.at(counts, (station[measured], size), total[measured])
    return counts, np.append(lengths, lengths[-1] + width)
