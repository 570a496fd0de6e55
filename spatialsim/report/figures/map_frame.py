"""What a map has besides its colours: coordinates, a scale, and the regions' borders."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, most_central
from spatialsim.data.places.coordinates import LOCAL, Plane

EDGE_POINTS = 200
MOST_TICKS = 3
MOST_NAMED = 12


def corners_m(table: pd.DataFrame, count: int = 3) -> Array:
    """The corners [triangle or cell, corner, xy]."""
    columns = [[f"{axis}{n + 1}_m" for n in range(count)] for axis in "xy"]
    return np.stack([table[column].to_numpy() for column in columns], axis=-1)


def round_below(length: float) -> float:
    power = 10.0 ** np.floor(np.log10(length))
    return float(max(step for step in (1, 2, 5) if step * power <= length * (1 + 1e-9)) * power)


def scale_bar(width_km: float) -> tuple[float, str]:
    """A scale bar's length in km, and its label."""
    km = round_below(width_km / 3)
    return km, f"{km:g} km" if km >= 1 else f"{1000 * km:g} m"


def rasterise(corners: Array, pixels: int, size: Array | None = None) -> tuple[Array, float]:
    """The polygon under each pixel [row from the north, column], or −1; and a pixel's side. The
    longer side has this many pixels, and the corners count from the south-west."""
    import shapely

    size = np.ptp(corners, axis=(0, 1)) if size is None else size
    side = size.max() / pixels
    x, y = np.meshgrid(
        *(side * (np.arange(np.ceil(length / side - 1e-6)) + 0.5) for length in size)
    )
    polygon, pixel = shapely.STRtree(shapely.points(x.ravel(), y.ravel())).query(
        shapely.polygons(corners), "intersects"
    )
    under = np.full(x.size, -1)
    under[pixel] = polygon
    return under.reshape(x.shape)[::-1], float(side)


class Ticks(NamedTuple):
    """The ticks of one axis. places: km along the axis."""

    title: str
    places: list[float]
    labels: list[str]


class MapFrame:
    """Places are in km from the south-west of the ground, whose `origin` is in m."""

    def __init__(self, triangles: pd.DataFrame) -> None:
        metres = corners_m(triangles)
        self.origin = metres.min(axis=(0, 1))
        self._crs = triangles["crs"].iloc[0]
        self.corners = (metres - self.origin) / 1000
        self.size = self.corners.max(axis=(0, 1))
        self._region, self._names = pd.factorize(triangles["region"])
        self.ticks = [self._ticks(axis) for axis in (0, 1)]

    def edges_around(self, groups: Array) -> Array:
        """The edges [edge, end, xy], between triangles in different groups, and around all but
        group −1."""
        points, node = np.unique(self.corners.reshape(-1, 2), axis=0, return_inverse=True)
        ends = np.sort(node.reshape(-1, 3)[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2)
        labelled = np.column_stack([ends, np.repeat(groups, 3)])
        edges, counts = np.unique(labelled[labelled[:, 2] >= 0], axis=0, return_counts=True)
        return np.asarray(points[np.unique(edges[counts == 1, :2], axis=0)])

    @property
    def borders(self) -> Array:
        return self.edges_around(self._region)

    @property
    def names(self) -> list[tuple[str, float, float]]:
        """Each region's name at a place inside it, if there are a few."""
        centres = self.corners.mean(axis=1)
        found = []
        for number, name in enumerate(self._names if 1 < len(self._names) <= MOST_NAMED else ()):
            x, y = most_central(centres[self._region == number])
            found.append((str(name), float(x), float(y)))
        return found

    def _ticks(self, axis: int) -> Ticks:
        """Degrees along the southern or western edge; or on a ground that is nowhere, km."""
        km = np.linspace(0, self.size[axis], EDGE_POINTS)
        points = self.origin + 1000 * np.outer(km, np.eye(2)[axis])
        title = ("km east", "km north")[axis]
        values = points[:, axis] / 1000
        degrees = (
            None if self._crs == LOCAL else Plane(self._crs, self._crs).longitude_latitude(points)
        )
        if degrees is not None:
            title = ("Longitude", "Latitude")[axis]
            values = np.unwrap(degrees[:, axis], period=360)
        most = MOST_TICKS * max(self.size[axis] / self.size.max(), 0.6)
        step = round_below(max(np.ptp(values), 1e-9) / most * 1.3)
        order = np.argsort(values)
        chosen = step * np.arange(np.ceil(values.min() / step), np.floor(values.max() / step) + 1)
        labels = [f"{round(value, 9) + 0:.9g}" for value in chosen]
        if degrees is not None:
            sides = ("EW", "NS")[axis]
            signed = (chosen + 180) % 360 - 180
            labels = [f"{abs(round(value, 9)):g}°{sides[int(value < 0)]}" for value in signed]
        return Ticks(title, np.interp(chosen, values[order], km[order]).tolist(), labels)

    def square(self, cells: pd.DataFrame) -> tuple[float, float, float]:
        """The close view's south-west corner and side."""
        west, south, side = cells[["west_m", "south_m", "side_m"]].iloc[0]
        return (west - self.origin[0]) / 1000, (south - self.origin[1]) / 1000, side / 1000


def cell_outlines(cells: pd.DataFrame) -> Array:
    """The outlines [cell, corner, xy], in km from the south-west of the close view."""
    return np.asarray((corners_m(cells, 4) - cells[["west_m", "south_m"]].to_numpy()[0]) / 1000)
