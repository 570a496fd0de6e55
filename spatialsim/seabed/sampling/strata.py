"""A survey's strata, and the totals that its stations give over them."""

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.errors import require_known
from spatialsim.scenario.seabed.surveys import Survey
from spatialsim.seabed.ground.ground import MeshedGround


class Strata:
    """A survey's strata. footprint: [triangle], the ground that the index is of. of_triangle: its
    stratum, or −1. region, area (m²): [stratum].

    Where a method takes `counted` [triangle], that is the ground to which the catches are raised.
    """

    def __init__(self, keys: Survey, key: str, ground: MeshedGround) -> None:
        self._ground = ground
        labels = [ground.region, ground.areas.zone * keys.stratify_by_zone]
        if keys.depth_strata_m:
            depth = ground.triangle_depth(f"{key}depth_strata_m")
            labels.append(np.digitize(depth, sorted(keys.depth_strata_m)))
        require_known(f"{key}areas", keys.areas or [], ground.areas.masks, "area")
        self.footprint = ground.areas.union(keys.areas or list(ground.regions))
        names, stratum = np.unique(
            np.column_stack(labels)[self.footprint], axis=0, return_inverse=True
        )
        self.of_triangle = np.full(len(ground.region), -1)
        self.region = names[:, 0]
        self.of_triangle[self.footprint] = stratum.ravel()
        self.area = self.area_of(self.footprint)

    def __len__(self) -> int:
        return len(self.region)

    def area_of(self, places: Array) -> Array:
        """The m² [stratum] of some places (a mask)."""
        area = (self._ground.triangle_area * places)[self.footprint]
        return np.bincount(self.of_triangle[self.footprint], area)

    def raised_areas(self, triangles: Array, counted: Array) -> Array:
        """The m² [stratum] that the stations in these triangles stand for. Strata that have none
        take their region's mean, so their ground is shared among the others."""
        area = self.area if counted is self.footprint else self.area_of(counted)
        towed = area * (np.bincount(self.of_triangle[triangles], minlength=len(self)) > 0)
        shares = ratio(np.bincount(self.region, area), np.bincount(self.region, towed), 0)
        return np.asarray(towed * shares[self.region])

    def ground_of_stations(self, triangles: Array, counted: Array) -> Array:
        """The m² that each station stands for, in ground that may cross regions. Strata that have
        none there take the mean of the rest."""
        stratum = self.of_triangle[triangles]
        inside = self.area_of(counted)
        each = inside[stratum] / np.bincount(stratum)[stratum]
        return np.asarray(each * inside.sum() / each.sum())

    def moments(self, catch: Array, triangles: Array) -> tuple[Array, Array, Array]:
        """The tows, and the mean and variance of their catch [station]: each [stratum]. A lone tow
        has a CV of one."""
        stratum = self.of_triangle[triangles]
        tows = np.bincount(stratum, minlength=len(self))
        means = np.bincount(stratum, catch, len(self)) / np.maximum(tows, 1)
        spread = catch - (means * (tows > 1))[stratum]
        return tows, means, np.bincount(stratum, spread**2, len(self)) / np.maximum(tows - 1, 1)

    def totals(
        self, density: Array, triangles: Array, counted: Array
    ) -> dict[int, tuple[float, float]]:
        """The total and its CV in each region that has stations, from their catch per m²."""
        tows, means, variances = self.moments(density, triangles)
        area = self.raised_areas(triangles, counted)
        totals = np.bincount(self.region, area * means)
        errors = np.sqrt(np.bincount(self.region, area**2 * variances / np.maximum(tows, 1)))
        cvs = ratio(errors, totals, 1)
        return {n: (totals[n], cvs[n]) for n in np.unique(self.region[tows > 0]).tolist()}
