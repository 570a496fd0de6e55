"""The tables and report of a fitted history."""

from pathlib import Path
from typing import Any

import pandas as pd

from spatialsim.arrays import Array
from spatialsim.data import store
from spatialsim.report.figures import canvas, history
from spatialsim.report.pages import caption, write_page


def write(
    folder: Path,
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    corners: Array,
    patch: Array,
) -> None:
    """corners: [triangle, corner, xy], m. patch: [triangle]."""
    for key, table in tables.items():
        store.write_csv(folder / f"{key}.csv", table)
    stock, peels = tables["history"], tables["retrospective"]
    wanted: list[tuple[str, Any, tuple[Any, ...]]] = [
        ("The stock", history.biomass, (stock,)),
        ("Recruits", history.recruit_maps, (tables["recruits"], corners, patch)),
        *[("Fits to sizes", history.size_fits, (tables["sizes"],))] * bool(len(tables["sizes"])),
        ("Residuals", history.residual_maps, (tables["residuals"], corners)),
        *[("Retrospective", history.retrospective, (stock, peels))] * bool(len(peels)),
    ]
    with canvas.styled():
        plates = [
            canvas.Plate(title, caption(draw), canvas.save(draw(*given), folder, draw.__name__))
            for title, draw, given in wanted
        ]
    fields = pd.DataFrame(
        {"field": field, "parameter": name.replace("_", " ")} | own
        for field, parameters in summary["fields"].items()
        for name, own in parameters.items()
    )
    write_page(
        folder / "report.html",
        "history.html",
        title=f"The history of {summary['stock']}",
        found=summary,
        last=stock[stock["year"] == stock["year"].max()].iloc[:, 1:9],
        fields=fields,
        plates=plates,
    )
