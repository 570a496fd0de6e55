"""A mesh on disk: nodes.csv, triangles.csv and mesh.json."""

import json
from pathlib import Path

import numpy as np

from spatialsim.data.places import coordinates
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.positions import POSITION_COLUMNS, table_positions
from spatialsim.data.store import folders
from spatialsim.data.tables.table import read_table
from spatialsim.errors import InputError
from spatialsim.scenario.files.text import read_text
from spatialsim_mesh import Mesh, MeshError

CORNERS = ("node_1", "node_2", "node_3")


def write_mesh(folder: Path, mesh: Mesh) -> None:
    """Nodes are numbered from 1, as in R."""
    corners = np.column_stack([mesh.triangles + 1, mesh.on_ground])
    for name, values, form, header in (
        ("nodes.csv", mesh.nodes, "%.17g", ["x_m", "y_m"]),
        ("triangles.csv", corners, "%d", [*CORNERS, "on_ground"]),
    ):
        with folders.replacing(folder / name) as path:
            np.savetxt(path, values, form, ",", header=",".join(header), comments="")


def read_mesh(folder: Path, crs: str | None) -> tuple[Mesh, Plane]:
    """A stored mesh, or a user's own. Without an `on_ground` column, all of it is ground."""
    stored = None
    if (folder / "mesh.json").exists():
        try:
            stored = json.loads(read_text(folder / "mesh.json"))["crs"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{folder / 'mesh.json'}: has no crs; remove it, or add one") from None
    nodes = read_table(folder / "nodes.csv", *POSITION_COLUMNS)
    points, declared = table_positions(nodes, stored or crs)
    plane = coordinates.choose_plane(points, declared, crs)
    table = read_table(folder / "triangles.csv", *([corner] for corner in CORNERS))
    on_ground = np.ones(len(table), bool)
    if table.first_of("on_ground"):
        on_ground = ~np.isin(np.char.lower(table.text("on_ground")), ["0", "false"])
    triangles = np.column_stack([table.integers(corner) for corner in CORNERS]) - 1
    try:
        return Mesh(plane.project(points, declared, nodes.path), triangles, on_ground), plane
    except MeshError as error:
        raise InputError(f"{table.path}: {error}") from None
