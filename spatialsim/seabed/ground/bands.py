"""Bands: the parts of the ground within which every species grows and weighs alike."""

from collections.abc import Iterator

import numpy as np

from spatialsim.arrays import Array
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.seabed.model import Seabed
from spatialsim.scenario.seabed.places import Where
from spatialsim.seabed.ground.areas import Areas
from spatialsim.seabed.ground.covariates import Covariates

MOST_BANDS = 64


def _places(seabed: Seabed) -> Iterator[tuple[str, Where]]:
    """The places that any species sets apart, each with its key. Growth comes first, so that the
    bands that grow alike are numbered together."""
    for name, species in seabed.species.items():
        for area in species.fitted.growth_areas if species.fitted else ():
            yield f"seabed.species.{name}.fitted.growth_areas", Where(areas=[area])
        for kind in ("local_growth", "local_weight"):
            for number, where in enumerate(getattr(species, kind), start=1):
                yield f"seabed.species.{name}.{kind}[{number}]", where


def _triangles(where: Where, key: str, areas: Areas, covariates: Covariates) -> Array:
    inside = np.ones(len(areas.region), bool)
    if where.areas:
        require_known(key, where.areas, areas.masks, "area")
        inside &= areas.union(where.areas)
    if where.covariate:
        values = covariates.by_triangle(where.covariate, needed_by=key)
        least, most = where.span
        if not (inside & (least <= values) & (values < most)).any():
            raise InputError(
                f"{key}: holds no ground, for {where.covariate} goes from "
                f"{values[inside].min():.3g} to {values[inside].max():.3g} there; change its limits"
            )
        inside &= (least <= values) & (values < most)
    return inside


class Bands:
    """The ground's bands. of_triangle: [triangle], its band. from_depth_m: [band], the depth at
    which it begins, among those where any species' growth changes."""

    def __init__(self, seabed: Seabed, areas: Areas, covariates: Covariates) -> None:
        depths = sorted(
            {
                deep.deeper_than_m
                for species in seabed.species.values()
                for deep in species.deep_growth
            }
        )
        self.of_triangle = np.zeros(len(areas.region), int)
        self.from_depth_m = np.array([0, *depths])
        if depths:
            self.of_triangle = np.digitize(covariates.by_triangle("depth", "deep_growth"), depths)
        masks = {
            where.place: _triangles(where, key, areas, covariates) for key, where in _places(seabed)
        }
        self._inside: dict[str, Array] = {}
        if masks:
            labels = np.column_stack([self.of_triangle, *masks.values()])
            kinds, band = np.unique(labels, axis=0, return_inverse=True)
            self.of_triangle = band.ravel()
            self.from_depth_m = self.from_depth_m[kinds[:, 0]]
            self._inside = dict(zip(masks, kinds[:, 1:].T > 0, strict=True))
        if masks and len(self) > MOST_BANDS:
            raise InputError(
                f"seabed.species: growth and weight cut the ground into {len(self)} parts, and the "
                f"limit is {MOST_BANDS}; give local_growth and local_weight fewer places"
            )

    def __len__(self) -> int:
        return len(self.from_depth_m)

    def inside(self, where: Where) -> Array:
        """A mask [band], for one of the scenario's places."""
        return self._inside[where.place]
