"""Numbers as people and spreadsheets write them, with marks for decimals and for thousands."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path
from statistics import median

from spatialsim.errors import InputError

MISSING = {"", "na", "n/a", "nan", "null", "#n/a", "."}
FEWEST_TO_TELL = 3  # numbers of each kind
_NUMERIC = re.compile(r"[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?")
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f'](?=\d{3}(?!\d))")
_IN_THOUSANDS = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}


def _unspaced(cell: str) -> str:
    return _SPACED.sub("", cell.replace("\u2212", "-"))


def is_numeric(cell: str) -> bool:
    """Says whether a cell is a number or missing, however it is punctuated."""
    return cell.casefold() in MISSING or bool(_NUMERIC.fullmatch(_unspaced(cell)))


def is_ambiguous(cell: str) -> bool:
    """Says whether a number's mark could be for decimals or for thousands, as in 1,234."""
    is_grouped = any(pattern.fullmatch(cell) for pattern in _IN_THOUSANDS.values())
    return is_grouped and not ("," in cell and "." in cell)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the unambiguous numbers use."""
    numbers = (cell for cell in map(_unspaced, cells) if _NUMERIC.fullmatch(cell))
    return {
        mark for cell in numbers if not is_ambiguous(cell) for mark in re.findall("[.,]", cell)[-1:]
    }


def as_number(cell: str, decimal_mark: str | None) -> float:
    """NaN if it is missing. A ValueError says what is wrong with any other text."""
    if cell.casefold() in MISSING:
        return float("nan")
    cell = _unspaced(cell)
    thousands_mark = "." if decimal_mark == "," else ","
    if _NUMERIC.fullmatch(cell) and thousands_mark in cell:
        if not (decimal_mark and _IN_THOUSANDS[thousands_mark].fullmatch(cell)):
            raise ValueError("is ambiguous; use one decimal mark, and no mark for thousands")
        cell = cell.replace(thousands_mark, "")
    if not _NUMERIC.fullmatch(cell) or len(re.findall("[.,]", cell)) > 1:
        raise ValueError("is not a number; correct it, or write NA")
    return float(cell.replace(",", "."))


def _marked(words: Iterable[str], mark: str) -> list[str]:
    return [word for word in words if re.search(rf"\d\{mark}\d", word)]


def marks_thousands(words: list[str], mark: str, are_of_one_size: bool = True) -> bool:
    """Says whether a mark is for thousands, as in 1,243,000; or in 1,243 beside 751, where 1243
    never stands bare. Numbers that `are_of_one_size` must also be far too small with the mark taken
    for decimals."""
    marked = _marked(words, mark)
    if not marked or not all(map(_IN_THOUSANDS[mark].fullmatch, marked)):
        return False
    if any(len(re.findall("[.,]", word)) > 1 for word in marked):
        return True
    bare = [int(word) for word in words if word.isdecimal() and int(word)]
    if not bare or max(bare) >= 1000:
        return False
    if are_of_one_size:
        return max(bare) >= 500 and median(as_number(w, mark) for w in marked) < median(bare) / 10
    return min(sum(value >= 10 for value in bare), len(marked)) >= FEWEST_TO_TELL


def _words(line: str) -> list[str]:
    return re.sub('[;"]', " ", line).split()


def numbers_by_line(path: Path, lines: list[str], notes: list[str]) -> list[list[str]]:
    """Each line's words, with decimal points, from an assessment program's file. Spaces, tabs,
    semicolons or commas part them."""
    lines = [line.replace("\u2212", "-") for line in lines]
    if any(re.search(r'"-?\d+(,\d+)+(\.\d+)?"', x) and re.search(',"|",', x) for x in lines):
        lines = ["\t".join(cells) for line in lines for cells in csv.reader([line.strip()])]
    lines = [re.sub(r"(?<=\d)[\u00a0\u202f](?=\d{3}\b)", "", line) if re.search(r"\d[\t;]\d", line)
             else line for line in lines]  # fmt: skip
    numeric = [line for line in lines if re.fullmatch(r"[\s\d.,;+\-eE\"]*", line)]
    commas_part = not any(re.search(r"\d[\s;]+[-\d]", line) for line in numeric)
    rows = [_words(line.replace(",", " ") if commas_part else line) for line in numeric]
    pointed = [word for row in rows if _marked(row, ".") for word in row]
    if marks_thousands(pointed, ".", are_of_one_size=False):
        raise InputError(
            f"{path}: its points seem to mark thousands, as in {_marked(pointed, '.')[0]}; "
            "save it with no mark for thousands"
        )
    beside_commas = [word for row in rows if _marked(row, ",") for word in row]
    marked = _marked(beside_commas, ",")
    could_be_thousands = all(map(_IN_THOUSANDS[","].fullmatch, marked))
    comma = " " if commas_part or pointed else "."
    if marked and could_be_thousands:
        if pointed or marks_thousands(beside_commas, ",", are_of_one_size=False):
            comma = ""
            notes.append(f"{path.name}: commas mark thousands, as in {marked[0]}.")
        else:
            notes.append(
                f"{path.name}: the comma in {marked[0]} is taken as a decimal mark. If it marks "
                "thousands, save the file with no such marks."
            )
    return [_words(line.replace(",", comma)) for line in lines]
