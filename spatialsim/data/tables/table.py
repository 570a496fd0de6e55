"""The one reader of tables: CSV in its many dialects, and Excel workbooks."""

import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.store.unzipping import refuse_oversized
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.files.text import read_bytes, read_text

MISSING = {"", "na", "n/a", "nan", "null", "#n/a", "."}
TITLE_ROWS = 50  # the header is looked for this far down
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_NUMERIC = re.compile(r"[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?")
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f'](?=\d{3}(?!\d))")
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|mean|average)\b", re.IGNORECASE)

Rows = list[tuple[int, list[str]]]  # line numbers and cells


def column_key(name: str) -> str:
    """A header as it is compared: without case, and with spaces and punctuation as `_`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def is_numeric(cell: str) -> bool:
    """Whether a cell is a number or missing, however it is punctuated."""
    plain = _SPACED.sub("", cell.replace("\u2212", "-"))
    return cell.casefold() in MISSING or bool(_NUMERIC.fullmatch(plain))


def _refuse_a_total(path: Path, line: int, cells: Sequence[str]) -> None:
    if label := next((cell for cell in cells if _TOTAL.match(cell)), None):
        raise InputError(f'{path}, row {line}: "{label}" sums up other rows; delete that row')


@dataclass
class Table:
    """Cells as text, with the line of the file that each row came from.

    `headers` are the columns' names as written, and `taken` says what each was used for.
    """

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    delimiter: str = ","
    headers: dict[str, str] = field(default_factory=dict)
    taken: dict[str, str] = field(default_factory=dict)
    ignored: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def first_of(self, *names: str) -> str | None:
        return next((key for key in map(column_key, names) if key in self.columns), None)

    def header(self, column: str) -> str:
        return self.headers.get(column_key(column), column)

    def take(self, column: str, meaning: str) -> str:
        self.taken[column_key(column)] = meaning
        return column

    def reading(self) -> str:
        """Which column was taken for what, and which were left."""
        uses = []
        for meaning in dict.fromkeys(self.taken.values()):
            names = [self.header(key) for key, column in self.taken.items() if column == meaning]
            shown = ", ".join(names) if len(names) < 4 else f"{names[0]} to {names[-1]}"
            uses.append(f"{shown} as {meaning}")
        left = [self.header(key) for key in self.columns if key not in self.taken]
        left += self.ignored
        return f"{self.path.name}: took {'; '.join(uses)}. Left {', '.join(left) or 'no column'}."

    def refuse_totals(self) -> None:
        """A word such as "Total" must be rare in its column, or it is just a name."""
        for cells in self.columns.values():
            rows = [row for row, cell in enumerate(cells) if _TOTAL.match(cell)]
            if rows and len(rows) <= len(cells) / 4:
                _refuse_a_total(self.path, self.lines[rows[0]], [cells[rows[0]]])

    def fail(self, row: int, column: str, remedy: str) -> NoReturn:
        raise InputError(f"{self.path}, row {self.lines[row]}, column {column}: {remedy}")

    def require(self, good: Array, column: str, remedy: str) -> None:
        """Fail at the first row that is not good."""
        if not good.all():
            row = int(np.argmin(good))
            self.fail(row, column, f'"{self._cells(column)[row]}" {remedy}')

    def _cells(self, column: str) -> list[str]:
        if column_key(column) not in self.columns:
            raise InputError(
                f'{self.path}: has no column "{column}"; {suggest(column, self.columns)}'
            )
        return self.columns[column_key(column)]

    def text(self, column: str) -> list[str]:
        """Names. Spellings that differ only in case, or by a last full stop, become the commonest.

        Whole numbers read the same whether or not a spreadsheet added ".0".
        """
        cells = self._cells(column)
        if "" in cells:
            self.fail(cells.index(""), column, "is empty; fill it in")
        spelling: dict[str, str] = {}
        names = {}
        for cell, _ in Counter(cells).most_common():
            name = re.sub(r"^(\d+)[.,]0+$", r"\1", cell)
            key = " ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())
            names[cell] = spelling.setdefault(key, name)
        return [names[cell] for cell in cells]

    def numbers(self, column: str, missing: bool = False) -> Array:
        """Finite numbers, and NaN for missing values if those are allowed."""
        cells = self._cells(column)
        if self.delimiter == ";" and self._decimal_mark is None:  # where 1.234 may be a thousand
            is_plain = np.array([not _GROUPED.fullmatch(cell) for cell in cells])
            self.require(is_plain, column, "is ambiguous; write it with no mark for thousands")
        try:
            if self._decimal_mark == "," or any("_" in cell for cell in cells):
                raise ValueError
            values = np.array(cells, dtype=float)
        except ValueError:
            values = np.array([self._number(row, column) for row in range(len(cells))], dtype=float)
        self.require(~np.isinf(values), column, "is not finite; correct it")
        if not missing and np.isnan(values).any():
            self.fail(int(np.isnan(values).argmax()), column, "has no value; fill it in")
        return values

    def refuse_thousands_as_decimals(self, column: str, values: Array) -> None:
        """Such as 1.243 among whole numbers in the hundreds, where it can only be 1,243."""
        is_part, whole = values % 1 > 0, values[(values % 1 == 0) & (values > 0)]
        if not (is_part.any() and len(whole) and whole.max() < 1000):
            return
        cells = np.array(self._cells(column))[is_part]
        is_far_smaller = np.median(values[is_part]) < np.median(whole) / 10
        if is_far_smaller and whole.max() >= 500 and all(map(_GROUPED.fullmatch, cells)):
            remedy = "makes sense only if its mark is for thousands; write it with no such mark"
            self.require(~is_part, column, remedy)

    def ignore(self, column: str) -> None:
        self._cells(column)
        self.ignored.append(self.header(column))
        del self.columns[column_key(column)]

    def integers(self, column: str) -> Array:
        values = self.numbers(column)
        whole = (values == np.round(values)) & (np.abs(values) < 1e15)
        self.require(whole, column, "is not a whole number; correct it")
        return values.astype(np.int64)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that the file's unambiguous numbers use; None if they use neither or both."""
        marks = set()
        for cells in self.columns.values():
            for cell in cells[:2000]:
                cell = _SPACED.sub("", cell)
                if _NUMERIC.fullmatch(cell) and not _GROUPED.fullmatch(cell):
                    marks.update(re.findall("[.,]", cell)[-1:])
        if not marks and self.delimiter == ";":
            return "," if any("," in "".join(cells) for cells in self.columns.values()) else None
        return marks.pop() if len(marks) == 1 else None

    def _number(self, row: int, column: str) -> float:
        given = self._cells(column)[row]
        if given.casefold() in MISSING:
            return np.nan
        cell = _SPACED.sub("", given.replace("\u2212", "-"))
        if not _NUMERIC.fullmatch(cell):
            _refuse_a_total(self.path, self.lines[row], [given])
            self.fail(row, column, f'"{given}" is not a number; correct it, or write NA')
        mark = self._decimal_mark or "."
        grouping = "." if mark == "," else ","
        whole = cell.partition(mark)[0]
        if grouping in cell:
            if self._decimal_mark is None or not _GROUPED.fullmatch(whole):
                self.fail(row, column, f'"{given}" is ambiguous; use one decimal mark throughout')
            cell = cell.replace(grouping, "")
        try:
            return float(cell.replace(mark, "."))
        except ValueError:
            self.fail(row, column, f'"{given}" is not a number; correct it')


def read_table(
    path: Path, *required: Sequence[str], remedy: str = "Rename or add the column"
) -> Table:
    """Read a table whose header has one name from each of the required groups of names."""
    wanted = [{column_key(name) for name in group} for group in required]
    workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    candidates = _sheets(path) if workbook else _dialects(path)
    best: tuple[int, list[str]] = (-1, [])
    for delimiter, rows in candidates:
        for start, (_, header) in enumerate(rows[:TITLE_ROWS]):
            keys = set(map(column_key, header))
            found = sum(bool(group & keys) for group in wanted)
            if found == len(wanted):
                return _build(path, delimiter, rows[start:])
            best = max(best, (found, header), key=lambda pair: pair[0])
    if not best[1]:
        raise InputError(f"{path}: is empty; add a header and rows")
    absent = next(
        g for g in required if not set(map(column_key, g)) & set(map(column_key, best[1]))
    )
    raise InputError(
        f"{path}: has no column {' or '.join(absent[:4])}; its header is "
        f"{', '.join(best[1])[:200]}. {remedy}"
    )


def _tidy(rows: Rows) -> Rows:
    stripped = [(line, [cell.strip() for cell in cells]) for line, cells in rows]
    return [(line, cells) for line, cells in stripped if any(cells)]


def _dialects(path: Path) -> list[tuple[str, Rows]]:
    """The rows under the delimiters that split the first lines best."""
    text = read_text(path)
    head = text[:20_000].split("\n")[: TITLE_ROWS + 20]

    def lines_split(delimiter: str) -> int:
        return sum(delimiter in line for line in head)

    # Decimal commas split lines too, but never the header, so they lose or tie and come last.
    delimiter = max(("\t", ";", "|", ","), key=lines_split)
    if not lines_split(delimiter):
        delimiter = " "
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        rows = [(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; check its quotes") from None
    return [(delimiter, _tidy(rows))]


def _sheets(path: Path) -> list[tuple[str, Rows]]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(read_bytes(path))) as archive:
            refuse_oversized(path, archive)
        book = load_workbook(io.BytesIO(read_bytes(path)), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError) as error:
        raise InputError(f"{path}: is not an Excel workbook ({error}); save it as CSV") from None
    sheets = []
    for sheet in book:
        cells = [["" if v is None else str(v) for v in row] for row in sheet.values]
        sheets.append((",", _tidy(list(enumerate(cells, start=1)))))
    return sheets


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
    named = len(keys) - next(i for i, key in enumerate(reversed(keys)) if key)
    for key in keys:
        if key and keys.count(key) > 1:
            raise InputError(f'{path}, row {header_line}: two columns are "{key}"; rename one')
    for line, cells in body:
        if len(cells) < named or any(cells[named:]):
            _refuse_a_total(path, line, cells[:1])
            raise InputError(
                f"{path}, row {line}: has {len(cells)} cells, and the header has {named}; "
                "give one value for each column, with NA for none"
            )
    columns = {key: [cells[i] for _, cells in body] for i, key in enumerate(keys) if key}
    headers = dict(zip(keys, header, strict=True))
    return Table(path, columns, [line for line, _ in body], delimiter, headers)
