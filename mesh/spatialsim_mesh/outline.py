"""Repair and smoothing of an outline and its inner borders, to be meshed at a given spacing."""

from collections.abc import Iterable

import numpy as np
import shapely
from shapely import LineString, MultiPolygon, Point
from shapely.geometry.base import BaseGeometry

AREA_CHANGE = 0.002  # the most that smoothing may add to, or take from, the area
AREA_MOVED = 0.02  # the most that may be ground in only one of the two outlines
DETAIL = 1 / 8  # the finest that is kept, in node spacings
CLEARANCE = 1 / 3  # lines that run closer than this, in node spacings, are taken for one


def repair(shapes: Iterable[BaseGeometry]) -> MultiPolygon:
    """The union of the shapes' areas, with crossings and self-touching rings resolved."""
    valid = [shapely.make_valid(shape, method="structure") for shape in shapes]
    parts = shapely.get_parts(shapely.get_parts(shapely.union_all(valid)))
    return MultiPolygon([part for part in parts if part.area > 0])


def _without_detail(shape: BaseGeometry, tolerance: float) -> MultiPolygon:
    shape = shape.simplify(tolerance / 10)
    for distance in (tolerance / 2, -tolerance, tolerance / 2):
        shape = shape.buffer(distance, join_style="mitre")
    return repair([shape.simplify(tolerance)])


def smooth(outline: MultiPolygon, spacing: float) -> MultiPolygon:
    """Close gaps, and drop slivers and wiggles, that are far below the node spacing (m).

    Left in, each would fill with tiny triangles. The tolerance shrinks until the area is kept,
    and an outline that is all such detail stays as it is.
    """
    tolerance = DETAIL * spacing
    while tolerance > spacing / 2000:
        smoothed = _without_detail(outline, tolerance)
        if (
            abs(smoothed.area - outline.area) <= AREA_CHANGE * outline.area
            and smoothed.symmetric_difference(outline).area <= AREA_MOVED * outline.area
        ):
            return smoothed
        tolerance /= 1.5
    return outline


def cleaned(lines: Iterable[BaseGeometry], grid: float) -> list[BaseGeometry]:
    """Lines that meet only at their ends, on a grid of at most this size (m).

    Rounding leaves a corner a hair from a line that it should be on, and Triangle then fails.
    """
    size = 10.0 ** np.floor(np.log10(grid))  # so that round coordinates stay as they are
    return list(shapely.get_parts(shapely.union_all(list(lines), grid_size=size)))


def edges(ground: MultiPolygon, areas: Iterable[BaseGeometry], spacing: float) -> BaseGeometry:
    """The lines for a mesh to follow: the ground's edge, and the borders of areas within it.

    Neighbouring polygons seldom share their border exactly. So each adds only what is clear of the
    lines before it, and its loose ends are tied to those lines.
    """
    lines = ground.boundary
    clearance = CLEARANCE * spacing
    for area in areas:
        smoothed = _without_detail(repair([area]), DETAIL * spacing)
        if smoothed.is_empty:
            continue
        clear = smoothed.boundary.intersection(ground).difference(lines.buffer(clearance))
        parts = [part for part in shapely.get_parts(clear) if part.length]
        added = []
        knots = []
        for part in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(parts))):
            if part.length < clearance:
                continue
            if not part.is_closed:
                first, last = (_knot(lines, Point(part.coords[n]), clearance) for n in (0, -1))
                knots += [first, last]
                part = LineString([first, *part.coords, last]).simplify(clearance / 20)
            added.append(part)
        knotted = shapely.snap(lines, shapely.MultiPoint(knots), 1e-6 * spacing)
        lines = shapely.union_all([knotted, *added])
    return lines


def _knot(lines: BaseGeometry, end: Point, clearance: float) -> tuple[float, ...]:
    """The nearest place on the lines, or a corner if there is one close to that."""
    foot = Point(shapely.shortest_line(lines, end).coords[0])
    corner = shapely.shortest_line(shapely.extract_unique_points(lines), foot)
    return tuple((corner if corner.length < clearance / 2 else foot).coords[0])
