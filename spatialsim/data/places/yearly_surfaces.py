"""Values over the ground by year, from NetCDF with a time axis or a table with years."""

from pathlib import Path

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.places.coordinates import Plane
from spatialsim.data.places.positions import POSITION_COLUMNS, table_positions
from spatialsim.data.places.rasters import read_netcdf_by_year
from spatialsim.data.places.surfaces import at_places
from spatialsim.data.tables.missing import is_code
from spatialsim.data.tables.table import read_table
from spatialsim.errors import InputError
from spatialsim.scenario.seabed.climate import YearlySurface

ByYear = dict[int, Array]
WITHOUT_YEARS = ".tif", ".tiff", ".asc"


def _from_netcdf(
    path: Path, keys: YearlySurface, plane: Plane, places: Array, readings: list[str]
) -> ByYear:
    found = read_netcdf_by_year(path, keys.column or "", plane, places, keys.months)
    if found is None:
        return {}
    time, raster = found
    years, is_known = np.array(list(time.steps)), np.isfinite(raster.values)
    for year in years[~is_known.any(axis=0)]:
        raise InputError(f"{path}: {keys.column} has no values on the ground in {year}; mend it")
    points, values = (
        plane.project(raster.points, raster.crs, path),
        np.empty((len(places), len(years))),
    )
    masks, kind = np.unique(is_known, axis=1, return_inverse=True)
    for n, mask in enumerate(masks.T):  # years with the same gaps share a triangulation
        alike = kind.ravel() == n
        values[:, alike] = at_places(path, points[mask], raster.values[mask][:, alike], places)
    unit = f" ({raster.unit})" * bool(raster.unit)
    left = f" Left out, for lack of some months: {', '.join(map(str, time.partial))}."
    readings.append(
        f"{path.name}: took {keys.column}{unit} as the value, with a mean for each year from "
        f"{years[0]} to {years[-1]}." + left * bool(time.partial)
    )
    return dict(zip(years.tolist(), values.T, strict=True))


def _from_table(
    path: Path, keys: YearlySurface, plane: Plane, places: Array, readings: list[str]
) -> ByYear:
    column = keys.column or ""
    table = read_table(path, *POSITION_COLUMNS, [column])
    if not table.first_of("year"):
        return {}
    if keys.months:
        raise InputError(f"{path}: a table has one value a year, and no months; remove that key")
    points, crs = table_positions(table, plane.given)
    years = table.integers(table.take("year", "the year"))
    values = table.numbers(table.take(column, "the value"), missing=True)
    points, is_known, found = (
        plane.project(points, crs, path),
        ~(np.isnan(values) | is_code(values)),
        {},
    )
    for year in np.unique(years).tolist():
        if not (rows := is_known & (years == year)).any():
            raise InputError(f"{path}: {column} has no values in year {year}; fill them in")
        try:
            found[year] = at_places(path, points[rows], values[rows], places)
        except InputError as error:
            raise InputError(f"{error} (in year {year})") from None
    readings.append(table.reading())
    return found


def read_by_year(
    path: Path, keys: YearlySurface, plane: Plane, places: Array, readings: list[str]
) -> ByYear:
    """Values at places [place, xy] for each of the file's years; or nothing if it has no years."""
    suffix, found = path.suffix.lower(), {}
    if keys.column is not None and suffix not in WITHOUT_YEARS:
        read = _from_netcdf if suffix == ".nc" else _from_table
        found = read(path, keys, plane, places, readings)
    if not found and (keys.months or keys.first_year is not None):
        raise InputError(f"{path}: has no years; remove months and first_year, or give it some")
    shift = 0 if keys.first_year is None else keys.first_year - min(found)
    return {year + shift: values for year, values in found.items()}
