"""A triangle mesh of a ground and of the margin around it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]


class MeshError(ValueError):
    """An outline or a mesh that cannot be used. The message says what to change."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes [node, xy] in metres, triangles [triangle, 3], and which triangles are ground.

    The other triangles are the extension, which keeps the edge of a random field off the ground.
    """

    nodes: Array
    triangles: Array
    on_ground: Array

    def __post_init__(self) -> None:
        outside = (self.triangles < 0) | (self.triangles >= len(self.nodes))
        if outside.any():
            raise MeshError(
                f"triangle {np.argwhere(outside)[0, 0] + 1} names a node that does not exist; "
                f"nodes are numbered 1 to {len(self.nodes)}"
            )
        if not self.on_ground.any():
            raise MeshError("no triangle lies on the ground; check the outline and its coordinates")
        flat = self.areas <= 1e-12 * self.edge_lengths.max(axis=1) ** 2
        if flat.any():
            raise MeshError(f"triangle {flat.argmax() + 1} has no area; remove it")
        unused = np.bincount(self.triangles.ravel(), minlength=len(self.nodes)) == 0
        if unused.any():
            raise MeshError(f"node {unused.argmax() + 1} is in no triangle; remove it")

    @cached_property
    def edges(self) -> Array:
        """The edge opposite each corner, as a vector in metres: [triangle, corner, xy]."""
        corners = self.nodes[self.triangles]
        return np.asarray(np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1))

    @cached_property
    def edge_lengths(self) -> Array:
        """Metres: [triangle, corner]."""
        return np.asarray(np.hypot(self.edges[..., 0], self.edges[..., 1]))

    @cached_property
    def areas(self) -> Array:
        """Square metres: [triangle]."""
        first = self.edges[:, 0]
        second = self.edges[:, 1]
        return np.asarray(np.abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2)

    @cached_property
    def centroids(self) -> Array:
        """Metres: [triangle, xy]."""
        return np.asarray(self.nodes[self.triangles].mean(axis=1))

    @cached_property
    def ground_nodes(self) -> Array:
        """Indices of the nodes that touch the ground."""
        return np.unique(self.triangles[self.on_ground])

    @property
    def ground_area(self) -> float:
        """Square metres."""
        return float(self.areas[self.on_ground].sum())

    @property
    def spacing(self) -> float:
        """The mean edge length on the ground, weighted by area, in metres."""
        ground = self.on_ground
        return float(np.average(self.edge_lengths[ground].mean(axis=1), weights=self.areas[ground]))

    def locate(self, points: Array) -> Array:
        """The triangle that holds each point [point, xy], or −1. On an edge, the ground wins."""
        tree = shapely.STRtree(shapely.polygons(self.nodes[self.triangles]))
        point, triangle = tree.query(shapely.points(points), "intersects")
        found = np.full(len(points), -1)
        order = np.argsort(self.on_ground[triangle], kind="stable")
        found[point[order]] = triangle[order]
        return found

    def projector(self, points: Array) -> sparse.csr_matrix:
        """Barycentric weights [point, node], for points on the mesh."""
        triangle = self.locate(points)
        if (triangle < 0).any():
            raise MeshError(f"point {triangle.argmin() + 1} is off the mesh; remove it")
        corners = self.triangles[triangle]
        edges = self.edges[triangle]
        offsets = points[:, None] - self.nodes[np.roll(corners, -1, axis=1)]
        areas = edges[..., 0] * offsets[..., 1] - edges[..., 1] * offsets[..., 0]
        weights = areas / areas.sum(axis=1, keepdims=True)
        starts = 3 * np.arange(len(points) + 1)
        return sparse.csr_matrix(
            (weights.ravel(), corners.ravel(), starts), (len(points), len(self.nodes))
        )

    def quality(self) -> dict[str, float]:
        """Sizes and shapes of the ground's triangles."""
        lengths = self.edge_lengths[self.on_ground]
        two_longest = np.sort(lengths, axis=1)[:, 1:].prod(axis=1)
        smallest = np.degrees(np.arcsin(2 * self.areas[self.on_ground] / two_longest))
        return {
            "spacing_km": self.spacing / 1000,
            "shortest_edge_km": float(lengths.min()) / 1000,
            "longest_edge_km": float(lengths.max()) / 1000,
            "smallest_angle_deg": float(smallest.min()),
            "median_smallest_angle_deg": float(np.median(smallest)),
            "share_under_20_deg": float((smallest < 20).mean()),
        }

    def __repr__(self) -> str:
        return (
            f"Mesh({len(self.ground_nodes):,} nodes and {self.on_ground.sum():,} triangles "
            f"on {self.ground_area / 1e6:,.1f} km²)"
        )
