"""The files of `spatialsim fit`."""

from pathlib import Path
from typing import Any

import pandas as pd

from spatialsim.data import store
from spatialsim.report.figures import canvas
from spatialsim.report.figures.fit import FIGURES
from spatialsim.report.pages import caption, write_page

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
)
OUTPUTS = ("report.html", "figures", "scenario.toml", *(f"{name}.csv" for name in TABLES))


def write_fit(
    folder: Path, title: str, summary: dict[str, Any], tables: dict[str, pd.DataFrame]
) -> None:
    for name, table in tables.items():
        store.write_csv(folder / f"{name}.csv", table)
    areas = []
    for n, (label, own) in enumerate(summary.get("areas", {"": summary}).items(), start=1):
        parts = {
            name: table[table["area"] == label] if label else table
            for name, table in tables.items()
        }
        parts = {name: table.drop(columns="area") for name, table in parts.items() if len(table)}
        plates = []
        with canvas.styled():
            for heading, needed, draw in FIGURES:
                if needed in parts and (figure := draw(parts)):
                    name = store.file_name(draw.__name__, *([str(n), label] if label else []))
                    plates.append(
                        canvas.Plate(heading, caption(draw), canvas.save(figure, folder, name))
                    )
        areas.append({"label": label, "summary": own, "tables": parts, "plates": plates})
    write_page(folder / "report.html", "fit.html", title=title, summary=summary, areas=areas)
