"""Mapped values, such as depth or the temperature at the bottom."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.covariates import DEPTH
from spatialsim.scenario.seabed import Seabed
from spatialsim.seabed.ground.basemap import Basemap


class Covariates:
    """The scenario's, and the depth."""

    def __init__(self, basemap: Basemap, seabed: Seabed, triangles: Array) -> None:
        """triangles: [ground triangle, 3], mesh nodes."""
        self._triangles = triangles
        self._values = {
            name: basemap.values_of(keys, f"seabed.covariates.{name}")
            for name, keys in seabed.covariates.items()
        }
        if depth := seabed.ground.depth:
            self._values[DEPTH] = basemap.surface(depth, "seabed.ground.depth", depth=True)

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def at_nodes(self, name: str, needed_by: str) -> Array:
        """[mesh node]"""
        if name == DEPTH and name not in self:
            raise InputError(f"seabed.ground.depth: missing; {needed_by} needs it")
        require_known(f"{needed_by}.covariate", [name], self._values, "covariate")
        return self._values[name]

    def by_triangle(self, name: str, needed_by: str) -> Array:
        return np.asarray(self.at_nodes(name, needed_by)[self._triangles].mean(axis=1))
