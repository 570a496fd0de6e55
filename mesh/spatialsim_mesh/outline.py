"""Repair and smoothing of an outline, so that it can be meshed at a given spacing."""

from collections.abc import Iterable

import shapely
from shapely import MultiPolygon
from shapely.geometry.base import BaseGeometry

from spatialsim_mesh.mesh import MeshError

AREA_CHANGE = 0.002  # the most that smoothing may add to, or take from, the area
AREA_MOVED = 0.02  # the most that may be ground in only one of the two outlines


def repair(shapes: Iterable[BaseGeometry]) -> MultiPolygon:
    """The union of the shapes' areas, with crossings and self-touching rings resolved."""
    valid = [shapely.make_valid(shape, method="structure") for shape in shapes]
    parts = shapely.get_parts(shapely.get_parts(shapely.union_all(valid)))
    return MultiPolygon([part for part in parts if part.area > 0])


def smooth(outline: MultiPolygon, spacing: float) -> MultiPolygon:
    """Close gaps, and drop slivers and wiggles, that are far below the node spacing (m).

    Left in, each would fill with tiny triangles. The tolerance shrinks until the area is kept.
    """
    tolerance = spacing / 8
    while tolerance > spacing / 2000:
        shape = outline.simplify(tolerance / 10)
        for distance in (tolerance / 2, -tolerance, tolerance / 2):
            shape = shape.buffer(distance, join_style="mitre")
        smoothed = repair([shape.simplify(tolerance)])
        if (
            abs(smoothed.area - outline.area) <= AREA_CHANGE * outline.area
            and smoothed.symmetric_difference(outline).area <= AREA_MOVED * outline.area
        ):
            return smoothed
        tolerance /= 1.5
    raise MeshError(
        f"the outline is too thin or ragged for nodes {spacing:,.3g} m apart; "
        "ask for more nodes, or simplify it"
    )
