"""Mapped values, such as depth or the temperature at the bottom, which may change by year."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.root import Years
from spatialsim.scenario.seabed.climate import Gradient, SeabedCovariate, YearlySurface
from spatialsim.scenario.seabed.model import Seabed
from spatialsim.scenario.seabed.places import DEPTH
from spatialsim.seabed.ground.basemap import Basemap

M_PER_DEGREE = 111_000


def surface_by_year(
    basemap: Basemap, keys: YearlySurface, key: str, years: Array
) -> tuple[Array, list[str]]:
    """Values [year, mesh node], which are zero off the ground; and warnings. Between the file's
    years they follow a straight line. A file with no years gives a single row."""
    found = basemap.values_of(keys, key)
    if not found.years:
        if keys.months or keys.first_year is not None:
            raise InputError(f"{key}: {keys.file} has no years; remove months and first_year")
        return found.values, []
    known = np.array(found.years)
    known += 0 if keys.first_year is None else keys.first_year - known[0]
    has = f"{key}: the file's years are {known[0]} to {known[-1]}, and"
    if years[-1] < known[0] or years[0] > known[-1]:
        raise InputError(f"{has} the scenario's are {years[0]} to {years[-1]}; set its first_year")
    weights = np.column_stack([np.interp(years, known, one) for one in np.eye(len(known))])
    values = weights @ found.values
    held = {"earlier": years[0] < known[0], "later": years[-1] > known[-1]}
    return values, [f"{has} {when} years take the nearest of them" for when in held if held[when]]


class Covariates:
    """The scenario's, and the depth. Where no year is given, a covariate is at its baseline."""

    def __init__(self, basemap: Basemap, seabed: Seabed, triangles: Array, years: Years) -> None:
        """triangles: [ground triangle, 3], mesh nodes."""
        self._basemap = basemap
        self._triangles = triangles
        self.years = years
        self.warnings: list[str] = []
        self._baseline = dict[str, Array]()
        self._by_year = dict[str, Array]()
        if depth := seabed.ground.depth:
            self._baseline[DEPTH] = basemap.surface(depth, "seabed.ground.depth", depth=True)
        is_fitted = any(species.fitted for species in seabed.species.values())
        usual = years.first, years.first_feedback - 1 if is_fitted else years.first
        for name, keys in seabed.covariates.items():
            self._add(name, keys, *(keys.baseline_years or usual))

    def _add(self, name: str, keys: SeabedCovariate, first: int, last: int) -> None:
        key = f"seabed.covariates.{name}"
        span = self.years
        years = np.union1d(np.arange(first, last + 1), span.first + np.arange(span.total))
        values = self._gradient(keys, key)[None]
        if surface := keys.surface:
            mapped, warnings = surface_by_year(self._basemap, surface, key, years)
            values = values + mapped
            self.warnings += warnings
        if trend := keys.trend:
            start = last + 1 if trend.first_year is None else trend.first_year
            until = years if trend.last_year is None else np.minimum(years, trend.last_year)
            values = values + np.outer(np.maximum(until - start + 1, 0), self._gradient(trend, key))
        # Off the ground a file has no values, and a user's curve should not meet zeros there.
        nodes = self._basemap.mesh.ground_nodes
        is_off = ~np.isin(np.arange(values.shape[1]), nodes)
        values = np.where(is_off, values[:, nodes[:1]], values)
        self._baseline[name] = values[0]
        if len(values) > 1:
            self._baseline[name] = values[(first <= years) & (years <= last)].mean(axis=0)
            self._by_year[name] = values[years >= span.first][: span.total]

    def _gradient(self, keys: Gradient, key: str) -> Array:
        mesh = self._basemap.mesh
        plane = self._basemap.plane
        values = np.full(len(mesh.nodes), keys.value, float)
        if keys.per_m_depth:
            values += keys.per_m_depth * self.at_nodes(DEPTH, key)
        if keys.per_degree_north:
            centre = np.average(mesh.centroids, axis=0, weights=mesh.areas * mesh.on_ground)
            places = np.vstack([mesh.nodes, centre])
            on_globe = plane.longitude_latitude(places)
            latitude = (places / M_PER_DEGREE if on_globe is None else on_globe)[:, 1]
            values += keys.per_degree_north * (latitude[:-1] - latitude[-1])
        return values

    def __contains__(self, name: str) -> bool:
        return name in self._baseline

    def at_nodes(self, name: str, needed_by: str) -> Array:
        """A covariate's baseline [mesh node]."""
        if name == DEPTH and name not in self:
            raise InputError(f"seabed.ground.depth: missing; {needed_by} needs it")
        require_known(f"{needed_by}.covariate", [name], self._baseline, "covariate")
        return self._baseline[name]

    def by_year(self, name: str) -> Array | None:
        """A covariate's values [year of the scenario, mesh node]; or None if it never changes."""
        return self._by_year.get(name)

    def by_triangle(self, name: str, needed_by: str) -> Array:
        return np.asarray(self.at_nodes(name, needed_by)[self._triangles].mean(axis=1))
