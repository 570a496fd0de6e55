"""The files of `spatialsim fit`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from spatialsim.data.store import folders
from spatialsim.report.pages.filling import write_page

MARKER = "fit.json"
TABLES = (
    "parameters",
    "series",
    "stocks",
    "fleets",
    "numbers",
    "selectivity",
    "projection",
    "advice",
    "residuals",
    "retrospective",
    "jitter",
    "self_test",
    "deviations",
    "effects",
    "status",
    "stock_recruit",
    "likelihood",
    "regional_reference_points",
)
OUTPUTS = ("report.html", "figures", "scenario.toml", *(f"{name}.csv" for name in TABLES))


def tables_of(area: str, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The tables of one area, whose label is empty if there is just one."""
    parts = {
        name: table[table["area"] == area] if area else table for name, table in tables.items()
    }
    return {name: table.drop(columns="area") for name, table in parts.items() if len(table)}


def write_fit(
    folder: Path,
    title: str,
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    plates_of: Callable[[str], list[Any]],
) -> None:
    """Writes a fit's tables and its report. plates_of: an area's figures, by its label, which is
    empty if there is just one."""
    for name, table in tables.items():
        folders.write_csv(folder / f"{name}.csv", table)
    areas = []
    for label, area_summary in summary.get("areas", {"": summary}).items():
        parts = tables_of(label, tables)
        areas.append(
            {"label": label, "summary": area_summary, "tables": parts, "plates": plates_of(label)}
        )
    write_page(folder / "report.html", "fit.html", title=title, summary=summary, areas=areas)
