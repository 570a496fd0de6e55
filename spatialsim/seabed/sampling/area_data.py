"""What is known of an area that is not a region: its landings, and the survey's tows in it."""

from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.contracts import ManagedArea
from spatialsim.data.fishery.records import Composition, FisheryData, Logbook, Series, SizeBiology
from spatialsim.seabed.sampling.chronicle import Chronicle
from spatialsim.seabed.sampling.parts import Parts
from spatialsim.seabed.sampling.record import YearRecord


class _AreaData:
    def __init__(self, parts: Parts, n: int, chronicle: Chronicle, area: ManagedArea) -> None:
        assert area.places is not None
        self._parts, self._n, self._chronicle = parts, n, chronicle
        self._area, self._places = area, area.places
        self._key = n, np.packbits(area.places).tobytes()
        self._ones = np.ones((len(chronicle.records), 1))

    def landings(self, number: int) -> Series:
        """Each region's reported landings, times the share that the logbooks put in the area."""
        ground, n, fleet = self._parts.ground, self._n, self._parts.fleets[number]

        def tonnes(record: YearRecord) -> float:
            year = record.fleets[number]
            logged = np.bincount(ground.region, year.logged_kg[n])
            inside = np.bincount(ground.region, year.logged_kg[n] * self._places)
            reported = [year.samples[n, region].total for region in range(len(ground.regions))]
            return float(ratio(inside, logged, 0) @ reported)

        inside = np.bincount(ground.region, ground.triangle_area * self._places)
        shares = zip(
            ground.regions, inside / np.bincount(ground.region, ground.triangle_area), strict=True
        )
        return Series(
            name=f"{fleet.name}:{self._area.name}",
            region=self._area.name,
            gear=fleet.name,
            total=self._chronicle.by_year((*self._key, "landings", number), tonnes),
            log_sd=np.nan * self._ones[:, 0],
            weight=self._ones,
            members={self._parts.series_name(fleet.name, name): s for name, s in shares if s},
            tows_per_day=fleet.keys.tows_per_day or np.nan,
        )

    def _surveyed(self, record: YearRecord, number: int) -> Array:
        """The index in tonnes, the animals counted, and then the raised numbers of each size."""
        survey, species = self._parts.surveys[number], self._parts.species[self._n]
        hauls = record.hauls.get(number, {}).get(self._n)
        if hauls is None or not (inside := self._places[hauls.triangles]).any():
            return np.full(2 + species.sizes, np.nan)
        counted = self._places & record.counted_ground.get(number, survey.footprint)
        raising = survey.strata.ground_of_stations(hauls.triangles[inside], counted)
        raising /= hauls.area[inside]
        by_size, index = raising @ hauls.counts[inside], raising @ hauls.catch[inside]
        if survey.keys.units == "numbers":
            weight = survey.weight_at(hauls.triangles[inside], self._n, record.year)
            index *= ratio((raising @ (hauls.counts[inside] * weight)).sum(), by_size.sum(), 0)
        return np.array([index, hauls.counts[inside].sum(), *by_size])

    def index(self, number: int) -> Series:
        survey = self._parts.surveys[number]
        found = self._chronicle.by_year(
            (*self._key, "survey", number), lambda record: self._surveyed(record, number)
        )
        by_size = found[:, 2:]
        return Series(
            name=f"{survey.name}:{self._area.name}",
            region=self._area.name,
            gear=survey.name,
            total=found[:, 0],
            log_sd=np.nan * self._ones[:, 0],
            weight=self._ones,
            sizes=Composition(ratio(by_size, by_size.sum(axis=1, keepdims=True)), found[:, 1]),
            timing=survey.step / self._parts.keys.steps_per_year,
            efficiency=survey.efficiency_in(self._places, self._n),
        )

    def logbook(self, number: int) -> Logbook:
        """The area is its one block."""
        fleet, steps = self._parts.fleets[number], self._parts.keys.steps_per_year

        def tows_and_kg(record: YearRecord) -> Array:
            year = record.fleets[number]
            return np.asarray(np.dot([year.tows, year.logged_kg[self._n]], self._places * 1.0))

        found = self._chronicle.by_year((*self._key, "logbook", number), tows_and_kg)
        return Logbook(
            gear=fleet.name,
            tows=found[:, :1],
            catch_kg=found[:, 1:],
            block_regions=(self._area.name,),
            block_areas_km2=np.array([self._parts.ground.triangle_area @ self._places / 1e6]),
            timing=float(fleet.season @ np.arange(steps) / steps),
            effort=found[:, 0],
        )


def _size_biology(parts: Parts, n: int, area: ManagedArea) -> SizeBiology:
    """With the area's own mean weights."""
    species, ground = parts.species[n], parts.ground
    by_triangle = species.weights.by_band[ground.band, : species.sizes]
    weight = np.average(by_triangle, axis=0, weights=ground.triangle_area * area.places)
    return replace(species.size_biology(), weight=weight)


def area_data(parts: Parts, n: int, chronicle: Chronicle, area: ManagedArea) -> FisheryData:
    """They have sizes and no ages. A year in which no station fell in the area has no index."""
    found, one_age = _AreaData(parts, n, chronicle, area), np.ones((len(chronicle.records), 1, 1))
    fleets = [number for number, fleet in enumerate(parts.fleets) if n in fleet.species]
    surveys = [
        number
        for number, survey in enumerate(parts.surveys)
        if n in survey.species and survey.footprint[area.places].any()
    ]
    return FisheryData(
        years=np.array([record.year for record in chronicle.records]),
        regions=(area.name,),
        fleets=tuple(map(found.landings, fleets)),
        surveys=tuple(map(found.index, surveys)),
        natural_mortality=np.nan * one_age,
        maturity=one_age,
        spawning_weight=one_age,
        size_biology=_size_biology(parts, n, area),
        logbooks=tuple(map(found.logbook, fleets)),
    )
