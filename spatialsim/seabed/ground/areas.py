"""Zones, regions and named areas, as sets of ground triangles."""

from functools import reduce
from typing import Any

import numpy as np
import shapely

from spatialsim.arrays import Array
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.seabed.ground import Area
from spatialsim.scenario.seabed.model import Seabed
from spatialsim.seabed.ground.basemap import Basemap

STRAY_SHARE = 0.02  # slivers between regions are given to a neighbour, up to this share of ground


class Areas:
    """Masks [ground triangle] by name, and each triangle's `region` and `zone` (−1 for none).

    A triangle belongs wherever its centre lies. A mesh made from the outline follows the borders.
    """

    def __init__(self, basemap: Basemap, seabed: Seabed) -> None:
        self._basemap = basemap
        mesh = basemap.mesh
        self._areas = mesh.areas[mesh.on_ground]
        self._centres = mesh.centroids[mesh.on_ground]
        self.warnings: list[str] = []
        zones = basemap.zones
        self.zone = self._assign_zones(list(zones.values()))
        self._zones = {name: self.zone == index for index, name in enumerate(zones)}
        self.regions = tuple(seabed.regions)
        self.fleets = tuple(seabed.fleets)
        self.region = self._assign_regions(seabed.regions)
        self.named = {
            name: self._mask(area, f"seabed.areas.{name}") for name, area in seabed.areas.items()
        }
        regions = {name: self.region == index for index, name in enumerate(self.regions)}
        self.masks = self._zones | self.named | regions
        for name, mask in self._zones.items():
            if not mask.any():
                self.warnings.append(
                    f'zone "{name}" ({zones[name].area / 1e6:.3g} km²) holds no triangle: it is '
                    "off the ground, under another zone, or too small for the mesh"
                )
        del self._basemap

    def union(self, names: list[str]) -> Array:
        return reduce(np.logical_or, (self.masks[name] for name in names), self.region < 0)

    def _assign_zones(self, polygons: list[Any]) -> Array:
        zone = np.full(len(self._centres), -1)
        for index, polygon in reversed(list(enumerate(polygons))):
            zone[shapely.intersects_xy(polygon, *self._centres.T)] = index
        strays = np.flatnonzero(zone < 0)
        if polygons and len(strays):  # smoothing the outline leaves a few centres just outside
            stray, nearest = shapely.STRtree(polygons).query_nearest(
                shapely.points(self._centres[strays]), max_distance=self._basemap.mesh.spacing / 4
            )
            zone[strays[stray]] = nearest
        return zone

    def _mask(self, area: Area, key: str) -> Array:
        if isinstance(area, list):
            require_known(key, area, self._zones, "zone")
            mask = np.any([self.zone < -1, *(self._zones[name] for name in area)], axis=0)
        elif isinstance(area, str):
            mask = np.ones(len(self._centres), bool)
        else:
            mask = self._basemap.inside(area, key)[self._basemap.mesh.on_ground]
        if not mask.any():
            raise InputError(f"{key}: holds no triangle; check its position, or use more nodes")
        return np.asarray(mask)

    def _assign_regions(self, regions: dict[str, Area]) -> Array:
        from scipy.spatial import KDTree

        region = np.full(len(self._centres), -1)
        total = self._areas.sum()
        for name in sorted(regions, key=lambda name: regions[name] == "rest"):
            key = f"seabed.regions.{name}"
            mask = self._mask(regions[name], key)
            overlap = self._areas[mask & (region >= 0)].sum()
            if regions[name] != "rest" and overlap > STRAY_SHARE * self._areas[mask].sum():
                other = self.regions[region[mask].max()]
                raise InputError(
                    f'{key}: overlaps "{other}" by {overlap / 1e6:,.3g} km²; part them'
                )
            if not (mask & (region < 0)).any():
                raise InputError(f"{key}: the other regions leave it no ground; remove it")
            region[mask & (region < 0)] = self.regions.index(name)
        strays = region < 0
        left_out = [name for name, mask in self._zones.items() if mask.any() and strays[mask].all()]
        if left_out or self._areas[strays].sum() > STRAY_SHARE * total:
            zones = f" (zones {', '.join(left_out)})" if left_out else ""
            raise InputError(
                f"seabed.regions: {self._areas[strays].sum() / 1e6:,.4g} km²{zones} is in no "
                'region; add it to one, or add a region that is "rest"'
            )
        if strays.any():
            nearest = KDTree(self._centres[~strays]).query(self._centres[strays])[1]
            region[strays] = region[~strays][nearest]
        return region
