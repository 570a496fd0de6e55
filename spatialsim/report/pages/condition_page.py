"""The tables and report of `spatialsim condition`."""

from pathlib import Path
from typing import Any

import pandas as pd

from spatialsim.arrays import Array
from spatialsim.conditioning.summary import in_words
from spatialsim.data.store import folders
from spatialsim.report.figures import canvas
from spatialsim.report.figures.conditioning import patterns, surface
from spatialsim.report.pages.filling import write_page
from spatialsim.report.text import caption
from spatialsim_mesh import Mesh


def write(
    folder: Path,
    name: str,
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    mesh: Mesh,
    places: Array,
) -> None:
    for key, table in tables.items():
        folders.write_csv(folder / f"{key}.csv", table)
    with canvas.styled():
        figures = (
            ("The surface", surface, surface(tables["surface"], mesh, places)),
            ("Patterns", patterns, patterns(tables)),
        )
        plates = [
            canvas.Plate(title, caption(draw), canvas.save(figure, folder, draw.__name__))
            for title, draw, figure in figures
        ]
    write_page(
        folder / "report.html",
        "condition.html",
        title=f"The stock in {name}",
        found=summary,
        estimates=in_words(summary),
        years=tables["years"].astype({"year": str}),
        scores=tables["cross_validation"],
        plates=plates,
    )
