"""Meshing an outline, for inspection or for reuse."""

from pathlib import Path
from typing import Any

import shapely

from spatialsim.data.places.meshes import write_mesh
from spatialsim.data.places.shapes import read_shapes
from spatialsim.data.store import folders
from spatialsim.errors import InputError
from spatialsim.report.figures import canvas
from spatialsim.report.figures.maps import mesh_picture
from spatialsim.scenario.files import digest
from spatialsim.scenario.ground import MOST_CELLS, MOST_NODES
from spatialsim.scenario.text import read_bytes
from spatialsim.seabed.ground.basemap import mesh_outline
from spatialsim_mesh import CellGrid, MeshError
from spatialsim_mesh.outline import repair


def mesh(
    outline: Path,
    out: Path,
    nodes: int,
    cell_area: float,
    crs: str | None,
    extension_km: float | None,
    layer: str | None = None,
) -> dict[str, Any]:
    """Write the mesh, its picture and mesh.json, whose content is returned."""
    if not 3 <= nodes <= MOST_NODES:
        raise InputError(f"--nodes: is {nodes:,}; use 3 to {MOST_NODES:,}")
    if not 0 < cell_area < float("inf"):
        raise InputError(f"--cell-area: is {cell_area:g}; give a positive area in m²")
    if not 0 <= (extension_km or 0) < 1e4:
        raise InputError(f"--extension-km: is {extension_km:g}; use 0 to 10,000")
    read_bytes(outline)
    shapes = read_shapes(outline, crs, layer=layer)
    plane = shapes.plane(crs)
    built = mesh_outline(shapes, plane, nodes, extension_km and 1000 * extension_km)
    shape = repair(shapes.on(plane))
    try:
        cells = len(CellGrid(built, cell_area))
    except MeshError as error:
        raise InputError(f"--cell-area: {error}") from None
    found, notes = len(built.ground_nodes), []
    if found > 1.2 * nodes:
        notes.append(
            f"The outline's detail needs {found:,} nodes, more than the {nodes:,} asked for."
        )
    if cells > MOST_CELLS:
        notes.append(f"A run allows {MOST_CELLS:,} cells at most; use a larger cell area.")
    summary = {
        "nodes": found,
        "triangles": int(built.on_ground.sum()),
        "cells": cells,
        "area_km2": built.ground_area / 1e6,
        "crs": plane.crs,
        "cell_area_m2": cell_area,
        "outline_area_km2": shape.area / 1e6,
        "outline_parts": int(shapely.get_num_geometries(shape)),
        "extension_nodes": len(built.nodes) - found,
        "quality": built.quality(),
        "notes": notes,
        "readings": [shapes.reading],
        "identity": {
            "layer": layer,
            "outline": digest(outline),
            "set of options": [nodes, cell_area, crs, extension_km],
        },
    }
    with (
        folders.claim(out, "mesh.json", summary, ("nodes.csv", "triangles.csv", "mesh.png")),
        canvas.styled(),
    ):
        write_mesh(out, built)
        with folders.replacing(out / "mesh.png") as path:
            mesh_picture(built).savefig(path, format="png")
    return summary
