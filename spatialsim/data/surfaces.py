"""Values over the ground, such as depth or habitat, from points or a grid."""

from pathlib import Path

import numpy as np
import shapely

from spatialsim.arrays import Array
from spatialsim.data import coordinates
from spatialsim.data.coordinates import Plane
from spatialsim.data.tables import Table, column_key, read_table
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.text import read_text

FARTHEST = 0.25  # data may stop short of the ground by this share of its diagonal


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
    beyond = np.isnan(found)
    ways_in = shapely.shortest_line(shapely.points(places[beyond] - centre), hull.buffer(-1e-3))
    found[beyond] = linear(shapely.get_coordinates(ways_in)[1::2])
    return found, float(shapely.length(ways_in).max(initial=0))


def read_surface(path: Path, column: str, plane: Plane, places: Array) -> Array:
    """Values at places [place, xy] in metres. Points with no value are interpolated across."""
    given, crs, values = _read_points(path, column, plane.given)
    given, values = given[~np.isnan(values)], values[~np.isnan(values)]
    if not len(values):
        raise InputError(f"{path}: {column} has no values; check the column")
    found, gap = interpolate(plane.project(given, crs, path), values, places)
    if gap > FARTHEST * np.hypot(*np.ptp(places, axis=0)):
        raise InputError(
            f"{path}: part of the ground is {gap / 1000:,.1f} km from its nearest point; "
            "check that "
            "it covers the ground, its crs, and that longitude and latitude are not swapped"
        )
    return found


def read_depth(path: Path, column: str, plane: Plane, places: Array) -> Array:
    """Metres below the surface, whichever sign the file uses. Dry places have depth zero."""
    values = read_surface(path, column, plane, places)
    return np.maximum(values if np.median(values) >= 0 else -values, 0)


def _read_points(path: Path, column: str, crs: str) -> tuple[Array, str, Array]:
    if path.suffix.lower() == ".asc":
        x, y, grid = _ascii_grid(path)
        projection = path.with_suffix(".prj")
        crs = read_text(projection) if projection.exists() else crs
    elif path.suffix.lower() == ".nc":
        x, y, grid, crs = _netcdf_grid(path, column, crs)
    else:
        table = read_table(path, *coordinates.POSITION_COLUMNS, [column])
        return *coordinates.table_positions(table, crs), table.numbers(column, missing=True)
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    coordinates.check_coordinates(points, crs, path)
    return points, crs, grid.ravel().astype(float)


def _ascii_grid(path: Path) -> tuple[Array, Array, Array]:
    words = read_text(path).replace(",", ".").split()
    header = {}
    try:
        while words[0][0].isalpha() and words[0].lower() != "nan":
            header[words[0].lower()] = float(words[1])
            del words[:2]
        size = header["cellsize"]
        grid = np.array(words, float).reshape(int(header["nrows"]), int(header["ncols"]))[::-1]
        x, y = (
            header[f"{axis}llcenter"] if f"{axis}llcenter" in header
            else header[f"{axis}llcorner"] + size / 2
            for axis in "xy"
        )  # fmt: skip
    except (KeyError, ValueError, IndexError) as error:
        raise InputError(
            f"{path}: is not an ESRI ASCII grid ({error}); it needs ncols, nrows, xllcorner, "
            "yllcorner and cellsize, then nrows × ncols numbers"
        ) from None
    grid[grid == header.get("nodata_value", -9999)] = np.nan
    return x + size * np.arange(grid.shape[1]), y + size * np.arange(len(grid)), grid


def _netcdf_grid(path: Path, variable: str, crs: str) -> tuple[Array, Array, Array, str]:
    import xarray

    try:
        dataset = xarray.load_dataset(path)
    except (OSError, ValueError):
        raise InputError(f"{path}: cannot be read as NetCDF; check the file") from None
    names = {column_key(str(name)): name for name in dataset.variables}
    if column_key(variable) not in names:
        raise InputError(f'{path}: has no variable "{variable}"; {suggest(variable, names)}')
    grid = dataset[names[column_key(variable)]].squeeze()
    axes = Table(path, {column_key(str(axis)): [] for axis in grid.dims}, [])
    x, y = (axes.first_of(*group) for group in coordinates.POSITION_COLUMNS)
    if grid.ndim != 2 or x not in names or y not in names:
        raise InputError(f"{path}: {variable} should have two axes, lon and lat or x and y")
    assert x and y
    crs = coordinates.LONGITUDE_LATITUDE if x in coordinates.LONGITUDES else crs
    grid = grid.transpose(names[y], names[x])
    return grid[names[x]].values, grid[names[y]].values, grid.values, crs
