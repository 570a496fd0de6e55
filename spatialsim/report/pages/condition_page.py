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
from spatialsim_mesh import Mesh


def write(
    folder: Path,
    name: str,
    summary: dict[str, Any],
    tables: dict[str, pd.DataFrame],
    mesh: Mesh,
    places: Array,
) -> list[canvas.Drawing]:
    """Gives its figures' drawings."""
    for key, table in tables.items():
        folders.write_csv(folder / f"{key}.csv", table)
    drawings = [
        canvas.Drawing("surface", "The surface", surface, (tables["surface"], mesh, places)),
        canvas.Drawing("patterns", "Patterns", patterns, (tables,)),
    ]
    write_page(
        folder / "report.html",
        "condition.html",
        title=f"The stock in {name}",
        found=summary,
        estimates=in_words(summary),
        years=tables["years"].astype({"year": str}),
        scores=tables["cross_validation"],
        plates=[drawing.carry_out(folder, ["png"]) for drawing in drawings],
    )
    return drawings
