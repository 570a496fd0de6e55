"""Lines of numbers, as assessment programs write them and as spreadsheets save them again."""

import re


def numbers_by_line(lines: list[str]) -> list[list[str]]:
    """Each line's words, with decimal points. Spaces, tabs, semicolons or commas part them.

    Commas are decimal marks if no number has a point, and something else parts some numbers.
    """
    numeric = [line for line in lines if re.fullmatch(r"[\s\d.,;+\-eE\"]*", line)]
    has_points = any(re.search(r"\d\.\d", line) for line in numeric)
    is_decimal = not has_points and any(re.search(r"\d[\s;]+[-\d]", line) for line in numeric)
    tidied = (
        line.replace(",", "." if is_decimal else " ").replace("\u2212", "-") for line in lines
    )
    return [re.sub('[;"]', " ", line).split() for line in tidied]
