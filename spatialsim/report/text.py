"""Numbers and names as they are written in a sentence."""

import inspect
import math
from typing import Any

from spatialsim.wording import listed


def number(value: Any) -> str:
    """Three significant figures, or a whole number with separators. Text stays as it is."""
    if isinstance(value, str | bool | int):
        return str(value)
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{round(value, 9) + 0:.3g}"


def quoted(names: list[str], joined_by: str = "and") -> str:
    """Users' names, as a list in a sentence."""
    return listed([f"“{name}”" for name in names], joined_by)


def sentence(text: str) -> str:
    """The text with a capital, and its other letters as they were."""
    return text[:1].upper() + text[1:]


def caption(function: Any) -> str:
    """A figure's caption is its function's docstring."""
    return " ".join((inspect.getdoc(function) or "").split())
