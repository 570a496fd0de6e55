"""One way to read any table: its roles and units, the rows to keep, and its structure.

Nothing is guessed in silence. A column that varies and has no role draws a warning, and so does a
unit that is assumed.
"""

import re
from collections.abc import Callable, Iterable

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.tables import missing
from spatialsim.data.tables.columns import NONE, Role, mapped_column
from spatialsim.data.tables.numbers import MISSING, is_numeric, marks_thousands
from spatialsim.data.tables.table import SUMS_UP, TOTAL, Table, column_key, value_key
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.files.finding import Reading
from spatialsim.scenario.seabed.tables import TableKeys
from spatialsim.scenario.section import ALL

YEAR = Role("year", ("year", "yr", "est_year", "survey_year"), vague=("date", "tow_date"))
EXCEL_DAY_ZERO = np.datetime64("1899-12-30")
OFTEN = 0.1  # of the rows
_SEASON = re.compile(r"\D?(\d{4})\s?[-/._\u2013]\s?(\d\d|\d{4})")
_UNIT_WORD = re.compile(r"_?(units?|uom)$|^units?_?")


def numbered(*facts: Array) -> Array:
    """A number for each row's combination of the facts [row, ...], in order of appearance."""
    codes = [np.unique(fact, axis=0, return_inverse=True)[1].ravel() for fact in facts]
    _, first, kind = np.unique(np.transpose(codes), axis=0, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(first))[kind.ravel()])


def varies_within(groups: Array, values: Array) -> bool:
    return bool(len(groups) and numbered(groups, values).max() > numbered(groups).max())


class TableReader:
    """Finds a role's column, notes it as taken, and gives its values by row.

    parts: the columns over which rows are added up. assumed: the units that were, by role.
    """

    def __init__(self, table: Table, keys: TableKeys) -> None:
        table.ignore(keys.ignore)
        self.table = table
        self.keys = keys
        self.options = table.options
        self.mapped: dict[str, str] = keys.columns.model_dump(exclude_none=True)
        self.assumed: dict[str, str] = {}
        self.notes: list[str] = []
        self._warnings: list[str] = []
        self.parts = [table.take(key, "a part of the catch") for key in self.listed("category")]

    def stop(self, problem: str) -> InputError:
        return InputError(f"{self.table.path}: {problem}")

    def warn(self, problem: str) -> None:
        self._warnings.append(f"{self.table.path.name}: {problem}.")

    def declines(self, role: str) -> bool:
        return self.mapped.get(role, "").casefold() == NONE and NONE not in self.table.columns

    def find(self, role: Role) -> str | None:
        if self.declines(role.name):
            self.table.ignore(set(role.candidates(self.table)) - self._spoken_for())
        return role.find(self.table, self.mapped)

    def listed(self, role: str) -> list[str]:
        """The columns that the user names for a role, with commas between them."""
        given = self.mapped.get(role, "")
        names = [given] if column_key(given) in self.table.columns else given.split(",")
        found = [mapped_column(self.table, role, name.strip()) for name in names if name]
        return list(filter(None, found))

    def is_chosen_by(self, column: str) -> bool:
        return column in map(column_key, self.keys.keep)

    def _spoken_for(self) -> set[str]:
        return {*self.table.taken, *map(column_key, (*self.keys.keep, *self.mapped.values()))}

    def left(self) -> list[str]:
        """The columns that have no role so far, and that the user has said nothing of."""
        spoken_for = self._spoken_for()
        return [key for key in self.table.columns if key not in spoken_for]

    def words(self, column: str) -> set[str]:
        return {cell for cell in set(self.table.cells(column)) if cell.casefold() not in MISSING}

    def numbers_in(self, column: str) -> Array:
        """The numbers, for a column with no role. They are all NaN if it has other text, such as
        dates."""
        try:
            return self.table.numbers(column, missing=True)
        except InputError:
            return np.full(len(self.table), np.nan)

    def only_numbers(self, role: str) -> str:
        """The one column with no role that is mostly of numbers, for a role that found none."""
        words = {key: list(map(is_numeric, self.words(key))) for key in self.left()}
        found = [
            key
            for key, are_numbers in words.items()
            if 0 < len(are_numbers) <= 2 * sum(are_numbers)
        ]
        if len(found) != 1:
            raise self.stop(
                f"has no column that is known as the {role}, and those of numbers are "
                f"{', '.join(map(self.table.header, found)) or 'none'}; name one with "
                f"{self.options.column(role)}"
            )
        return found[0]

    def varying_numbers(self, groups: Array, rows: Array) -> list[str]:
        """The columns with no role whose numbers differ within a group [row]."""
        varying = self.telling_apart(groups, rows, self.left())
        return [key for key in varying if (self.numbers_in(key) >= 0).any()]

    def kept(self, name: str) -> Array:
        """The rows that are kept [row], by one of the columns under `keep`."""
        labels = self.table.labels(name)
        self.table.take(name, f"the choice of rows ({', '.join(self.keys.keep[name])})")
        for value in self.keys.keep[name]:
            if value_key(value) not in labels:
                choices = suggest(value, sorted(self.words(name))[:20])
                raise self.stop(f'column {name} has no value "{value}" to keep; {choices}')
        return np.isin(labels, list(map(value_key, self.keys.keep[name])))

    def drop_rows(self, names: Iterable[str]) -> Array:
        """Drops the rows that these columns under `keep` do not choose. It gives the others."""
        is_kept = np.all([np.ones(len(self.table), bool), *map(self.kept, names)], axis=0)
        if not is_kept.any():
            raise self.stop("no row has all the values under keep; change them")
        if not is_kept.all():
            count = f"{is_kept.sum():,} of the {len(is_kept):,} rows of {self.table.path.name}"
            self.notes.append(f"Kept {count}.")
            self.table = self.table.in_rows(np.flatnonzero(is_kept).tolist())
        return np.asarray(is_kept)

    def unit(self, role: Role, named: str | None, doubt: str = "") -> tuple[float, str]:
        """A unit's factor and its name: the user's, the table's, or else the first of the role's.
        With a `doubt`, that last is a question."""
        unit = getattr(self.keys.units, role.name) or named
        if unit and unit in role.units:
            return role.units[unit], unit
        if unit or doubt:
            problem = f'its {role.name} cannot be in "{unit}"' if unit else doubt
            how = self.options.units({role.name: "UNIT"})
            raise self.stop(f"{problem}; give {how}, with one of {', '.join(role.units)}")
        self.assumed[role.name] = usual = next(iter(role.units))
        return role.units[usual], f"{usual}, assumed"

    def units(
        self, role: Role, column: str, doubt: str = "", named: str | None = None
    ) -> tuple[float | Array, str]:
        """The unit's factor and name for a column, whose rows may each have their unit in
        another."""
        under_header = self.table.units.get(column, "")
        named = named or role.split(column)[1] or role.unit_named(column)
        named = named or role.unit_named(under_header) or under_header or None
        for key in self.left():
            words = self.words(key)
            if key == column or not words or not all(map(role.unit_named, words)):
                continue
            stem = _UNIT_WORD.sub("", key)
            if column.startswith(stem) or stem in (*role.names, *role.vague):
                return self._units_by_row(role, column, key, named), "in each row's unit"
            if not any(other != key and other.startswith(stem) for other in self.table.columns):
                raise self.stop(
                    f"column {key} holds units ({', '.join(sorted(words)[:4])}). If they are those "
                    f"of the {role.name}, rename it {column}_unit; if not, give "
                    f"{self.options.ignore(key)}"
                )
        return self.unit(role, named, doubt)

    def _units_by_row(self, role: Role, column: str, key: str, named: str | None) -> Array:
        table = self.table
        table.take(key, f"the unit of {table.header(column)}")
        factors = np.array([role.units.get(role.unit_named(c) or "", 0) for c in table.cells(key)])
        has_value = np.nan_to_num(table.numbers(column, missing=True)) != 0
        table.require((factors > 0) | ~has_value, key, "is no unit")
        stated = getattr(self.keys.units, role.name) or named
        if stated and (factors != role.units.get(stated))[has_value].any():
            raise self.stop(
                f"column {table.header(column)} is said to be in {stated}, but column {key} "
                "disagrees; drop whichever is wrong"
            )
        return np.where(factors > 0, factors, 1)

    def amounts(self, column: str, codes_from: float = 9999) -> tuple[Array, Array]:
        """Values that are not negative, with NaN for none; and where a code said so."""
        table = self.table
        values = table.numbers(column, missing=True)
        is_coded = missing.is_code_for_amount(values, codes_from)
        values[is_coded] = np.nan
        table.require(~(values < 0), column, "is negative; correct it, or write NA")
        if (values % 1 > 0).any() and marks_thousands(
            table.cells(column), table.decimal_mark or "."
        ):
            remedy = "makes sense only if its mark is for thousands; write it with no such mark"
            table.require(~(values % 1 > 0), column, remedy)
        return values, is_coded

    def years(self, column: str) -> Array:
        table = self.table
        cells = table.cells(table.take(column, "the year"))
        seasons = [_SEASON.fullmatch(cell) for cell in cells]
        if all(match and (int(match[2]) - int(match[1])) % 100 == 1 for match in seasons):
            shift, _ = self.unit(Role("year", (), units={"season-start": 0, "season-end": 1}), None)
            return np.array([int(match[1]) + int(shift) for match in seasons if match])
        if table.has_numbers(column) and "date" not in column:
            years = table.integers(column)
            is_a_year = ~missing.is_code_for_amount(years) & (np.abs(years) < 100_000)
            remedy = "is not a year; correct it, or call the column date if it has dates"
            table.require(is_a_year, column, remedy)
            return years
        if table.has_numbers(column) and all(len(cell.partition(".")[0]) == 5 for cell in cells):
            days = table.numbers(table.take(column, "the year, from Excel's serial date"))
            dates = EXCEL_DAY_ZERO + days.astype("timedelta64[D]")
            return np.asarray(dates.astype("datetime64[Y]").astype(int) + 1970)
        self.refuse_totals([column])
        found = [re.search(r"(?<!\d)(1[89]|2[01])\d\d(?=\D|$|\d{4}$)", cell) for cell in cells]
        remedy = f"has no year of four digits; correct it, or give {self.options.column('year')}"
        table.require(np.array(list(map(bool, found))), column, remedy)
        return np.array([int(match[0]) for match in found if match])

    def refuse_totals(self, labels: Iterable[str] = ()) -> None:
        """A word such as "Total" marks a sum if it is among the `labels` that identify a row, or if
        it is in the last row alone."""
        for key in self.table.columns | self.table.ignored:
            cells = self.table.cells(key)
            sums = {cell for cell in set(cells) if TOTAL.match(cell)}
            is_sum = np.array([cell in sums for cell in cells])
            is_last_alone = not is_sum[:-1].any() and all(len(cell.split()) < 3 for cell in sums)
            if (key in labels or is_last_alone) and not is_sum.all():
                self.table.require(~is_sum, key, SUMS_UP)

    def telling_apart(self, identity: Array, rows: Array, columns: Iterable[str]) -> list[str]:
        """The columns, among these, that differ between rows of one identity [row]. A column that
        differs in every row only numbers the rows."""
        if len(np.unique(identity[rows])) == rows.sum():
            return []
        labels = {key: self.table.labels(key) for key in columns}
        return [
            key
            for key, values in labels.items()
            if len(set(values)) < len(values) and varies_within(identity[rows], values[rows])
        ]

    def repeats(
        self,
        identity: Array,
        rows: Array,
        what: str,
        roles: Callable[[str], str],
        suspects: Iterable[str] | None = None,
    ) -> Array:
        """The rows that repeat an earlier one's identity [row], and that no column tells apart.

        A column that does is a question, unless the user has spoken of it. roles: what to say of
        it, after how to choose among its values. suspects: by default, all columns with no role.
        """
        known = [*self.table.ignored, *map(column_key, self.keys.keep), *self.parts]
        parts = self.telling_apart(identity, rows, known)
        self.refuse_totals(parts)
        for key in parts:
            self.table.require(~rows | (self.table.labels(key) != ALL), key, SUMS_UP)
        identity = numbered(identity, *map(self.table.labels, parts))
        unexplained = self.telling_apart(
            identity, rows, self.left() if suspects is None else suspects
        )
        if unexplained:
            key = unexplained[0]
            examples = ", ".join(sorted(self.words(key))[:3])
            raise self.stop(
                f"column {self.table.header(key)} ({examples}) tells apart rows that otherwise "
                f"repeat {what}. To take some of them, give {self.options.keep(key)}. {roles(key)}"
            )
        return np.delete(np.flatnonzero(rows), np.unique(identity[rows], return_index=True)[1])

    def reading(self, worked: str, roles: str) -> Reading:
        """What was read, and the warnings. worked: one row, in words. roles: those that an unused
        column might have."""
        table = self.table
        for role, name in self.mapped.items():
            if column_key(name) in table.columns and column_key(name) not in table.taken:
                self.warn(f"column {name} was not used, since this table has no need of a {role}")
        varying = [key for key in self.left() if self._varies(key)]
        if varying:
            names = ", ".join(map(table.header, varying))
            self.warn(
                f"these columns vary, but were not used: {names}. If one says which rows to use, "
                f"give {self.options.keep('NAME')}. If one has a role, such as {roles}, give "
                f"{self.options.column('ROLE')}. If none matters, give "
                f"{self.options.ignore(*self.keys.ignore, *varying)}"
            )
        if self.assumed:
            units = ", ".join(f"{role} as {unit}" for role, unit in self.assumed.items())
            stated = self.keys.units.model_dump(exclude_none=True) | self.assumed
            self.warn(
                f"it does not name all its units, so these were assumed: {units}. Confirm or "
                f"correct them with {self.options.units(stated)}"
            )
        return Reading(f"{table.reading()} {worked}", tuple(self._warnings))

    def _varies(self, column: str) -> bool:
        is_own = column not in self.table.joined
        kinds = {value_key(cell) for cell in set(self.table.cells(column)) if cell or is_own}
        return len({"" if kind in ("na", "n_a", "nan", "null") else kind for kind in kinds}) > 1
