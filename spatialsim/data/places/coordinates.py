"""Coordinate systems: what a file's numbers mean, and the plane in metres that we work in."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spatialsim.arrays import Array
from spatialsim.errors import InputError

LOCAL = "local"  # plain metres, nowhere in particular
LONGITUDE_LATITUDE = "EPSG:4326"
AREA_DISTORTION = 0.01  # a projection that stretches areas more than this is replaced


def _parse(crs: str) -> Any:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'crs: "{crs[:80]}" is not a known coordinate system; '
            f'give a code such as "EPSG:26919", or "{LOCAL}" for plain metres'
        ) from None


def is_geographic(crs: str) -> bool:
    return crs != LOCAL and bool(_parse(crs).is_geographic)


def unit_of(crs: str) -> tuple[str, float]:
    """The name of a system's unit, and for a projection the metres in it."""
    if crs == LOCAL:
        return "m", 1.0
    axis = _parse(crs).axis_info[0]
    return axis.unit_name, axis.unit_conversion_factor


def _is_in_kilometres(points: Array, crs: str) -> bool:
    """Says whether a projection's points lie where it is meant for only when multiplied by
    1,000."""
    system = _parse(crs)
    if unit_of(crs)[1] != 1:
        return False
    if system.utm_zone or not system.area_of_use:
        return bool(system.utm_zone) and looks_like_utm_kilometres(points)
    west, south, east, north = system.area_of_use.bounds
    given, scaled = _transform(np.outer([1, 1000], points.mean(axis=0)), crs, LONGITUDE_LATITUDE)

    def is_inside(place: Array, margin: float) -> bool:
        if not np.isfinite(place).all():  # it is off the map
            return False
        is_within = (place[0] - west + margin) % 360 <= (east - west) % 360 + 2 * margin
        return bool(is_within and south - margin <= place[1] <= north + margin)

    return is_inside(scaled, margin=0) and not is_inside(given, margin=2)


def looks_like_utm_kilometres(points: Array) -> bool:
    return bool(((points > [-500, 0]) & (points < [1500, 10_000])).all())


def kilometres_error(source: Path | str) -> InputError:
    return InputError(
        f"{source}: its coordinates are declared as metres but look like UTM kilometres; name the "
        'columns x_km and y_km, or give a crs such as "+proj=utm +zone=19 +units=km"'
    )


def check_coordinates(points: Array, crs: str, source: Path | str) -> None:
    """Catch degrees or kilometres taken for metres, metres for degrees, and swapped axes."""
    x, y = np.abs(points).max(axis=0)
    if is_geographic(crs):
        if x <= 90 < y <= 360:
            raise InputError(f"{source}: a latitude is {y:g}; swap longitude and latitude")
        if x > 360 or y > 90:
            raise InputError(
                f"{source}: ({x:g}, {y:g}) cannot be longitude and latitude; "
                "if these are projected coordinates, give their crs"
            )
    elif x <= 360 and y <= 90 and (crs != LOCAL or np.ptp(points, axis=0).max() < 20):
        raise InputError(
            f"{source}: its coordinates are declared as metres but look like degrees; "
            f'if they are, name the columns lon and lat, or set crs to "{LONGITUDE_LATITUDE}"'
        )
    elif crs != LOCAL and _is_in_kilometres(points, crs):
        raise kilometres_error(source)


@dataclass(frozen=True)
class Plane:
    """The working projection `crs`, and the system `given` of coordinates that declare none."""

    crs: str
    given: str

    def project(self, points: Array, crs: str, source: Path | str) -> Array:
        """Points [point, xy] in metres on this plane."""
        if crs == self.crs:
            return points
        if LOCAL in (crs, self.crs):
            raise InputError(
                f"{source}: one of this and the outline is in plain metres and the other is on "
                "the globe; give the crs of the metres"
            )
        projected = _transform(points, crs, self.crs)
        if not np.isfinite(projected).all():
            raise InputError(f"{source}: some points cannot be projected; check them and the crs")
        return projected

    def longitude_latitude(self, points: Array) -> Array | None:
        return None if self.crs == LOCAL else _transform(points, self.crs, LONGITUDE_LATITUDE)


def _transform(points: Array, source: str, target: str) -> Array:
    import pyproj

    transformer = pyproj.Transformer.from_crs(_parse(source), _parse(target), always_xy=True)
    return np.column_stack(transformer.transform(points[:, 0].tolist(), points[:, 1].tolist()))


def choose_plane(points: Array, declared: str, wanted: str | None) -> Plane:
    """The plane for a ground with these corners: the projection wanted, or else its own.

    One that is not in metres, or that distorts areas, gives way to an equal-area projection.
    """
    if declared == LOCAL:
        return Plane(LOCAL, LOCAL)
    import pyproj

    given = wanted if wanted and wanted != LOCAL else declared
    longitude, latitude = _transform(points, declared, LONGITUDE_LATITUDE).T
    if not np.isfinite(longitude + latitude).all():
        raise InputError(f'crs: the outline is off the map in "{declared[:80]}"; check the crs')
    for candidate in (given, declared):
        system = _parse(candidate)
        if system.is_projected and system.axis_info[0].unit_conversion_factor == 1:
            scale = pyproj.Proj(system).get_factors(longitude, latitude).areal_scale
            if np.abs(scale - 1).max() < AREA_DISTORTION:
                code = system.to_authority()
                return Plane(":".join(code) if code else system.to_wkt(), given)
    # The circular mean works across the date line.
    middle = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).mean()))
    centre = f"+lat_0={(latitude.min() + latitude.max()) / 2:.1f} +lon_0={middle:.1f}"
    return Plane(f"+proj=laea {centre} +datum=WGS84 +units=m", given)
