"""Grids: GeoTIFF, ESRI ASCII and NetCDF. Only the window over the ground is kept."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.places import coordinates
from spatialsim.data.places.coordinates import LOCAL, LONGITUDE_LATITUDE, Plane
from spatialsim.data.places.positions import LONGITUDE, POSITION_COLUMNS
from spatialsim.data.places.time_axes import TimeAxis, time_axis
from spatialsim.data.tables.missing import is_code
from spatialsim.data.tables.table import column_key
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.files.text import read_text

MOST_PIXELS, MARGIN = 400, 2  # across the ground, to which a finer grid is averaged; and around it
LARGE_TEXT = 50_000_000  # bytes; a larger grid is read a line at a time
VALUES_AT_ONCE = 5_000_000
METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("km", "kilometre", "kilometres", "kilometer", "kilometers"), 1000.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("fathom", "fathoms"), 1.8288),
    "cm": 0.01,
}
CF_AXES = (
    ("X", "longitude", "projection_x_coordinate", "degrees_east", "degree_east"),
    ("Y", "latitude", "projection_y_coordinate", "degrees_north", "degree_north"),
)


class Raster(NamedTuple):
    """points: [pixel, xy], in `crs`. values: [pixel]. The values' `unit`, and whether `positive` is
    "up" or "down", are empty unless the file declares them."""

    points: Array
    values: Array
    crs: str
    unit: str = ""
    positive: str = ""


def _blocks(axis: Array, wanted: Array, is_longitude: bool) -> tuple[list[Array], Array]:
    """The indices in each block of pixels along the ground, in order; and the blocks' centres."""
    if is_longitude:
        axis, wanted = (
            wanted[0] + (coordinates - wanted[0] + 180) % 360 - 180
            for coordinates in (axis, wanted)
        )
    order = np.argsort(axis)
    first, last = np.searchsorted(axis[order], [wanted.min(), wanted.max()])
    inside = order[max(first - MARGIN, 0) : last + MARGIN]
    blocks = np.array_split(inside, min(len(inside), MOST_PIXELS))
    return blocks, np.array([axis[block].mean() for block in blocks])


class _Window:
    """Of a grid with these axes, over the places [place, xy] of a plane."""

    def __init__(
        self, path: Path, x: Array, y: Array, crs: str, plane: Plane, places: Array
    ) -> None:
        coordinates.check_coordinates(np.array([[x.min(), y.min()], [x.max(), y.max()]]), crs, path)
        east, north = Plane(crs, crs).project(places, plane.crs, path).T
        self._across, x = _blocks(x, east, coordinates.is_geographic(crs))
        self._up, y = _blocks(y, north, is_longitude=False)
        self.columns, self.rows = np.concatenate(self._across), np.concatenate(self._up)
        self.points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)

    def averaged(self, read: Callable[[Array], Array]) -> Array:
        """[pixel]. `read` gives some rows of the window's columns."""
        starts, means = np.cumsum([0, *map(len, self._across[:-1])]), []
        for rows in self._up:
            values = read(rows).astype(float)
            is_known = np.isfinite(values) & ~is_code(values)
            total, count = (
                np.add.reduceat(layer.sum(axis=0), starts)
                for layer in (np.where(is_known, values, 0), is_known)
            )
            means.append(ratio(total, count))
        return np.ravel(means)


def read_geotiff(path: Path, plane: Plane, places: Array) -> Raster:
    """GDAL would follow a virtual raster, in the file or beside it, to any address. So its driver
    is pinned, and the pixels are read with no file beside it in view."""
    import rasterio

    alone = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR"}
    try:
        with warnings.catch_warnings(action="ignore"):
            with rasterio.open(path, driver="GTiff") as image:  # a world file may say where it is
                transform, declared = image.transform, image.crs
                scale, offset, no_data = image.scales[0], image.offsets[0], image.nodata
            if transform.is_identity:
                raise InputError(f"{path}: does not say where it is; save it as a GeoTIFF")
            crs = declared.to_wkt() if declared else plane.given
            x, y = Plane(crs, crs).project(places, plane.crs, path).T
            if coordinates.is_geographic(crs) and (transform * image.shape[::-1])[0] > 180:
                x = x % 360
            with (
                rasterio.Env(**alone),
                rasterio.open(path, driver="GTiff", OVERVIEW_LEVEL="NONE") as image,
            ):
                centres, grid = _pixels_over(image, np.array(~transform * (x, y)))
    except rasterio.errors.RasterioError:
        raise InputError(f"{path}: cannot be read as a GeoTIFF; check the file") from None
    points = np.stack(transform * np.meshgrid(*centres), axis=-1).reshape(-1, 2)
    return Raster(points, np.where(grid == no_data, np.nan, grid * scale + offset).ravel(), crs)


def _pixels_over(image: Any, pixels: Array) -> tuple[list[Array], Array]:
    """The centres along each axis, in pixels, and the values there, for places [xy, place]."""
    from rasterio.enums import Resampling
    from rasterio.windows import Window

    size = np.array([image.width, image.height])
    first = np.clip(np.floor(pixels.min(axis=1)) - MARGIN, 0, size - 1)
    count = np.clip(np.ceil(pixels.max(axis=1)) + MARGIN, first + 1, size) - first
    kept = np.minimum(count, MOST_PIXELS).astype(int)
    grid = image.read(
        1,
        window=Window(*first, *count),
        out_shape=tuple(kept[::-1]),
        masked=True,
        resampling=Resampling.average,
    )
    centres = [first[n] + (np.arange(kept[n]) + 0.5) * count[n] / kept[n] for n in (0, 1)]
    return centres, grid.astype(float).filled(np.nan)


def _words(path: Path) -> Iterator[str]:
    if path.stat().st_size <= LARGE_TEXT:
        for line in read_text(path).split("\n"):
            yield from line.replace(",", ".").split()
        return
    with path.open(encoding="utf-8-sig", errors="replace") as lines:
        for line in lines:
            yield from line.replace(",", ".").split()


def read_ascii_grid(path: Path, plane: Plane, places: Array) -> Raster:
    projection, words, header = path.with_suffix(".prj"), _words(path), {}
    crs = read_text(projection) if projection.exists() else plane.given
    try:
        while (word := next(words))[0].isalpha() and word.lower() != "nan":
            header[word.lower()] = float(next(words))
        words, size = itertools.chain([word], words), header["cellsize"]
        columns, rows = int(header["ncols"]), int(header["nrows"])
        if not 0 < columns * rows <= path.stat().st_size:
            raise ValueError("it is too short")
        west, south = (
            header[f"{axis}llcenter"] if f"{axis}llcenter" in header
            else header[f"{axis}llcorner"] + size / 2
            for axis in "xy"
        )  # fmt: skip
        x, y = west + size * np.arange(columns), south + size * np.arange(rows)[::-1]
        window, kept = _Window(path, x, y, crs, plane, places), {}
        wanted = set(window.rows.tolist())
        for row in range(rows):
            if len(line := list(itertools.islice(words, columns))) < columns:
                raise ValueError("it is too short")
            if row in wanted:
                kept[row] = np.array(line, float)[window.columns]
        if next(words, None):
            raise ValueError("it is too long")
    except InputError:
        raise
    except (KeyError, ValueError, StopIteration, OverflowError) as error:
        raise InputError(
            f"{path}: is not an ESRI ASCII grid ({error}); it needs ncols, nrows, xllcorner, "
            "yllcorner and cellsize, then nrows × ncols numbers"
        ) from None

    def read(rows: Array) -> Array:
        values = np.array([kept[row] for row in rows])
        return np.where(values == header.get("nodata_value", -9999), np.nan, values)

    return Raster(window.points, window.averaged(read), crs)


def _cf_axes(path: Path, grid: Any) -> list[Any]:
    """The coordinates along x and y, known by their attributes or else by their names."""
    found = []
    for marks, names in zip(CF_AXES, POSITION_COLUMNS, strict=True):
        axes = [grid[dimension] for dimension in grid.dims if dimension in grid.coords]
        marked = [axis for axis in axes if set(marks) & set(map(str, axis.attrs.values()))]
        found += (marked or [axis for axis in axes if column_key(str(axis.name)) in names])[:1]
    if grid.ndim != 2 or len({axis.name for axis in found}) != 2:
        raise InputError(f"{path}: {grid.name} should have two axes, lon and lat or x and y")
    return found


def _cf_crs(path: Path, dataset: Any, grid: Any, x: Any, given: str) -> str:
    import pyproj

    is_marked = {"longitude", "degrees_east", "degree_east"} & set(map(str, x.attrs.values()))
    if is_marked or LONGITUDE.split(column_key(str(x.name)))[0] in LONGITUDE.names:
        return LONGITUDE_LATITUDE
    if not (name := str(grid.attrs.get("grid_mapping", "")).partition(":")[0].strip()):
        return given
    try:
        return str(pyproj.CRS.from_cf(dataset[name].attrs).to_wkt())
    except (KeyError, pyproj.exceptions.CRSError):
        raise InputError(
            f'{path}: its grid_mapping "{name}" is missing or is no known projection; mend it, or '
            "remove that attribute to use the ground's"
        ) from None


def _in_crs_units(path: Path, axis: Any, crs: str) -> Array:
    values, unit = np.asarray(axis.values, float), str(axis.attrs.get("units", "")).casefold()
    unit = unit or ("km" if column_key(str(axis.name)).endswith("_km") else "")
    if (coordinates.is_geographic(crs) and unit not in METRES) or not unit:
        return values
    if unit not in METRES or coordinates.is_geographic(crs):
        where = "plain metres" if crs == LOCAL else "its coordinate system"
        raise InputError(
            f'{path}: axis {axis.name} is in "{unit}", which does not suit {where}; mend it'
        )
    return np.asarray(values * METRES[unit] / coordinates.unit_of(crs)[1])


@contextmanager
def _netcdf_variable(path: Path, variable: str) -> Iterator[tuple[Any, Any]]:
    """The open dataset, and the variable."""
    import xarray

    try:
        dataset = xarray.open_dataset(path, engine="netcdf4", decode_times=False, cache=False)
    except (OSError, ValueError):
        raise InputError(f"{path}: cannot be read as NetCDF; check the file") from None
    with dataset:
        names = {column_key(str(name)): name for name in dataset.variables}
        if column_key(variable) not in names:
            raise InputError(f'{path}: has no variable "{variable}"; {suggest(variable, names)}')
        yield dataset, dataset[names[column_key(variable)]].squeeze()


def _over_the_ground(
    path: Path, dataset: Any, grid: Any, plane: Plane, places: Array, means: list[dict[str, Array]]
) -> Raster:
    """Its values are [pixel, mean]. Each of the `means` is over some places along a further
    axis."""
    x, y = _cf_axes(path, grid.isel(dict.fromkeys(means[0], 0)))
    crs = _cf_crs(path, dataset, grid, x, plane.given)
    east, north = (_in_crs_units(path, axis, crs) for axis in (x, y))
    window = _Window(path, east, north, crs, plane, places)
    runs = np.split(window.columns, np.flatnonzero(abs(np.diff(window.columns)) > 1) + 1)
    span = slice(window.rows.min(), window.rows.max() + 1)

    def averaged(among: dict[str, Array]) -> Array:
        def read(rows: slice) -> Array:
            parts = [
                grid.isel(among | {y.name: rows, x.name: slice(run.min(), run.max() + 1)})
                .transpose(..., y.name, x.name)
                .values[..., run - run.min()]
                for run in runs
            ]
            values = np.concatenate(parts, axis=-1).astype(float)
            values[is_code(values)] = np.nan
            return np.asarray(values.reshape(-1, *values.shape[-2:]).mean(axis=0))

        count = len(window.rows) * len(window.columns) * max(map(len, among.values()), default=1)
        if count <= VALUES_AT_ONCE:
            whole = read(span)
            return window.averaged(lambda rows: whole[rows - span.start])
        return window.averaged(
            lambda rows: read(slice(rows.min(), rows.max() + 1))[rows - rows.min()]
        )

    unit, positive = (str(grid.attrs.get(key, "")).casefold() for key in ("units", "positive"))
    return Raster(window.points, np.column_stack(list(map(averaged, means))), crs, unit, positive)


def read_netcdf(path: Path, variable: str, plane: Plane, places: Array) -> Raster:
    """Its projection, units and sign are those that it declares by the CF conventions."""
    with _netcdf_variable(path, variable) as (dataset, grid):
        raster = _over_the_ground(path, dataset, grid, plane, places, means=[{}])
    return raster._replace(values=raster.values[:, 0])


def read_netcdf_by_year(
    path: Path, variable: str, plane: Plane, places: Array, months: list[int] | None
) -> tuple[TimeAxis, Raster] | None:
    """Yearly means [pixel, year]; or None if the variable has no time axis."""
    with _netcdf_variable(path, variable) as (dataset, grid):
        if (time := time_axis(path, grid, months)) is None:
            return None
        means = [{time.name: steps} for steps in time.steps.values()]
        return time, _over_the_ground(path, dataset, grid, plane, places, means)
