"""Values over the ground, such as depth or habitat, from points or a grid."""

import warnings
from pathlib import Path

import numpy as np
import shapely

from spatialsim.arrays import Array
from spatialsim.data import coordinates
from spatialsim.data.columns import Role
from spatialsim.data.coordinates import Plane
from spatialsim.data.missing import is_code, is_code_for_depth
from spatialsim.data.positions import LONGITUDE, POSITION_COLUMNS, table_positions
from spatialsim.data.tables import Table, column_key, read_table
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.text import read_text

FARTHEST = 0.25  # data may stop short of the ground by this share of its diagonal
MOST_PIXELS = 400  # across the ground; a finer GeoTIFF is averaged down to this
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
    beyond = np.isnan(found)
    ways_in = shapely.shortest_line(shapely.points(places[beyond] - centre), hull.buffer(-1e-3))
    found[beyond] = linear(shapely.get_coordinates(ways_in)[1::2])
    return found, float(shapely.length(ways_in).max(initial=0))


def read_surface(
    path: Path,
    column: str | None,
    plane: Plane,
    places: Array,
    readings: list[str] | None = None,
    is_depth: bool = False,
) -> Array:
    """Values at places [place, xy] in metres. Points with no value are interpolated across.

    What was read is added to `readings`.
    """
    unit = DEPTH.split(column_key(column or ""))[1] or "m"
    meaning = f"depth ({unit})" if is_depth else "the value"
    given, crs, values, reading = _read_points(path, column, meaning, plane, places)
    values[is_code_for_depth(values) if is_depth else is_code(values)] = np.nan
    if readings is not None:
        absent = np.isnan(values).sum()
        readings.append(reading + f" {absent:,} of its points have no value." * bool(absent))
    given, values = given[~np.isnan(values)], values[~np.isnan(values)]
    values = values * (DEPTH.units[unit] if is_depth else 1)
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


def read_depth(
    path: Path, column: str | None, plane: Plane, places: Array, readings: list[str] | None = None
) -> Array:
    """Metres below the surface, whichever sign the file uses. Dry places have depth zero."""
    values = read_surface(path, column, plane, places, readings, is_depth=True)
    return np.maximum(values if np.median(values) >= 0 else -values, 0)


def _read_points(
    path: Path, column: str | None, meaning: str, plane: Plane, places: Array
) -> tuple[Array, str, Array, str]:
    """Points, their coordinate system, their values, and what was taken for them."""
    suffix, crs, source = path.suffix.lower(), plane.given, "its grid"
    if suffix in (".tif", ".tiff"):
        points, grid, crs = _geotiff(path, plane, places)
        return points, crs, grid, f"{path.name}: took its first band as {meaning}."
    if suffix == ".asc":
        x, y, grid = _ascii_grid(path)
        projection = path.with_suffix(".prj")
        crs = read_text(projection) if projection.exists() else crs
    elif column is None:
        raise InputError(f"{path}: say which `column` holds the value")
    elif suffix == ".nc":
        (x, y, grid, crs), source = _netcdf_grid(path, column, crs), column
    else:
        table = read_table(path, *POSITION_COLUMNS, [column])
        points, crs = table_positions(table, crs)
        values = table.numbers(table.take(column, meaning), missing=True)
        return points, crs, values, table.reading()
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    coordinates.check_coordinates(points, crs, path)
    return points, crs, grid.ravel().astype(float), f"{path.name}: took {source} as {meaning}."


def _geotiff(path: Path, plane: Plane, places: Array) -> tuple[Array, Array, str]:
    """The centres and values of the pixels over the places. No more of the file is read."""
    import rasterio
    from rasterio.enums import Resampling
    from rasterio.windows import Window

    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path) as image:
            if image.transform.is_identity:
                raise InputError(f"{path}: does not say where it is; save it as a GeoTIFF")
            crs = image.crs.to_wkt() if image.crs else plane.given
            x, y = Plane(crs, crs).project(places, plane.crs, path).T
            if coordinates.is_geographic(crs) and image.bounds.right > 180:
                x = x % 360
            pixels = np.array(~image.transform * (x, y))
            size = np.array([image.width, image.height])
            first = np.clip(np.floor(pixels.min(axis=1)) - 2, 0, size - 1)
            count = np.clip(np.ceil(pixels.max(axis=1)) + 2, first + 1, size) - first
            kept = np.minimum(count, MOST_PIXELS).astype(int)
            grid = image.read(
                1,
                window=Window(*first, *count),
                out_shape=tuple(kept[::-1]),
                masked=True,
                resampling=Resampling.average,
            )
            values = grid.astype(float).filled(np.nan) * image.scales[0] + image.offsets[0]
            centres = (first[n] + (np.arange(kept[n]) + 0.5) * count[n] / kept[n] for n in (0, 1))
            points = np.stack(image.transform * np.meshgrid(*centres), axis=-1)
    except rasterio.errors.RasterioError:
        raise InputError(f"{path}: cannot be read as a GeoTIFF; check the file") from None
    return points.reshape(-1, 2), values.ravel(), crs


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
    x, y = (axes.first_of(*group) for group in POSITION_COLUMNS)
    if grid.ndim != 2 or x not in names or y not in names:
        raise InputError(f"{path}: {variable} should have two axes, lon and lat or x and y")
    assert x and y
    crs = coordinates.LONGITUDE_LATITUDE if x in LONGITUDE.names else crs
    grid = grid.transpose(names[y], names[x])
    return grid[names[x]].values, grid[names[y]].values, grid.values, crs
