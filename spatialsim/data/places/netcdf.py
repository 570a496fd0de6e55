"""A NetCDF variable over the ground, by the CF conventions.

The netCDF4 library unpacks its values, and masks those that are filled or out of their valid range.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.places import coordinates
from spatialsim.data.places.coordinates import LOCAL, LONGITUDE_LATITUDE, Plane
from spatialsim.data.places.positions import LATITUDE, LONGITUDE, POSITION_COLUMNS
from spatialsim.data.places.rasters import GridWindow, Raster
from spatialsim.data.places.time_axes import CalendarYears, dates_of, is_time
from spatialsim.data.tables.columns import DEPTH
from spatialsim.data.tables.options import Options
from spatialsim.data.tables.table import column_key, value_key
from spatialsim.errors import InputError, suggest
from spatialsim.scenario.files.netcdf import opened_netcdf
from spatialsim.scenario.seabed.climate import YearlySurface

VALUES_AT_ONCE = 5_000_000
NEIGHBOURS = 16  # of each place, on a grid that is not rectangular
_DEGREES = (
    {"longitude", "degrees_east", "degree_east", "degrees_e", "degree_e", "degreese", "degreee"},
    {"latitude", "degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn", "degreen"},
)
_ON_A_PLANE = {"x", "projection_x_coordinate"}, {"y", "projection_y_coordinate"}
_VERTICAL = {"z", "depth", "up", "down"}


def _attribute(variable: Any, name: str) -> str:
    return str(getattr(variable, name, "")).casefold()


def _marks(variable: Any) -> set[str]:
    return {_attribute(variable, name) for name in ("axis", "standard_name", "units", "positive")}


def _on_a_sphere(degrees: Array) -> Array:
    east, north = np.radians(degrees).T
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


class _Field:
    """One variable. Its horizontal `axes` are found first, and then what to take along the rest."""

    def __init__(
        self, path: Path, variable: Any, plane: Plane, is_code: Callable[[Array], Array]
    ) -> None:
        self._path = path
        self._variable = variable
        self._plane = plane
        self._is_code = is_code
        self._variables = variable.group().variables
        self._taken: dict[str, Any] = {}
        self._levels: tuple[str, Array] | None = None
        self.axes, self.crs = self._horizontal_axes()

    def _horizontal_axes(self) -> tuple[list[Any], str]:
        own = set(self._variable.dimensions)
        known = [v for v in self._variables.values() if v.ndim and set(v.dimensions) <= own]
        known.sort(key=lambda each: each.name not in own)
        in_degrees = []
        on_a_plane = []
        for axis, role in enumerate((LONGITUDE, LATITUDE)):
            named = [v for v in known if column_key(v.name) in role.names]
            in_degrees += ([v for v in known if _marks(v) & _DEGREES[axis]] or named)[:1]
            lines = [v for v in known if v.name in own]
            named = [v for v in lines if column_key(v.name) in POSITION_COLUMNS[axis]]
            on_a_plane += ([v for v in lines if _marks(v) & _ON_A_PLANE[axis]] or named)[:1]
        if len(in_degrees) == 2 and not (len(on_a_plane) == 2 and self._plane.crs == LOCAL):
            return in_degrees, LONGITUDE_LATITUDE
        if len(on_a_plane) == 2:
            return on_a_plane, self._declared_crs()
        raise InputError(f"{self._path}: {self._variable.name} should have lon and lat, or x and y")

    def _declared_crs(self) -> str:
        import pyproj

        if not (name := str(getattr(self._variable, "grid_mapping", "")).partition(":")[0].strip()):
            return self._plane.given
        try:
            return str(pyproj.CRS.from_cf(self._variables[name].__dict__).to_wkt())
        except (KeyError, pyproj.exceptions.CRSError):
            raise InputError(
                f'{self._path}: its grid_mapping "{name}" is missing or is no known projection; '
                "mend it, or remove that attribute to use the ground's"
            ) from None

    def _in_crs_units(self, axis: Any) -> Array:
        values = np.ma.filled(axis[:].astype(float), np.nan)
        written = _attribute(axis, "units") or ("km" if axis.name.endswith("_km") else "")
        length = DEPTH.unit_named(written)
        is_geographic = coordinates.is_geographic(self.crs)
        if (is_geographic and not length) or not written:
            return np.asarray(values)
        if is_geographic or not length:
            where = "plain metres" if self.crs == LOCAL else "its coordinate system"
            raise InputError(
                f'{self._path}: axis {axis.name} is in "{written}", which does not suit {where}; '
                "mend it"
            )
        return np.asarray(values * DEPTH.units[length] / coordinates.unit_of(self.crs)[1])

    def choose(self, keys: YearlySurface, options: Options) -> tuple[str | None, list[str]]:
        """What to take along each further dimension. It gives that of time, and warnings."""
        horizontal = {name for axis in self.axes for name in axis.dimensions}
        further = [name for name in self._variable.dimensions if name not in horizontal]
        for name in keys.keep:
            if name not in further:
                raise InputError(
                    f'{self._path}: has no axis "{name}" to keep; {suggest(name, further)}'
                )
        time = None
        warnings = []
        for name in further:
            size = self._variable.shape[self._variable.dimensions.index(name)]
            axis = self._variables.get(name)
            steps = np.arange(1, size + 1) if axis is None else np.asarray(axis[:])
            labels = [value_key(f"{s:g}" if np.isreal(s) else s) for s in steps.tolist()]
            if name in keys.keep:
                for value in keys.keep[name]:
                    if value_key(value) not in labels:
                        problem = f'axis {name} has no value "{value}"; {suggest(value, labels)}'
                        raise InputError(f"{self._path}: {problem}")
                self._taken[name] = sorted(labels.index(value_key(v)) for v in keys.keep[name])
            elif size == 1:
                self._taken[name] = slice(None)
            elif axis is not None and is_time(axis):
                time = name
            elif axis is not None and _VERTICAL & {*_marks(axis), name.casefold()}:
                self._taken[name] = slice(None)
                self._levels = name, np.argsort(-np.abs(steps))
                warnings += (
                    [
                        f"{self._path.name}: of its {size} levels, the deepest that has a value "
                        "was "
                        f"taken at each point. Confirm that with {options.ignore(name)}, or choose "
                        f"with {options.keep(name)}."
                    ]
                    if name not in keys.ignore
                    else []
                )
            else:
                raise InputError(
                    f"{self._path}: {self._variable.name} has the axis {name} too, with "
                    f"{', '.join(labels[:4])}; give {options.keep(name)}. Several are averaged"
                )
        return time, warnings

    def _read(self, window: dict[str, slice], steps: dict[str, Any]) -> Array:
        """The mean over the steps, with the window's dimensions in its order."""
        names = list(self._variable.dimensions)
        taken = self._taken | steps | window
        values = np.ma.filled(self._variable[tuple(taken[n] for n in names)].astype(float), np.nan)
        values[self._is_code(values)] = np.nan
        if self._levels:
            level = names.index(self._levels[0])
            values = values.take(self._levels[1], axis=level)
            deepest = np.isfinite(values).argmax(axis=level, keepdims=True)
            values = np.take_along_axis(values, deepest, axis=level)
        values = np.moveaxis(values, list(map(names.index, window)), range(len(window)))
        return np.asarray(values.reshape(*values.shape[: len(window)], -1).mean(axis=-1))

    def over(self, places: Array, means: list[dict[str, Any]]) -> tuple[Array, Array]:
        """Points [point, xy], and their values [point, mean]. Each mean is of some steps."""
        x, y = self.axes
        east, north = map(self._in_crs_units, self.axes)
        if x.dimensions == y.dimensions:
            return self._scattered(np.stack([east, north], axis=-1), places, means)
        window = GridWindow(self._path, east, north, self.crs, self._plane, places)
        runs = np.split(window.columns, np.flatnonzero(abs(np.diff(window.columns)) > 1) + 1)
        levels = len(self._levels[1]) if self._levels else 1

        def averaged(steps: dict[str, Any]) -> Array:
            def read(rows: Array) -> Array:
                span = {y.dimensions[0]: slice(rows.min(), rows.max() + 1)}
                parts = []
                for run in runs:
                    across = {x.dimensions[0]: slice(run.min(), run.max() + 1)}
                    parts.append(self._read(span | across, steps)[:, run - run.min()])
                return np.concatenate(parts, axis=1)

            depth = levels * max(map(len, steps.values()), default=1)
            if len(window.rows) * len(window.columns) * depth > VALUES_AT_ONCE:
                return window.averaged(lambda rows: read(rows)[rows - rows.min()])
            whole = read(window.rows)
            return window.averaged(lambda rows: whole[rows - window.rows.min()])

        return window.points, np.column_stack(list(map(averaged, means)))

    def _scattered(
        self, degrees: Array, places: Array, means: list[dict[str, Any]]
    ) -> tuple[Array, Array]:
        """The points near the ground and their values, for a curved grid or a mesh, whose every
        point has its degrees [..., lon and lat]."""
        from scipy.spatial import KDTree

        wanted = self._plane.longitude_latitude(places)
        if wanted is None:
            raise InputError(f"{self._path}: is in degrees, and the ground is not; give its crs")
        known = np.argwhere(np.isfinite(degrees).all(axis=-1))
        tree = KDTree(_on_a_sphere(degrees[tuple(known.T)]))
        near = known[np.unique(tree.query(_on_a_sphere(wanted), min(NEIGHBOURS, len(known)))[1])]
        first = near.min(axis=0)
        last = near.max(axis=0)
        window = dict(zip(self.axes[0].dimensions, map(slice, first, last + 1), strict=True))
        values = [self._read(window, steps)[tuple((near - first).T)] for steps in means]
        return degrees[tuple(near.T)], np.column_stack(values)


def _variable_of(path: Path, dataset: Any, name: str | None) -> Any:
    """The variable of this name, or by default the depth, or else the only one with more dimensions
    than any other."""
    names = {column_key(key): key for key in dataset.variables}
    most = max((variable.ndim for variable in dataset.variables.values()), default=0)
    fullest = [key for key, variable in dataset.variables.items() if variable.ndim == most]
    name = name or (fullest[0] if len(fullest) == 1 else "depth")
    if column_key(name) not in names:
        raise InputError(f'{path}: has no variable "{name}"; {suggest(name, names)}')
    return dataset.variables[names[column_key(name)]]


def read_netcdf(
    path: Path,
    keys: YearlySurface,
    plane: Plane,
    places: Array,
    *,
    options: Options,
    is_code: Callable[[Array], Array],
) -> Raster:
    """Reads a variable over the ground. is_code: which values stand for missing ones, though the
    file does not declare them."""
    with opened_netcdf(path) as dataset:
        variable = _variable_of(path, dataset, keys.value_column)
        field = _Field(path, variable, plane, is_code)
        time, warnings = field.choose(keys, options)
        years = None
        means = [dict[str, Any]()]
        if time:
            years = CalendarYears.of(path, *dates_of(path, dataset.variables[time]), keys.months)
            means = [{time: steps} for steps in years.steps.values()]
        points, values = field.over(places, means)
        return Raster(
            points=points,
            values=values,
            crs=field.crs,
            source=variable.name,
            unit=str(getattr(variable, "units", "")),
            positive=_attribute(variable, "positive"),
            years=years,
            warnings=tuple(warnings),
        )
