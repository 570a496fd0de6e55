"""Values over the ground, such as depth or habitat, from points or a grid."""

from pathlib import Path

import numpy as np
import shapely

from spatialsim.arrays import Array
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.positions import POSITION_COLUMNS, table_positions
from spatialsim.data.places.rasters import (
    METRES,
    Raster,
    read_ascii_grid,
    read_geotiff,
    read_netcdf,
)
from spatialsim.data.tables.columns import Role
from spatialsim.data.tables.missing import is_code, is_code_for_depth
from spatialsim.data.tables.table import Table, column_key, read_table
from spatialsim.errors import InputError

FARTHEST = 0.25  # data may stop short of the ground by this share of its diagonal
DEPTH = Role(
    "depth",
    names=("depth", "setdpth", "avgdepth", "mean_depth", "water_depth", "bottom_depth"),
    vague=("start_depth", "depth_start"),
    units={"m": 1, "fathoms": 1.8288, "ft": 0.3048},
)


def interpolate(points: Array, values: Array, places: Array) -> tuple[Array, float]:
    """Values at places [place, xy]: linear between points, and beyond them as at their edge.

    Also returns how far beyond them the farthest place is.
    """
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import KDTree, QhullError

    distance, nearest = KDTree(points).query(places)
    centre, diagonal = places.mean(axis=0), np.hypot(*np.ptp(places, axis=0))
    near = np.abs(points - centre).max(axis=1) <= diagonal + distance.max()
    try:
        linear = LinearNDInterpolator(points[near] - centre, values[near])
    except QhullError:  # too few points, or all in a line
        return values[nearest], float(distance.max())
    found, hull = linear(places - centre), shapely.multipoints(linear.points).convex_hull
    beyond = np.isnan(found).reshape(len(found), -1).any(axis=1)
    ways_in = shapely.shortest_line(shapely.points(places[beyond] - centre), hull.buffer(-1e-3))
    found[beyond] = linear(shapely.get_coordinates(ways_in)[1::2])
    return found, float(shapely.length(ways_in).max(initial=0))


def _interpolated(
    path: Path, column: str | None, plane: Plane, places: Array, readings: list[str], is_depth: bool
) -> tuple[Array, str]:
    """Values at the places; and whether the file says that positive is up or down."""
    found, source = _read_points(path, column, plane, places)
    values, unit = found.values, DEPTH.split(column_key(column or ""))[1] or found.unit or "m"
    if is_depth and unit not in METRES:
        raise InputError(f'{path}: {column} is in "{unit}", which is no known length; use metres')
    values[is_code_for_depth(values) if is_depth else is_code(values)] = np.nan
    meaning, absent = f"depth ({unit})" if is_depth else "the value", np.isnan(values).sum()
    if isinstance(source, Table):
        source.take(column or "", meaning)
    reading = (
        source.reading()
        if isinstance(source, Table)
        else f"{path.name}: took {source} as {meaning}."
    )
    readings.append(reading + f" {absent:,} of its points have no value." * bool(absent))
    given, values = found.points[~np.isnan(values)], values[~np.isnan(values)]
    if not len(values):
        raise InputError(f"{path}: {column or source} has no values on the ground; check the file")
    values = values * (METRES[unit] if is_depth else 1)
    return at_places(path, plane.project(given, found.crs, path), values, places), found.positive


def at_places(path: Path, points: Array, values: Array, places: Array) -> Array:
    """A file's values [point, ...] at the places, which they must cover."""
    values, gap = interpolate(points, values, places)
    if gap > FARTHEST * np.hypot(*np.ptp(places, axis=0)):
        raise InputError(
            f"{path}: part of the ground is {gap / 1000:,.1f} km from its nearest point that has "
            "a value; check that it covers the ground, its crs, and that longitude and latitude "
            "are not swapped"
        )
    return values


def read_surface(
    path: Path, column: str | None, plane: Plane, places: Array, readings: list[str] | None = None
) -> Array:
    """Values at places [place, xy] in metres. Points with no value are interpolated across.

    What was read is added to `readings`.
    """
    readings = [] if readings is None else readings
    return _interpolated(path, column, plane, places, readings, is_depth=False)[0]


def read_depth(
    path: Path, column: str | None, plane: Plane, places: Array, readings: list[str] | None = None
) -> Array:
    """Metres below the surface, whichever sign the file uses. Dry places have depth zero."""
    readings = [] if readings is None else readings
    values, positive = _interpolated(path, column, plane, places, readings, is_depth=True)
    is_up = positive == "up" if positive in ("up", "down") else np.median(values) < 0
    depths = np.maximum(-values if is_up else values, 0)
    if values.any() and not depths.any():
        raise InputError(
            f"{path}: says that positive is {positive}, which leaves the whole ground dry; correct "
            f"that attribute of {column}"
        )
    return depths


def _read_points(
    path: Path, column: str | None, plane: Plane, places: Array
) -> tuple[Raster, Table | str]:
    """Also gives their table, or else what they were in the file."""
    suffix = path.suffix.lower()
    if suffix in (".tif", ".tiff"):
        return read_geotiff(path, plane, places), "its first band"
    if suffix == ".asc":
        return read_ascii_grid(path, plane, places), "its grid"
    if column is None:
        raise InputError(f"{path}: say which `column` holds the value")
    if suffix == ".nc":
        return read_netcdf(path, column, plane, places), column
    table = read_table(path, *POSITION_COLUMNS, [column])
    points, crs = table_positions(table, plane.given)
    return Raster(points, table.numbers(column, missing=True), crs), table
