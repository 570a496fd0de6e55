"""The scenario's tables for a ground: its outline, mesh, depth and named areas."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spatialsim.scenario.seabed.tables import TableKeys
from spatialsim.scenario.section import Count, Name, NonNegative, Positive, Section, invalid

MOST_NODES = 2_000_000
MOST_CELLS = 10_000_000_000

Point = tuple[float, float]


class Shape(Section):
    """Polygons, from a file or written out."""

    file: str | None = None
    """GeoJSON, a shapefile, a GeoPackage, a zip of those, or a table of corners."""
    layer: str | None = None
    """The layer of a GeoPackage or a zip that has several."""
    polygon: Annotated[list[Point], Field(min_length=3)] | None = None
    """Corners as [x, y] or [longitude, latitude], in the outline's coordinates."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("file", "polygon")
        return self


Area = list[Name] | Shape | Literal["rest"]


class Surface(TableKeys):
    """A value that varies over the ground."""

    file: str
    """A table of scattered or gridded points, an ESRI ASCII grid, NetCDF or a GeoTIFF."""
    column: str | None = None
    """For a table or NetCDF: the column or variable that holds the value."""

    @property
    def value_column(self) -> str | None:
        return self.columns.value or self.column


class Ground(Section):
    """Where the animals live, and how finely it is cut up."""

    outline: str | Shape | None = None
    """The ground's file, or its polygon. Several polygons are joined."""
    mesh: str | None = None
    """A folder with your own nodes.csv and triangles.csv, in place of meshing the outline."""
    area_km2: Positive | None = None
    """Or, if there is no map, just the area. The ground is then a square, in local metres."""
    crs: str | None = None
    """The coordinates of files that do not declare theirs, such as "EPSG:26919"; or "local" for
    plain metres. If the outline declares its own, this is the projection to work in."""
    nodes: Annotated[int, Field(ge=3, le=MOST_NODES)] = 1000
    """The number of mesh nodes to aim for on the ground."""
    extension_km: NonNegative | None = None
    """How far the mesh goes beyond the ground. By default, the longest range of any field."""
    cell_area_m2: Positive
    """The area that one real tow sweeps."""
    tows_per_cell: Count = 1
    """A cell stands for this many tows, which are made together. That is quicker, and every key
    and output still counts real tows. `spatialsim check` suggests a value."""
    depth: Surface | None = None
    """Depth in metres, positive or negative."""
    zones: str | Shape | None = None
    """A file of named polygons. Regions and areas may then be lists of zones."""
    zone_field: str = "zone"
    """The attribute or column that names the zones."""
    land: str | Shape | None = None
    """Polygons that a field with `barrier = true` must go around."""
    patchiness_cv: Annotated[float, Field(ge=0, le=5)] = 0
    """Lasting variation in density from cell to cell, below the mesh's scale."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._one_of("mesh", "area_km2", required=False)
        if self.mesh is None:
            self._one_of("outline", "mesh", "area_km2")
        if self.area_km2 and self.crs not in (None, "local"):
            raise invalid("crs", "is for a map, and area_km2 is for none; remove one")
        return self

    @property
    def as_mapped(self) -> Self:
        """The ground with a square for its outline, if it has only an area."""
        if self.area_km2 is None:
            return self
        side = 1000 * self.area_km2**0.5
        square = Shape(polygon=[(0, 0), (side, 0), (side, side), (0, side)])
        return self.model_copy(update={"outline": square, "crs": "local"})
