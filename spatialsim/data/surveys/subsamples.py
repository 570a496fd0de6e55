"""Raising the count of a subsample to that of the whole catch."""

import itertools
import re

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.surveys.roles import SAMPLED_FRACTION
from spatialsim.data.tables.columns import Role
from spatialsim.data.tables.reader import TableReader
from spatialsim.data.tables.table import column_key

_NAMED_SO = re.compile(
    r"rais(e|ing)|expan(d|sion)|sub_?sampl|factor|multiplier|fraction|"
    r"(prop|pct|percent|ratio|rate|share).*(sampl|measur)|(sampl|measur).*(prop|pct|percent|ratio)"
)
_OF_THE_SAMPLE = re.compile("sampl|measur")


def _given(reader: TableReader, role: str, has_catch: Array) -> Array:
    """A column that says how much was sampled, with NaN for a blank or for no such column."""
    table = reader.table
    if not (column := reader.find(Role(role, names=()))):
        return np.full(len(table), np.nan)
    values, is_coded = reader.amounts(table.take(column, f"the {role.replace('_', ' ')}"))
    remedy = "is a code for unknown, so the catch cannot be raised; give it, or delete the tow"
    table.require(~(is_coded & has_catch), column, remedy)
    if blanks := int((np.isnan(values) & has_catch).sum()):
        reader.notes.append(
            f"{blanks:,} rows with a catch have no {table.header(column)}, and were not raised."
        )
    reader.parts.append(column)
    return values


def _factor_over_fraction(reader: TableReader, has_catch: Array) -> Array:
    table = reader.table
    mapped = reader.mapped
    factor = _given(reader, "raising_factor", has_catch)
    table.require(factor != 0, mapped.get("raising_factor", ""), "should be above 0; correct it")
    fraction = _given(reader, "sampled_fraction", has_catch)
    column = column_key(mapped.get("sampled_fraction", ""))
    unit = reader.keys.units.sampled_fraction or SAMPLED_FRACTION.split(column)[1]
    fraction = fraction * SAMPLED_FRACTION.units[unit or "fraction"]
    in_percent = reader.options.units({"sampled_fraction": "percent"})
    remedy = f"should be a fraction above 0 and at most 1; correct it, or give {in_percent}"
    table.require(~((fraction == 0) | (fraction > 1)), column, remedy)
    return np.asarray(np.nan_to_num(factor, nan=1) / np.nan_to_num(fraction, nan=1))


def _whole_over_part(reader: TableReader, counted: Array, tow: Array, of_counts: str) -> Array:
    table = reader.table
    roles = ("whole_catch", "subsample")
    lacking = [role for role in roles if role not in reader.mapped]
    if len(lacking) == 1:
        (named,) = set(roles) - set(lacking)
        raise reader.stop(f"{named} is named alone; add {reader.options.column(lacking[0])}")
    whole = _given(reader, "whole_catch", counted > 0)
    if column_key(reader.mapped.get("subsample", "")) == of_counts:
        part = np.bincount(tow, counted)[tow]
    else:
        part = _given(reader, "subsample", counted > 0)
    is_whole = (np.nan_to_num(whole) + np.nan_to_num(part) == 0) | (counted == 0)
    is_right = is_whole | ((part > 0) & (part <= whole))
    if not is_right.all():
        names = [reader.mapped[role] for role in roles]
        remedy = f"should be above 0 and at most {names[0]}; correct it"
        table.fail(int(is_right.argmin()), names[1], remedy)
    return np.divide(whole, part, out=np.ones(len(table)), where=~is_whole)


def _warn_of_a_part(reader: TableReader) -> None:
    """Warns of two unused columns, if the one that is named for the sample is never the larger."""
    for part, whole in itertools.product(
        filter(_OF_THE_SAMPLE.search, reader.left()), reader.left()
    ):
        if set(part.split("_")) & set(whole.split("_")):
            excess = reader.numbers_in(whole) - reader.numbers_in(part)
            if (excess > 0).any() and not (excess < 0).any():
                reader.warn(
                    f"{part} may be the part of {whole} that was counted. Unless the catch is "
                    f"raised already, give {reader.options.column('whole_catch', whole)} and "
                    f"subsample={part}"
                )


def raising_factors(reader: TableReader, counted: Array, tow: Array, of_counts: str) -> Array:
    """What each row's catch is multiplied by. counted, tow: [row]. of_counts: their column."""
    factors = _factor_over_fraction(reader, counted > 0)
    factors = factors * _whole_over_part(reader, counted, tow, of_counts)
    options = reader.options
    for key in filter(_NAMED_SO.search, reader.left()):
        values = reader.numbers_in(key)
        if ((values > 0) & (values != 1)).any():
            name = reader.table.header(key)
            raise reader.stop(
                f"column {name} looks like the raising factor or the fraction of a subsample. To "
                f"multiply the catch by it, give {options.column('raising_factor', name)}. To "
                "divide by it, make that sampled_fraction; or name whole_catch and subsample. "
                "Only if the catch is raised already, give "
                f"{options.ignore(*reader.keys.ignore, key)}"
            )
    _warn_of_a_part(reader)
    return np.asarray(factors)
