"""Grids: GeoTIFF and ESRI ASCII. Only the window over the ground is kept."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.places import coordinates
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.time_axes import CalendarYears
from spatialsim.data.tables.missing import is_code
from spatialsim.errors import InputError
from spatialsim.scenario.files.text import read_text

MOST_PIXELS = 400
MARGIN = 2  # across the ground, to which a finer grid is averaged; and around it
LARGE_TEXT = 50_000_000  # bytes; a larger grid is read a line at a time


class Raster(NamedTuple):
    """A file's values at its own points. points: [point, xy], in `crs`. values: [point, year], or
    [point, 1] if there are no `years`. source: what they were in the file. Their `unit`, and
    whether `positive` is "up" or "down", are empty unless the file declares them."""

    points: Array
    values: Array
    crs: str
    source: str
    unit: str = ""
    positive: str = ""
    years: CalendarYears | None = None
    warnings: tuple[str, ...] = ()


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


class GridWindow:
    """The window of a grid with these axes, over the places [place, xy] of a plane."""

    def __init__(
        self, path: Path, x: Array, y: Array, crs: str, plane: Plane, places: Array
    ) -> None:
        coordinates.check_coordinates(np.array([[x.min(), y.min()], [x.max(), y.max()]]), crs, path)
        east, north = Plane(crs, crs).project(places, plane.crs, path).T
        self._across, x = _blocks(x, east, coordinates.is_geographic(crs))
        self._up, y = _blocks(y, north, is_longitude=False)
        self.columns = np.concatenate(self._across)
        self.rows = np.concatenate(self._up)
        self.points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)

    def averaged(self, read: Callable[[Array], Array]) -> Array:
        """The mean of each block [pixel]. `read` gives some rows of the window's columns."""
        starts = np.cumsum([0, *map(len, self._across[:-1])])
        means = []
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
                transform = image.transform
                declared = image.crs
                scale = image.scales[0]
                offset = image.offsets[0]
                no_data = image.nodata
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
    values = np.where(grid == no_data, np.nan, grid * scale + offset)
    return Raster(points, values.reshape(-1, 1), crs, "its first band")


def _pixels_over(image: Any, pixels: Array) -> tuple[list[Array], Array]:
    """The centres along each axis, in pixels, and the values there, for places [xy, place]."""
    from rasterio import windows
    from rasterio.enums import Resampling

    size = np.array([image.width, image.height])
    first = np.clip(np.floor(pixels.min(axis=1)) - MARGIN, 0, size - 1)
    count = np.clip(np.ceil(pixels.max(axis=1)) + MARGIN, first + 1, size) - first
    kept = np.minimum(count, MOST_PIXELS).astype(int)
    grid = image.read(
        1,
        window=windows.Window(*first, *count),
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
    projection = path.with_suffix(".prj")
    words = _words(path)
    header = {}
    crs = read_text(projection) if projection.exists() else plane.given
    try:
        while (word := next(words))[0].isalpha() and word.lower() != "nan":
            header[word.lower()] = float(next(words))
        words = itertools.chain([word], words)
        size = header["cellsize"]
        columns = int(header["ncols"])
        rows = int(header["nrows"])
        if not 0 < columns * rows <= path.stat().st_size:
            raise ValueError("it is too short")
        west, south = (
            header[f"{axis}llcenter"] if f"{axis}llcenter" in header
            else header[f"{axis}llcorner"] + size / 2
            for axis in "xy"
        )  # fmt: skip
        x = west + size * np.arange(columns)
        y = south + size * np.arange(rows)[::-1]
        window = GridWindow(path, x, y, crs, plane, places)
        kept = {}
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

    return Raster(window.points, window.averaged(read)[:, None], crs, "its grid")
