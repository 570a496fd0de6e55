"""Triangulation, finite elements, Matérn fields and the barycentric grid. Lengths are in metres."""

from spatialsim_mesh.factor import Factor
from spatialsim_mesh.grid import CellGrid
from spatialsim_mesh.matern import MaternField, MaternPrior, matern_correlation
from spatialsim_mesh.mesh import Mesh, MeshError
from spatialsim_mesh.triangulation import triangulate

__all__ = [
    "CellGrid",
    "Factor",
    "MaternField",
    "MaternPrior",
    "Mesh",
    "MeshError",
    "matern_correlation",
    "triangulate",
]
