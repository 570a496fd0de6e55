"""Tables by year and area that have no stations."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.tables.columns import Role
from spatialsim.data.tables.options import Options
from spatialsim.data.tables.reader import YEAR, TableReader
from spatialsim.data.tables.rows import read_sheets
from spatialsim.data.tables.table import column_key, table_in
from spatialsim.errors import suggest
from spatialsim.scenario.seabed.tables import TableKeys
from spatialsim.scenario.section import ALL

SURELY_A_CODE = 99_999  # 9,999 may be a real amount
REGION = Role("region", names=("region",))
FISHING_YEAR = Role("year", YEAR.names, vague=(*YEAR.vague, "season", "fishing_year"))
_A_YEAR = re.compile(r"[xy]?(1[89]|2[01])\d\d(_\d+)?")


class YearlyTable(TableReader):
    """Reads a table by year and area. Its years, or else its areas, may be columns, whose cells
    then have the role `amount`.

    By row: year, area (as the scenario spells it), and is_wanted (if in the history's years).
    """

    def __init__(
        self,
        path: Path,
        keys: TableKeys,
        options: Options,
        *,
        amount: Role,
        areas: Sequence[str],
        history: Array,
    ) -> None:
        year_names = [keys.columns.year] if keys.columns.year else YEAR.names
        table = table_in(path, read_sheets(path), year_names)
        table.options = options
        super().__init__(table, keys)
        self.history = history
        self._spellings = {column_key(name): name for name in (ALL, *areas)}
        self.drop_rows(keys.keep)
        self._melt(amount)
        self.refuse_totals()
        if not (column := self.find(FISHING_YEAR)):
            header = ", ".join(self.table.headers.values())[:200]
            raise self.stop(f"has no years; its header is {header}. Give {options.column('year')}")
        self.year = self.years(column)
        self.is_wanted = np.isin(self.year, history)
        self.area = self._areas(areas)

    def _melt(self, amount: Role) -> None:
        years = [key for key in self.left() if _A_YEAR.fullmatch(key)]
        areas = [key for key in self.left() if key in self._spellings]
        named = self.listed(amount.name)
        if years and not self.find(FISHING_YEAR):
            label = "year"
            columns = years
        elif len(named) > 1:
            label = "region" if set(named) <= self._spellings.keys() else "part"
            columns = named
            self.parts += ["part"] if label == "part" else []
        elif areas and not (named or amount.candidates(self.table) or self.find(REGION)):
            label = "region"
            columns = areas
        else:
            return
        self.table = self.table.melted(columns, label, "cells")
        self.table.take(label, "a part of the catch")
        self.mapped[amount.name] = "cells"

    def _areas(self, known: Sequence[str]) -> Array:
        """Each row's area. Their column is known by its name or by its values. With none, every row
        is of the whole ground."""
        table = self.table
        column = self.find(REGION)
        if not column and "region" not in self.mapped:
            names = [key for key in self._spellings if key != ALL]
            left = [*self.left(), *map(column_key, self.keys.keep)]
            worded = [key for key in left if not table.has_numbers(key)]
            column = next((key for key in worded if np.isin(table.labels(key), names).any()), None)
        if not column:
            return np.full(len(table), ALL)
        names = table.text(table.take(column, "the region"))
        names = [n if n in known else self._spellings.get(column_key(n), n) for n in names]
        for row in np.flatnonzero(self.is_wanted & ~np.isin(names, (ALL, *known))).tolist():
            problem = f'the scenario has no region "{names[row]}"; {suggest(names[row], known)}'
            table.fail(
                row,
                column,
                f"{problem.rstrip('?')}. To leave it out, give {self.options.keep(column)}",
            )
        return np.array(names)

    def cells(self, rows: Array) -> tuple[list[str], Array]:
        """The areas of the wanted ones of these rows; and each row's area × years + year, or zero
        if it is not wanted."""
        span = f"{self.history[0]}-{self.history[-1]}"
        if outside := (rows & ~self.is_wanted).sum():
            name = self.table.path.name
            self.notes.append(f"{outside:,} rows of {name} are outside {span}, and were left out.")
        self.is_wanted = self.is_wanted & rows
        if not self.is_wanted.any():
            raise self.stop(f"has no row in the history, {span}; correct its years")
        areas = np.unique(self.area[self.is_wanted])
        if ALL in areas and len(areas) > 1:
            raise self.stop(
                f'has rows for "{ALL}" and for its parts, which would count twice; give '
                f"{self.options.keep('region')}"
            )
        cell = np.searchsorted(areas, self.area) * len(self.history) + self.year - self.history[0]
        return areas.tolist(), np.where(self.is_wanted, cell, 0)

    def refuse_repeats(self, identity: Array, what: str, *, can_add: bool) -> None:
        """Wanted rows may share an identity [row] only if they `can_add`, as parts of a whole."""

        def roles(key: str) -> str:
            region = f"If it names regions, give {self.options.column('region', key)}."
            return f"{region} To add them up, make that category={key}" if can_add else region

        rows = np.flatnonzero(self.is_wanted)
        repeated = self.repeats(identity, self.is_wanted, what, roles)
        if not can_add:
            repeated = np.delete(rows, np.unique(identity[rows], return_index=True)[1])
        for row in repeated.tolist():
            self.table.fail(row, "year", f"repeats {what}; keep one row for each")
