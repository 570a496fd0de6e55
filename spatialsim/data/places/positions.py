"""A table's columns of positions."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.places import coordinates
from spatialsim.data.places.coordinates import LOCAL, LONGITUDE_LATITUDE
from spatialsim.data.places.degrees import PACKED, read_degrees
from spatialsim.data.tables.columns import Role, joined
from spatialsim.data.tables.missing import is_code
from spatialsim.data.tables.table import Table
from spatialsim.errors import InputError
from spatialsim.scenario.seabed.tables import TableColumns

_FORMS = ("", "dd", "deg", "degrees", "d", "dec", "decimal", "decdeg", "wgs84", *PACKED)
_ALONG_A_TOW = ("start", "s", "beg", "begin", "decdeg_beg", "set", "shoot", "mid")
_METRES = {"m": 1.0, "km": 1000.0}


def _angle(name: str, words: tuple[str, ...], sides: tuple[str, ...]) -> Role:
    plain = joined(("", "dec", "dd", "decimal"), words, _FORMS + sides)
    along = joined(_ALONG_A_TOW, words, _FORMS) + joined(words, (*_ALONG_A_TOW[::3], "mid"))
    return Role(name, plain, vague=along)


LONGITUDE = _angle("lon", ("lon", "longitude", "long", "lng"), ("e", "w", "east", "west"))
LATITUDE = _angle("lat", ("lat", "latitude"), ("n", "s", "north", "south"))
EASTING = Role("x", ("easting", "utm_x", "x_utm", "utm_e"), vague=("x",), units=_METRES)
NORTHING = Role("y", ("northing", "utm_y", "y_utm", "utm_n"), vague=("y",), units=_METRES)


def _names(angle: Role, distance: Role) -> tuple[str, ...]:
    distances = joined(distance.vague + distance.names, ("m", "km", "", "metres", "meters"))
    return angle.name, distances[0], *angle.names[1:], *angle.vague, *distances[1:]


POSITION_COLUMNS = _names(LONGITUDE, EASTING), _names(LATITUDE, NORTHING)


def position_names(named: TableColumns) -> tuple[Sequence[str], Sequence[str]]:
    """The names that the two columns may have: the user's, or else the usual ones."""
    east = named.lon or named.x
    north = named.lat or named.y
    return [east] if east else POSITION_COLUMNS[0], [north] if north else POSITION_COLUMNS[1]


def table_positions(
    table: Table,
    crs: str | None,
    *,
    mapped: Mapping[str, str] | None = None,
    unit: str | None = None,
    missing: bool = False,
) -> tuple[Array, str]:
    """A table's points [row, xy], and their coordinate system. `crs` is for plain x and y.

    Longitude and latitude come before x and y, unless the ground is in plain metres.
    """
    chosen = (mapped or {}).keys()
    points = None
    earlier = set(table.taken)
    has_xy = bool(chosen & {"x", "y"} or (EASTING.candidates(table) and NORTHING.candidates(table)))
    if chosen & {"lon", "lat"} or not (chosen & {"x", "y"} or (crs == LOCAL and has_xy)):
        points = _in_degrees(table, mapped, unit)
    if points is None:
        points, crs = _on_a_plane(table, crs, mapped, unit)
    else:
        crs = LONGITUDE_LATITUDE
    is_known = ~np.isnan(points).any(axis=1)
    if not is_known.any() or not (missing or is_known.all()):
        row = int(is_known.argmin())
        columns = [key for key in table.taken if key not in earlier] or list(table.taken)
        column = columns[0] if np.isnan(points[row, 0]) else columns[-1]
        table.fail(row, column, "has no value; fill it in")
    coordinates.check_coordinates(points[is_known], crs, table.path)
    return points, crs


def _in_degrees(table: Table, mapped: Mapping[str, str] | None, unit: str | None) -> Array | None:
    def read(role: Role, column: str) -> Array:
        return read_degrees(table, column, role.name, unit).values

    roles = {"longitude": LONGITUDE, "latitude": LATITUDE}
    columns = [role.find(table, mapped, partial(read, role)) for role in roles.values()]
    if not all(columns):
        return None
    axes = []
    for (meaning, role), column in zip(roles.items(), columns, strict=True):
        angles = read_degrees(table, column or "", role.name, unit)
        for used in angles.columns:
            table.take(used, f"{meaning} ({angles.form})")
        axes.append(angles.values)
    return np.column_stack(axes)


def _on_a_plane(
    table: Table, crs: str | None, mapped: Mapping[str, str] | None, unit: str | None
) -> tuple[Array, str]:
    x = EASTING.find(table, mapped)
    y = NORTHING.find(table, mapped)
    if not (x and y):
        raise InputError(f"{table.path}: has no pair of position columns; name them lon and lat")
    units = [unit if unit in _METRES else EASTING.split(column)[1] for column in (x, y)]
    if units[0] and (crs is None or coordinates.is_geographic(crs)):
        crs = LOCAL
    if crs is None:
        raise InputError(
            f"{table.path}: columns {x} and {y} have no declared units; give the crs, "
            "or name them lon and lat, or x_m and y_m"
        )
    axes = []
    for column, column_unit, meaning in zip((x, y), units, ("easting", "northing"), strict=True):
        name, metres = coordinates.unit_of(crs)
        values = table.numbers(
            table.take(column, f"{meaning} ({column_unit or name})"), missing=True
        )
        is_mostly_positive = (values > 0).sum() > (values < 0).sum()
        values[is_code(values, 999) & (values < 0) & is_mostly_positive] = np.nan
        axes.append(values * (_METRES[column_unit] / metres if column_unit else 1))
    return np.column_stack(axes), crs
