"""Linear finite elements on a triangle mesh."""

import numpy as np
from scipy import sparse

from spatialsim_mesh.mesh import Array, Mesh


def lumped_mass(mesh: Mesh, coefficient: Array | float = 1.0) -> Array:
    """C_i = ∫ c φ_i in m², for c constant on each triangle: [node]."""
    thirds = np.repeat(coefficient * mesh.areas / 3, 3)
    return np.bincount(mesh.triangles.ravel(), thirds, len(mesh.nodes))


def stiffness(mesh: Mesh, coefficient: Array, tensor: Array) -> sparse.csc_matrix:
    """G_ij = ∫ c ∇φ_i · H ∇φ_j, for c [triangle] and a constant tensor H [2, 2]."""
    normals = mesh.edges[..., ::-1] * [-1, 1]
    local = normals @ tensor @ normals.transpose(0, 2, 1)
    local *= (coefficient / (4 * mesh.areas))[:, None, None]
    rows = np.repeat(mesh.triangles, 3, axis=1)
    columns = np.tile(mesh.triangles, 3)
    shape = (len(mesh.nodes),) * 2
    return sparse.csc_matrix((local.ravel(), (rows.ravel(), columns.ravel())), shape=shape)


def anisotropy_tensor(ratio: float, bearing_deg: float) -> Array:
    """H with determinant one, for a range `ratio` times as long along the bearing as across it.

    The bearing is clockwise from north (the y axis).
    """
    bearing = np.radians(bearing_deg)
    along = np.array([np.sin(bearing), np.cos(bearing)])
    across = np.array([along[1], -along[0]])
    return np.asarray(ratio * np.outer(along, along) + np.outer(across, across) / ratio)


def quadrature(mesh: Mesh) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """Three Gauss points in each ground triangle. The first matrix interpolates from nodes to
    points. The second averages from points to nodes, keeping the integral over the ground."""
    corners = np.repeat(mesh.triangles[mesh.on_ground], 3, axis=0)
    weights = np.tile(np.eye(3) / 2 + 1 / 6, (len(corners) // 3, 1))
    to_points = sparse.csr_matrix(
        (weights.ravel(), corners.ravel(), 3 * np.arange(len(corners) + 1)),
        (len(corners), len(mesh.nodes)),
    )
    shares = to_points.T @ sparse.diags(np.repeat(mesh.areas[mesh.on_ground], 3))
    totals = np.maximum(shares @ np.ones(len(corners)), 1e-300)
    return to_points, (sparse.diags(1 / totals) @ shares).tocsr()
