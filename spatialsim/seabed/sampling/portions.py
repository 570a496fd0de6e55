"""The portions of the regions' landings, surveys and logbooks that fall in an area."""

from functools import partial

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.portions import Portion, Portions
from spatialsim.data.fishery.records import Composition
from spatialsim.seabed.sampling.chronicle import Chronicle
from spatialsim.seabed.sampling.coverage import coverage, raised
from spatialsim.seabed.sampling.parts import SeabedParts
from spatialsim.seabed.sampling.pooling import Pooling
from spatialsim.seabed.sampling.record import SeabedYear


class _Cutter:
    """Cuts the regions' series, for one species, and an area's places (a mask)."""

    def __init__(self, parts: SeabedParts, n: int, chronicle: Chronicle, places: Array) -> None:
        self._parts = parts
        self._n = n
        self._chronicle = chronicle
        self._places = places
        self._key = n, np.packbits(places).tobytes()

    def landings(self, number: int, region: int) -> Portion:
        """The share that the logbooks put in the area."""
        in_region = self._parts.ground.region == region

        def share(record: SeabedYear) -> float:
            logged = record.fleets[number].logged_kg[self._n] * in_region
            return float(ratio(logged @ self._places, logged.sum(), 0))

        return Portion(self._chronicle.by_year((*self._key, "landings", number, region), share))

    def _surveyed(self, number: int, region: int, record: SeabedYear) -> Array:
        """The share of the region's index, the animals counted, and their numbers at each size. A
        corner with no station takes its region's density, if the rest of the area has any."""
        in_region = self._parts.ground.region == region
        raised_to = partial(raised, self._parts, record, number, self._n)
        whole = raised_to(in_region)
        inside = raised_to(in_region & self._places)
        share = float(ratio(inside.total, whole.total, 0 * inside.total))
        if np.isnan(inside.total) and not np.isnan(raised_to(self._places).total):
            share = inside.m2 / whole.m2
        return np.array([share, inside.measured, *inside.by_size])

    def index(self, number: int, region: int) -> Portion | None:
        places = self._places & (self._parts.ground.region == region)
        if not self._parts.surveys[number].footprint[places].any():
            return None
        found = self._chronicle.by_year(
            (*self._key, "survey", number, region), partial(self._surveyed, number, region)
        )
        by_size = found[:, 2:]
        return Portion(
            share=found[:, 0],
            sizes=Composition(ratio(by_size, by_size.sum(axis=1, keepdims=True)), found[:, 1]),
            coverage=coverage(self._parts, self._chronicle, number, self._n, places),
        )


def portions_in(parts: SeabedParts, n: int, chronicle: Chronicle, places: Array) -> Portions:
    ground = parts.ground
    species = parts.species[n]
    cutter = _Cutter(parts, n, chronicle, places)
    cut_regions = np.intersect1d(ground.region[places], ground.region[~places]).tolist()
    fleets = {}
    surveys = {}
    for region in cut_regions:
        name = ground.regions[region]
        for number, fleet in enumerate(parts.fleets):
            if n in fleet.species:
                fleets[parts.series_name(fleet.name, name)] = cutter.landings(number, region)
        for number, survey in enumerate(parts.surveys):
            if n in survey.species:
                surveys[parts.series_name(survey.name, name)] = cutter.index(number, region)
    m2 = ground.triangle_area * places
    by_band = np.bincount(ground.band, m2, len(species.weights.by_band))
    return Portions(
        first_year=chronicle.records[0].year,
        fleets=fleets,
        surveys=surveys,
        logbooks=Pooling(parts, n, chronicle, only_totals=True).logbooks(places),
        km2=dict(zip(ground.regions, (np.bincount(ground.region, m2) / 1e6).tolist(), strict=True)),
        weight=np.average(species.weights.by_band[:, : species.sizes], axis=0, weights=by_band),
    )
