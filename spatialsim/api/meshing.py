"""Meshing an outline, for inspection or for reuse."""

from pathlib import Path

import pandas as pd
import shapely

from spatialsim.api.returned import Output
from spatialsim.data.places.meshes import write_mesh
from spatialsim.data.places.shapes import read_shapes
from spatialsim.data.store import folders
from spatialsim.errors import InputError, whole_number
from spatialsim.report.figures import canvas
from spatialsim.report.figures.maps import mesh_picture
from spatialsim.scenario.files.finding import digest
from spatialsim.scenario.files.given import FileOrObject, as_file, name_of
from spatialsim.scenario.files.text import read_bytes
from spatialsim.scenario.seabed.ground import MOST_CELLS, MOST_NODES
from spatialsim.seabed.ground.basemap import mesh_outline
from spatialsim_mesh import CellGrid, MeshError
from spatialsim_mesh.outline import repair


def mesh(
    outline: FileOrObject,
    out: str | Path,
    *,
    nodes: int = 2000,
    cell_area: float = 4516,
    crs: str | None = None,
    extension_km: float | None = None,
    layer: str | None = None,
) -> Output:
    """Triangulate the outline of a ground, and write the mesh with its picture.

    Args:
        outline: GeoJSON, a shapefile, a GeoPackage, a zip of those, a table of corners, or a
            GeoDataFrame.
        out: The folder to write to.
        nodes: The number of nodes to aim for on the ground.
        cell_area: The area that one tow sweeps, in m².
        crs: The coordinate system of a file that declares none, or else the projection to work in.
            "local" means plain metres.
        extension_km: How far the mesh goes beyond the ground. By default, a fifth of its diagonal.
        layer: The outline's layer, in a zip or a GeoPackage that has several.

    Example:
        >>> spatialsim.mesh(outline_file, "mesh", nodes=100).summary["crs"]
        'local'
    """
    outline = as_file(outline)
    out = Path(out)
    nodes = whole_number("--nodes", nodes)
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
    found = len(built.ground_nodes)
    notes = []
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
        folders.keep_given(out, [name_of(outline)])
        with folders.replacing(out / "mesh.png") as path:
            mesh_picture(built).savefig(path, format="png")
    headline = [
        "The mesh has {nodes:,} nodes, {triangles:,} triangles and {cells:,} cells on "
        "{area_km2:,.2f} km² (the outline has {outline_area_km2:,.2f}).".format(**summary),
        f"Its smallest angle is {built.quality()['smallest_angle_deg']:.1f}°.",
    ]
    tables = {name: pd.read_csv(out / f"{name}.csv") for name in ("nodes", "triangles")}
    return Output(
        out, summary, tables, headline, [canvas.Drawing("mesh", "", mesh_picture, (built,))]
    )
