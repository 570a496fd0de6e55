"""What each row of a table caught, of the species wanted."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.surveys import size_classes
from spatialsim.data.surveys.roles import COUNT, LENGTH, SPECIES, WEIGHT, split_density
from spatialsim.data.surveys.subsamples import raising_factors
from spatialsim.data.tables.columns import NONE, Role
from spatialsim.data.tables.reader import TableReader
from spatialsim.data.tables.table import value_key
from spatialsim.errors import suggest


class RowCatch(NamedTuple):
    """What each row caught. total is NaN if unknown. Either `counts` [row, class] are of `classes`
    (mm), or each row's total has one `length`, or there are no sizes. column: the total's, if it
    has just one; it is "none" if each row is one animal."""

    total: Array
    counts: Array | None = None
    classes: Array | None = None
    length: Array | None = None
    is_weight: bool = False
    column: str = ""

    def times(self, factors: Array) -> "RowCatch":
        counts = None if self.counts is None else self.counts * factors[:, None]
        return self._replace(total=self.total * factors, counts=counts)

    @property
    def sizes(self) -> Array:
        """Each row's, or zero."""
        return np.zeros(len(self.total)) if self.length is None else self.length


def rows_of_species(reader: TableReader, wanted: str | int | None) -> Array:
    table = reader.table
    columns = [reader.find(SPECIES)] if "species" in reader.mapped else SPECIES.candidates(table)
    present = {column: reader.words(column) for column in filter(None, columns)}
    for column, names in present.items():
        spellings = {value_key(name): name for name in sorted(names)}
        if wanted is None and len(spellings) > 1 and not reader.is_chosen_by(column):
            raise reader.stop(
                f"column {table.header(column)} has {len(spellings)} species "
                f"({', '.join(sorted(spellings.values())[:12])}); say which with --species NAME "
                "(in a scenario, species), or add them up with "
                f"{reader.options.column('species', NONE)}"
            )
        if wanted is not None and value_key(str(wanted)) in spellings:
            for other in present:
                table.take(other, f"the species ({spellings[value_key(str(wanted))]})")
            return np.asarray(table.labels(column) == value_key(str(wanted)))
    if wanted is None:
        for column, names in present.items():
            table.taken.setdefault(column, f"the species ({min(names, default='')})")
        return np.ones(len(table), bool)
    known = [name for names in present.values() for name in names]
    remedy = f"name the column of species with {reader.options.column('species')}"
    raise reader.stop(
        f'has no species "{wanted}"; {suggest(str(wanted), known) if known else remedy}'
    )


def _find_catch(reader: TableReader, role: Role) -> str | None:
    """A column of counts or weights; or, if there is none of those, one of their densities."""
    if (column := reader.find(role)) or role.name in reader.mapped:
        return column
    stems = {key: split_density(key) for key in reader.left()}
    found = [key for key, (stem, unit) in stems.items() if unit and role.is_named(stem)]
    if len(found) > 1:
        raise reader.stop(
            f"columns {' and '.join(map(reader.table.header, found))} could each be the "
            f"{role.name}; say which with {reader.options.column(role.name)}"
        )
    return found[0] if found else None


def _wide_catch(reader: TableReader, lengths: Array, columns: list[str], rows: Array) -> RowCatch:
    table = reader.table
    counts, is_coded = map(np.column_stack, zip(*map(reader.amounts, columns), strict=True))
    is_blank = np.isnan(counts) & ~is_coded
    # In a table that writes its zeros, a row of blanks is no tow with nothing in it.
    is_unknown = is_coded.any(axis=1) | (is_blank.all(axis=1) & (counts == 0).any())
    if blanks := int(is_blank[rows & ~is_unknown].sum()):
        reader.notes.append(f"{blanks:,} missing counts were taken as zero.")
    counts = np.nan_to_num(counts)
    total = np.where(is_unknown, np.nan, counts.sum(axis=1))
    if column := reader.find(COUNT):
        given = reader.amounts(column)[0]
        name = table.header(column)
        if "count" in reader.mapped:
            total = given
            table.take(column, "the number caught, of which the sizes are a sample")
        elif not (np.abs(given - total) > 0.5 + 0.01 * total)[rows].any():
            table.take(column, "the sum of the sizes")
        elif column != "n":
            raise reader.stop(
                f"column {name} is not the sum of the sizes. If they are a sample of it, give "
                f"{reader.options.column('count', name)}; if not, make that count={NONE}"
            )
    return RowCatch(total, counts, lengths)


def _weights(reader: TableReader, column: str) -> tuple[Array, Array]:
    """The weights in kg, as `amounts` gives them."""
    stem = split_density(column)[0]
    doubt = f"column {reader.table.header(column)} does not name the unit of its weights"
    named = WEIGHT.split(stem)[1] or WEIGHT.unit_named(stem)
    factor, unit = reader.units(WEIGHT, column, doubt, named)
    values, is_coded = reader.amounts(reader.table.take(column, f"the weight caught ({unit})"))
    return values * factor, is_coded


def read_catch(reader: TableReader, rows: Array) -> RowCatch:
    """Reads what each row caught. rows: those whose catch counts."""
    table = reader.table
    length = reader.find(LENGTH)
    count = reader.find(COUNT)
    by_weight = "weight" in reader.mapped and not reader.declines("weight")
    if not (by_weight or (length and count and "sizes" not in reader.mapped)):
        lengths, columns = size_classes.wide_classes(reader)
        if columns:
            return _wide_catch(reader, lengths, columns, rows)
    if not (count or by_weight or reader.find(WEIGHT)):
        count = _find_catch(reader, COUNT)
    if count and not by_weight:
        total, is_coded = reader.amounts(table.take(count, "the number caught"))
        sizes = size_classes.long_classes(reader, length, rows) if length else None
        catch = RowCatch(total, length=sizes, column=count)
    elif weight := _find_catch(reader, WEIGHT):
        total, is_coded = _weights(reader, weight)
        catch = RowCatch(total, is_weight=True, column=weight)
        if length:
            reader.parts.append(table.take(length, "a part of the catch"))
    elif length:
        sizes = np.floor(size_classes.long_classes(reader, length, rows))
        return RowCatch(np.ones(len(table)), length=sizes, column=NONE)
    else:
        raise reader.stop(
            "has no column of what was caught. Give length_mm and count; or one for each size, "
            "such as n_040; or count alone; or weight_kg. To name one, give "
            f"{reader.options.column('count')}, or sizes or weight"
        )
    has_value = ~np.isnan(total) | is_coded | ~rows
    table.require(has_value, catch.column, "has no value; write 0 if empty, or -9999 if unknown")
    return catch


def of_single_animals(reader: TableReader, catch: RowCatch, sample: Array, rows: Array) -> RowCatch:
    """Where there is no column of counts. A row with no length, alone in its sample [row], stands
    for an empty one."""
    each_is_one = reader.options.column("count", NONE)
    if not reader.declines("count"):
        if varying := reader.varying_numbers(sample, rows):
            name = reader.table.header(varying[0])
            raise reader.stop(
                f"has no column of counts that is known. If {name} has them, give "
                f"{reader.options.column('count', name)}. If each row is one animal, give "
                f"{each_is_one}"
            )
        reader.warn(
            f"it has no counts, so each row is taken as one animal. Confirm that with {each_is_one}"
        )
    is_alone = np.bincount(sample, rows)[sample] == 1
    return catch._replace(total=np.where(is_alone & (catch.sizes == 0), 0.0, 1.0))


def raised(reader: TableReader, catch: RowCatch, sample: Array, rows: Array) -> RowCatch:
    """The catch, raised from subsamples to the whole catch of each sample [row], with none outside
    these rows."""
    if catch.column == NONE:
        catch = of_single_animals(reader, catch, sample, rows)
    catch = catch._replace(total=np.where(rows, catch.total, 0)).times(rows)
    counted = np.nan_to_num(catch.total)
    return catch.times(raising_factors(reader, counted, sample, catch.column or "sizes"))


def by_size(
    reader: TableReader, catch: RowCatch, sample: Array, samples: int
) -> tuple[Array, Array]:
    """Counts [sample, class], and their edges (mm). A length of zero is not measured."""
    lengths = size_classes.filled_classes(catch.sizes) if catch.classes is None else catch.classes
    counts = np.zeros((samples, len(lengths)))
    if not len(lengths):
        return counts, lengths
    width = np.diff(lengths).min()
    if catch.counts is None:
        is_measured = catch.sizes > 0
        size = np.searchsorted(lengths, catch.sizes[is_measured] - width / 2)
        np.add.at(counts, (sample[is_measured], size), np.nan_to_num(catch.total[is_measured]))
    else:
        np.add.at(counts, sample, catch.counts)
    return counts[:, lengths > 0], size_classes.edges_of(reader, lengths[lengths > 0], width)
