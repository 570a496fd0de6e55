"""Filling the HTML templates. Every value is escaped unless a template says otherwise."""

import inspect
import math
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from spatialsim.data import store


def number(value: Any) -> str:
    """Three significant figures, or a whole number with separators. Text stays as it is."""
    if isinstance(value, str | bool | int):
        return str(value)
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{round(value, 9) + 0:.3g}"


def quoted(names: list[str], joined_by: str = "and") -> str:
    """Users' names, as a list in a sentence."""
    *first, last = (f"“{name}”" for name in names)
    return f"{', '.join(first)} {joined_by} {last}" if first else last


def caption(function: Any) -> str:
    """A figure's caption is its function's docstring."""
    return " ".join((inspect.getdoc(function) or "").split())


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("spatialsim.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = number
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def write_page(path: Path, template: str, **values: Any) -> None:
    store.write_text(path, _environment().get_template(template).render(**values))
