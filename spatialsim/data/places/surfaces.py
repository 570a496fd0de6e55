"""Values over the ground, such as depth or temperature, from points or a grid."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from spatialsim.arrays import Array
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.netcdf import read_netcdf
from spatialsim.data.places.point_tables import open_points, read_points
from spatialsim.data.places.rasters import Raster, read_ascii_grid, read_geotiff
from spatialsim.data.tables.columns import DEPTH
from spatialsim.data.tables.missing import is_code, is_code_among, is_code_for_depth
from spatialsim.data.tables.options import IN_A_SCENARIO, Options
from spatialsim.data.tables.reader import TableReader
from spatialsim.data.tables.table import column_key
from spatialsim.errors import InputError
from spatialsim.scenario.files.finding import Reading
from spatialsim.scenario.seabed.climate import YearlySurface
from spatialsim.scenario.seabed.ground import Surface

FARTHEST = 0.25  # data may stop short of the ground by this share of its diagonal
CELL = 0.75  # or by this share of their own spacing
FEWEST_NEAR = 16
GRIDS = {".tif": read_geotiff, ".tiff": read_geotiff, ".asc": read_ascii_grid}
IN_CELSIUS: dict[str, Callable[[Array], Array]] = {
    "K": lambda kelvin: kelvin - 273.15,
    "degF": lambda fahrenheit: (fahrenheit - 32) / 1.8,
}


class MappedValues(NamedTuple):
    """A file's values on the ground. values: [year, place], with one row if there are no
    `years`."""

    values: Array
    years: list[int]
    reading: Reading


def interpolate(points: Array, values: Array, places: Array) -> tuple[Array, float]:
    """Values at places [place, xy]: linear between points, and beyond them as at their edge.

    Also returns how far beyond them the farthest place is.
    """
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import KDTree, QhullError

    distance, nearest = KDTree(points).query(places)
    centre = places.mean(axis=0)
    diagonal = np.hypot(*np.ptp(places, axis=0))
    away = np.abs(points - centre).max(axis=1)
    near = away <= max(diagonal + distance.max(), np.sort(away)[:FEWEST_NEAR][-1])
    try:
        linear = LinearNDInterpolator(points[near] - centre, values[near])
    except QhullError:  # too few points, or all in a line
        return values[nearest], float(distance.max())
    found = linear(places - centre)
    hull = shapely.multipoints(linear.points).convex_hull
    beyond = np.isnan(found).reshape(len(found), -1).any(axis=1)
    ways_in = shapely.shortest_line(shapely.points(places[beyond] - centre), hull.buffer(-1e-3))
    found[beyond] = linear(shapely.get_coordinates(ways_in)[1::2])
    return found, float(shapely.length(ways_in).max(initial=0))


def _spacing(points: Array) -> float:
    from scipy.spatial import KDTree

    return float(np.median(KDTree(points).query(points, 2)[0][:, 1])) if len(points) > 1 else 0.0


def _at_places(path: Path, found: Raster, plane: Plane, places: Array) -> Array:
    """The values [year, place]. The points that have values must cover the places."""
    is_known = np.isfinite(found.values)
    years = [f" in {year}" for year in found.years.steps] if found.years else [""]
    if not is_known.any(axis=0).all():
        when = years[is_known.any(axis=0).argmin()]
        raise InputError(
            f"{path}: {found.source} has no values on the ground{when}; check the file"
        )
    if not len(found.points):
        return np.repeat(found.values.T, len(places), axis=1)
    is_used = is_known.any(axis=1)
    points = plane.project(found.points[is_used], found.crs, path)
    values = np.empty((len(years), len(places)))
    masks, kind = np.unique(is_known[is_used], axis=1, return_inverse=True)
    for n, mask in enumerate(masks.T):  # years with the same gaps share a triangulation
        alike = kind.ravel() == n
        at_places, gap = interpolate(points[mask], found.values[is_used][mask][:, alike], places)
        values[alike] = at_places.T
        if gap > FARTHEST * np.hypot(*np.ptp(places, axis=0)) and gap > CELL * _spacing(points):
            raise InputError(
                f"{path}: part of the ground is {gap / 1000:,.1f} km from its nearest point that "
                f"has a value{years[alike.argmax()]}; check that it covers the ground, its crs, "
                "and "
                "that longitude and latitude are not swapped"
            )
    return values


def _read(
    path: Path, keys: Surface, plane: Plane, places: Array, options: Options, is_depth: bool
) -> tuple[Raster, TableReader | None]:
    by_year = isinstance(keys, YearlySurface)
    yearly = keys if isinstance(keys, YearlySurface) else YearlySurface(**dict(keys))
    is_a_code = is_code_for_depth if is_depth else is_code_among
    suffix = path.suffix.lower()
    if suffix in GRIDS:
        found = GRIDS[suffix](path, plane, places)
    elif suffix == ".nc":
        in_part = is_code if is_depth else is_code_among
        found = read_netcdf(path, yearly, plane, places, options=options, is_code=in_part)
    else:
        reader = open_points(path, yearly, options)
        found = read_points(
            reader, yearly, plane, is_depth=is_depth, by_year=by_year, is_code=is_a_code
        )
        return found, reader
    if found.years and not by_year:
        raise InputError(f"{path}: {found.source} changes by year, which this cannot; give keep")
    if is_depth or suffix in GRIDS:
        found.values[is_a_code(found.values)] = np.nan
    return found, None


def _reading(path: Path, found: Raster, reader: TableReader | None, values: Array) -> Reading:
    """What was read, in words. values: [year, place]."""
    said = list(reader.notes) if reader else []
    if absent := np.isnan(found.values).any(axis=1).sum():
        said.append(f"{absent:,} of its points lack a value.")
    means = f"the plain mean is {values[0].mean():.4g}"
    if found.years:
        first, *_, last = 2 * list(found.years.steps)
        means += f" in {first} and {values[-1].mean():.4g} in {last}"
        if found.years.partial:
            said.append(
                f"Left out, for lack of some months: {', '.join(map(str, found.years.partial))}."
            )
    said.append(
        f"On the ground it goes from {values.min():.4g} to {values.max():.4g}, and {means}."
    )
    if reader:
        return reader.reading(" ".join(said), "year or month")
    unit = f" ({found.unit})" if found.unit else ""
    return Reading(" ".join([f"{path.name}: took {found.source}{unit}.", *said]), found.warnings)


def read_surface(path: Path, keys: Surface, plane: Plane, places: Array) -> MappedValues:
    """A file's values at places [place, xy] in metres. Points with no value are interpolated
    across."""
    found, reader = _read(path, keys, plane, places, IN_A_SCENARIO, is_depth=False)
    values = _at_places(path, found, plane, places)
    if keys.units.value in IN_CELSIUS:
        values = IN_CELSIUS[keys.units.value](values)
    years = list(found.years.steps) if found.years else []
    return MappedValues(values, years, _reading(path, found, reader, values))


def _in_metres(path: Path, found: Raster, keys: Surface, options: Options) -> Raster:
    unit = (
        keys.units.depth or DEPTH.split(column_key(found.source))[1] or DEPTH.unit_named(found.unit)
    )
    how = options.units({"depth": "m"})
    if not unit and found.unit:
        raise InputError(
            f'{path}: {found.source} is in "{found.unit}", which is no known length; give {how}'
        )
    if not unit:
        warning = f"{path.name}: its depths were assumed to be in m. Confirm that with {how}."
        found = found._replace(warnings=(*found.warnings, warning))
    return found._replace(values=found.values * DEPTH.units[unit or "m"], unit=unit or "m, assumed")


def read_depth(
    path: Path, keys: Surface, plane: Plane, places: Array, options: Options = IN_A_SCENARIO
) -> MappedValues:
    """Metres below the surface, whichever sign the file uses. Dry places have depth zero."""
    found, reader = _read(path, keys, plane, places, options, is_depth=True)
    found = found if reader else _in_metres(path, found, keys, options)
    values = _at_places(path, found, plane, places)
    is_up = found.positive == "up" if found.positive in ("up", "down") else np.median(values) < 0
    depths = np.maximum(-values if is_up else values, 0)
    if values.any() and not depths.any():
        raise InputError(
            f"{path}: says that positive is {found.positive}, which leaves the whole ground dry; "
            f"correct that attribute of {found.source}"
        )
    return MappedValues(depths, [], _reading(path, found, reader, depths))
