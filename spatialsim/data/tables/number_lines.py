"""Lines of numbers, as assessment programs write them and as spreadsheets save them again."""

import csv
import re
from pathlib import Path

from spatialsim.errors import InputError

NUMBERS_ALONE = re.compile(r"[\s\d.,;+\-eE\"]*")
QUOTED_WITH_A_COMMA = re.compile(r'"-?\d+(,\d+)+(\.\d+)?"')
IN_THOUSANDS = {
    ",": re.compile(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"),
    ".": re.compile(r"-?[1-9]\d{0,2}(\.\d{3})+(,\d+)?"),
}
SPACED = re.compile(r"(?<=\d)[\u00a0\u202f](?=\d{3}\b)")  # a spreadsheet's mark for thousands
FEWEST_TO_TELL = 3  # numbers of each kind


def _words(line: str) -> list[str]:
    return re.sub('[;"]', " ", line).split()


def _marked(rows: list[list[str]], mark: str) -> list[str]:
    return [word for row in rows for word in row if re.search(rf"\d\{mark}\d", word)]


def _could_mark_thousands(rows: list[list[str]], mark: str) -> bool:
    marked = _marked(rows, mark)
    return bool(marked) and all(IN_THOUSANDS[mark].fullmatch(word) for word in marked)


def _marks_thousands(rows: list[list[str]], mark: str) -> bool:
    """As in 1,243,000; in 1,243.5; or in a row such as 751 1,243, where 1243 never stands bare."""
    if not _could_mark_thousands(rows, mark):
        return False
    marked = _marked(rows, mark)
    if any(len(re.findall("[.,]", word)) > 1 for word in marked):
        return True
    if mark == "," and _marked(rows, "."):
        return True
    bare = [int(word) for row in rows if _marked([row], mark) for word in row if word.isdigit()]
    hundreds = [value for value in bare if 10 <= value < 1000]
    return min(len(hundreds), len(marked)) >= FEWEST_TO_TELL and max(bare) < 1000


def numbers_by_line(path: Path, lines: list[str], notes: list[str]) -> list[list[str]]:
    """Each line's words, with decimal points. Spaces, tabs, semicolons or commas part them.

    Where something else parts the numbers, a comma within one marks thousands or decimals.
    """
    lines = [line.replace("\u2212", "-") for line in lines]
    if any(QUOTED_WITH_A_COMMA.search(line) and re.search(',"|",', line) for line in lines):
        lines = ["\t".join(cells) for line in lines for cells in csv.reader([line.strip()])]
    lines = [SPACED.sub("", line) if re.search(r"\d[\t;]\d", line) else line for line in lines]
    numeric = [line for line in lines if NUMBERS_ALONE.fullmatch(line)]
    commas_part = not any(re.search(r"\d[\s;]+[-\d]", line) for line in numeric)
    rows = [_words(line.replace(",", " ") if commas_part else line) for line in numeric]
    if _marks_thousands(rows, "."):
        raise InputError(
            f"{path}: its points seem to mark thousands, as in {_marked(rows, '.')[0]}; "
            "save it with no mark for thousands"
        )
    comma = " "
    if not commas_part:
        if _marks_thousands(rows, ","):
            comma = ""
            notes.append(f"{path.name}: commas mark thousands, as in {_marked(rows, ',')[0]}.")
        elif not _marked(rows, "."):
            comma = "."
            if _could_mark_thousands(rows, ","):
                notes.append(
                    f"{path.name}: the comma in {_marked(rows, ',')[0]} is taken as a decimal "
                    "mark. If it marks thousands, save the file with no such marks."
                )
    return [_words(line.replace(",", comma)) for line in lines]
