"""A table as text, which knows where each of its cells came from."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import NoReturn

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.tables.numbers import (
    MISSING,
    as_number,
    decimal_marks,
    is_ambiguous,
    is_numeric,
)
from spatialsim.data.tables.options import Options
from spatialsim.data.tables.rows import TITLE_ROWS, Rows, Sheet, read_sheets
from spatialsim.errors import InputError, suggest

TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|mean|average)\b", re.IGNORECASE)
SUMS_UP = "sums up other rows; delete that row"


def column_key(name: str) -> str:
    """A header as it is compared: without case, and with spaces and punctuation as `_`."""
    name = re.sub("[>≥]", " over ", re.sub("[<≤]", " under ", name))
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def value_key(cell: str) -> str:
    """A label as it is compared, so that 7, 007 and 7.0 are alike."""
    if re.fullmatch(r"-?\d{1,25}([.,]\d+)?", cell):
        return f"{Decimal(cell.replace(',', '.')).normalize():f}"
    return column_key(cell) or cell


@dataclass
class Table:
    """A table of text, by column. lines: where in the file each row was. headers: the columns'
    names as written. units: what a row under the header says. taken: what each column was used for.
    ignored: the columns that the user set aside. joined: for a column from another file, that
    file's table in these rows."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    headers: dict[str, str]
    delimiter: str = ","
    decimal_mark: str | None = None
    options: Options = field(default_factory=Options)
    units: dict[str, str] = field(default_factory=dict)
    taken: dict[str, str] = field(default_factory=dict)
    ignored: dict[str, list[str]] = field(default_factory=dict)
    joined: dict[str, "Table"] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def first_of(self, *names: str) -> str | None:
        return next((key for key in map(column_key, names) if key in self.columns), None)

    def header(self, column: str) -> str:
        return self.headers.get(column_key(column), column)

    def take(self, column: str, meaning: str) -> str:
        self.taken[column_key(column)] = meaning
        return column

    def ignore(self, names: Iterable[str]) -> None:
        for key in set(map(column_key, names)) & self.columns.keys():
            self.ignored[key] = self.columns.pop(key)

    def in_rows(self, rows: Sequence[int] | Array) -> "Table":
        """A copy with these rows, in this order. Row −1 is a blank one."""

        def chosen(columns: dict[str, list[str]]) -> dict[str, list[str]]:
            return {key: [c[row] if row >= 0 else "" for row in rows] for key, c in columns.items()}

        other = next((table.in_rows(rows) for table in self.joined.values()), self)
        return replace(
            self,
            columns=chosen(self.columns),
            ignored=chosen(self.ignored),
            lines=[self.lines[row] for row in rows],
            joined=dict.fromkeys(self.joined, other),
        )

    def melted(self, columns: Sequence[str], label: str, value: str) -> "Table":
        """A copy with a row for each cell of these columns, whose names become the values of
        `label`."""
        others = {key: cells for key, cells in self.columns.items() if key not in columns}
        table = replace(self, columns=others).in_rows(list(range(len(self))) * len(columns))
        table.columns[label] = [self.header(key) for key in columns for _ in self.lines]
        table.columns[value] = [cell for key in columns for cell in self.columns[key]]
        table.headers = {key: name for key, name in self.headers.items() if key not in columns}
        table.headers[label] = (
            f"the headers {self.header(columns[0])} to {self.header(columns[-1])}"
        )
        table.headers[value] = "their cells"
        return table

    def reading(self) -> str:
        """Says which column was taken for what, and which were left."""
        uses = []
        for meaning in dict.fromkeys(self.taken.values()):
            names = [self.header(key) for key, column in self.taken.items() if column == meaning]
            shown = ", ".join(names) if len(names) < 4 else f"{names[0]} to {names[-1]}"
            uses.append(f"{shown} as {meaning}")
        left = [name for key, name in self.headers.items() if key not in self.taken]
        return f"{self.path.name}: took {'; '.join(uses)}. Left {', '.join(left) or 'no column'}."

    def fail(self, row: int, column: str, remedy: str) -> NoReturn:
        home = self.joined.get(column_key(column), self)
        raise InputError(f"{home.path}, row {home.lines[row]}, column {column}: {remedy}")

    def require(self, good: Array, column: str, remedy: str) -> None:
        """Fail at the first row that is not good."""
        if not good.all():
            row = int(np.argmin(good))
            self.fail(row, column, f'"{self.cells(column)[row]}" {remedy}')

    def cells(self, column: str) -> list[str]:
        known = self.columns | self.ignored
        if column_key(column) not in known:
            raise InputError(f'{self.path}: has no column "{column}"; {suggest(column, known)}')
        return known[column_key(column)]

    def labels(self, column: str) -> Array:
        """A column's cells as they are compared."""
        keys = {cell: value_key(cell) for cell in set(self.cells(column))}
        return np.array([keys[cell] for cell in self.cells(column)])

    def text(self, column: str) -> list[str]:
        """Names. Spellings that differ only in case, or by a last full stop, become the commonest.

        Whole numbers read the same whether or not a spreadsheet added ".0".
        """
        cells = self.cells(column)
        if "" in cells:
            self.fail(cells.index(""), column, "is empty; fill it in")
        spelling: dict[str, str] = {}
        names = {}
        for cell, _ in Counter(cells).most_common():
            name = re.sub(r"^(\d+)[.,]0+$", r"\1", cell)
            key = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
            names[cell] = spelling.setdefault(key, name)
        return [names[cell] for cell in cells]

    def has_numbers(self, column: str) -> bool:
        return all(map(is_numeric, set(self.cells(column))))

    def numbers(self, column: str, missing: bool = False) -> Array:
        """Finite numbers, and NaN for missing values if those are allowed."""
        cells = self.cells(column)
        home = self.joined.get(column_key(column), self)
        may_be_thousands = home.delimiter == ";" and home.decimal_mark is None
        known = {}
        for cell in dict.fromkeys(cells):
            try:
                if may_be_thousands and is_ambiguous(cell):
                    raise ValueError("is ambiguous; write it with no mark for thousands")
                known[cell] = as_number(cell, home.decimal_mark)
            except ValueError as error:
                remedy = SUMS_UP if TOTAL.match(cell) else error
                self.fail(cells.index(cell), column, f'"{cell}" {remedy}')
        values = np.array([known[cell] for cell in cells], dtype=float)
        self.require(~np.isinf(values), column, "is not finite; correct it")
        if not missing and np.isnan(values).any():
            self.fail(int(np.isnan(values).argmax()), column, "has no value; fill it in")
        return values

    def integers(self, column: str) -> Array:
        values = self.numbers(column)
        whole = (values == np.round(values)) & (np.abs(values) < 1e15)
        self.require(whole, column, "is not a whole number; correct it")
        return values.astype(np.int64)


def read_table(
    path: Path, *required: Sequence[str], remedy: str = "Rename or add the column"
) -> Table:
    """Read a table whose header has one name from each of the required groups of names."""
    table = table_in(path, read_sheets(path), *required)
    require_columns(table, *required, remedy=remedy)
    return table


def require_columns(table: Table, *required: Sequence[str], remedy: str) -> None:
    for group in required:
        if not table.first_of(*group):
            header = ", ".join(table.headers.values())[:200]
            raise InputError(
                f"{table.path}: has no column {' or '.join(group[:4])}; its header is {header}. "
                f"{remedy}"
            )


def table_in(path: Path, sheets: list[Sheet], *expected: Sequence[str]) -> Table:
    """The table in some sheets. Its header is the first row that has a name from each of the
    expected groups; or failing that, the first that is as full as most rows are."""
    sheets = [sheet for sheet in sheets if sheet.rows]
    if not sheets:
        raise InputError(f"{path}: is empty; add a header and rows")
    wanted = [set(map(column_key, group)) for group in expected]
    for rows, delimiter in sheets:
        for start, (_, header) in enumerate(rows[:TITLE_ROWS]):
            keys = set(map(column_key, header))
            if wanted and all(group & keys for group in wanted):
                return _build(path, delimiter, rows[start:])
    rows, delimiter = max(sheets, key=lambda sheet: len(sheet.rows))
    filled = [sum(map(bool, cells)) for _, cells in rows[: 2 * TITLE_ROWS]]
    usual = np.median(filled)
    start = next(row for row, count in enumerate(filled) if count >= usual - (usual > 3))
    return _build(path, delimiter, rows[start:])


def _is_of_units(body: Rows) -> bool:
    """Says whether the first row has no number, and has words above the numbers of the next."""
    if len(body) < 2:
        return False
    first = [cell if cell.casefold() not in MISSING else "" for cell in body[0][1]]
    below = [cell for cell, above in zip(body[1][1], first, strict=False) if above]
    return not any(map(is_numeric, filter(None, first))) and any(
        is_numeric(cell) and cell.casefold() not in MISSING for cell in below
    )


def _build(path: Path, delimiter: str, rows: Rows) -> Table:
    (header_line, header), *body = rows
    body = [(line, cells) for line, cells in body if not cells[0].startswith("# ")]
    if not body:
        raise InputError(f"{path}: has a header but no rows; add the data")
    if all(len(cells) == len(header) + 1 and cells[0].isdecimal() for _, cells in body) and (
        [cells[0] for _, cells in body[:3]] == ["1", "2", "3"] and any(c[-1] for _, c in body)
    ):
        header = ["", *header]  # R's write.table gives its row numbers no header
    keys = [column_key(name) for name in header]
    named = max((place + 1 for place, key in enumerate(keys) if key), default=0)
    for key, count in Counter(filter(None, keys)).items():
        if count > 1:
            raise InputError(f'{path}, row {header_line}: two columns are "{key}"; rename one')
    units = dict(zip(keys, body.pop(0)[1], strict=False)) if _is_of_units(body) else {}
    for line, cells in body:
        if len(cells) < named or any(cells[named:]):
            problem = (
                f"has {len(cells)} cells, and the header has {named}; give one value for each "
                "column, with NA for none"
            )
            problem = f'"{cells[0]}" {SUMS_UP}' if TOTAL.match(cells[0]) else problem
            raise InputError(f"{path}, row {line}: {problem}")
    columns = {key: [cells[i] for _, cells in body] for i, key in enumerate(keys) if key}
    sample = {cell for cells in columns.values() for cell in cells[:2000]}
    marks = decimal_marks(sample)
    if not marks and delimiter == ";" and any("," in cell for cell in sample):
        marks = {","}
    return Table(
        path=path,
        columns=columns,
        lines=[line for line, _ in body],
        headers={key: name for key, name in zip(keys, header, strict=True) if key},
        delimiter=delimiter,
        decimal_mark=marks.pop() if len(marks) == 1 else None,
        units=units,
    )
