"""The seabed's catches, samples and logbooks as FisheryData."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.records import Composition, DataSeries, FisheryData, Logbook
from spatialsim.data.fishery.seabed import GroundMap, SurveyStations
from spatialsim.scenario.section import ALL
from spatialsim.seabed.sampling.chronicle import Chronicle
from spatialsim.seabed.sampling.coverage import coverage
from spatialsim.seabed.sampling.ground_map import ground_map, yearly_hazards
from spatialsim.seabed.sampling.parts import SeabedParts
from spatialsim.seabed.sampling.real import real_species
from spatialsim.seabed.sampling.real_series import parts_of
from spatialsim.seabed.sampling.record import SeabedYear
from spatialsim.seabed.sampling.survey import Hauls, SurveySample

SampleOf = Callable[[SeabedYear], SurveySample | None]


class Pooling:
    """One species' data, with a series for each gear and region. Biology is the true mean at age.

    With `only_totals` they are catches, indices and logbooks alone, with one age of weight one.
    """

    def __init__(self, parts: SeabedParts, n: int, chronicle: Chronicle, only_totals: bool) -> None:
        self._parts = parts
        self._n = n
        self._species = parts.species[n]
        self._chronicle = chronicle
        self._only_totals = only_totals
        self._years = chronicle.by_year("years", lambda record: record.year)

    def data(self) -> FisheryData:
        parts = self._parts
        n = self._n
        species = self._species
        places = range(len(parts.ground.regions))
        steps = parts.keys.steps_per_year
        fleets = [number for number, fleet in enumerate(parts.fleets) if n in fleet.species]
        surveys = [number for number, survey in enumerate(parts.surveys) if n in survey.species]
        one_age = np.ones((len(self._years), len(places), 1))
        region_km2 = np.bincount(parts.ground.region, parts.ground.triangle_area) / 1e6
        catches = tuple(self._catches(number, place) for number in fleets for place in places)
        indices = [
            self._index(number, place)
            for number in surveys
            for place in parts.surveys[number].regions
        ]
        data = FisheryData(
            years=self._years,
            regions=parts.ground.regions,
            fleets=catches,
            surveys=(*indices, *self._fitted_catch_rates(catches)),
            natural_mortality=np.nan * one_age,
            maturity=one_age,
            spawning_weight=one_age,
            spawning_time=species.spawning_step / steps,
            logbooks=self.logbooks(np.ones(len(parts.ground.region), bool)),
            region_km2=dict(zip(parts.ground.regions, region_km2.tolist(), strict=True)),
        )
        if self._only_totals:
            return data
        return replace(
            data,
            natural_mortality=self._natural_mortality(),
            maturity=self._mean_at_age("maturity", "spawning", species.maturity),
            spawning_weight=self._chronicle.joined((n, "spawning weight"), self._spawning_weight),
            size_biology=species.size_biology(),
            ground=self._ground_map(),
            stations=tuple(map(self._stations, surveys)),
        )

    def _by_year(self, name: tuple[Any, ...], value_of: Callable[[SeabedYear], Any]) -> Array:
        return self._chronicle.by_year((self._n, *name), value_of)

    def _mean_at_age(self, name: str, when: str, *by_size: Array) -> Array:
        """A mean at age [year, region, age], among the numbers that a record has under the name
        `when`."""

        def means(records: list[SeabedYear]) -> Array:
            numbers = [getattr(record, when)[:, self._n].transpose(2, 0, 1) for record in records]
            return self._species.mean_at_age(np.array(numbers), *by_size)

        return self._chronicle.joined((self._n, name), means)

    def _natural_mortality(self) -> Array:
        """Natural mortality [year, region, age]."""
        species = self._species
        ground = self._parts.ground
        if species.mortality_factors is None:
            return self._mean_at_age("mortality", "start", species.usual.natural_mortality)
        by_region = []
        for place, name in enumerate(ground.regions):
            by_size = species.mortality_among(ground.node_region == place)
            by_region.append(self._mean_at_age(f"mortality in {name}", "start", by_size)[:, place])
        return np.stack(by_region, axis=1)

    def _spawning_weight(self, records: list[SeabedYear]) -> Array:
        """The spawners' weight [year, region, age]."""
        n = self._n
        species = self._species
        ages = slice(1, self._species.ages + 1)
        numbers = np.array([record.spawning[:, n].transpose(2, 0, 1) for record in records])
        kg = np.array([record.spawners_kg[ages, n].T for record in records])
        if_absent = species.mean_at_age(numbers, species.weight, species.maturity)
        return ratio(kg, numbers[..., ages, :] @ species.maturity, if_absent)

    def _names(self, gear: str, place: int) -> dict[str, Any]:
        region = self._parts.ground.regions[place]
        return {"name": self._parts.series_name(gear, region), "gear": gear, "region": region}

    def _series(
        self, key: tuple[Any, ...], sample_of: SampleOf, selectivity: Array, **description: Any
    ) -> DataSeries:
        """An age that was not caught gets its mean weight over the years, or else the unfished."""
        species = self._species

        def column(field: str, shape: int | tuple[()] = ()) -> Array:
            def value_of(record: SeabedYear) -> Any:
                sample = sample_of(record)
                return getattr(sample, field) * 1.0 if sample else np.full(shape, np.nan)

            return self._by_year((*key, field), value_of)

        description |= {"total": column("total"), "log_sd": column("log_sd")}
        if self._only_totals:
            return DataSeries(weight=np.ones((len(self._years), 1)), **description)
        weight = column("weight", species.ages)
        unfished = species.mean_at_age(species.per_recruit.sum(axis=0), species.weight, selectivity)
        usual = ratio(np.nansum(weight, axis=0), (~np.isnan(weight)).sum(axis=0), unfished)
        return DataSeries(
            weight=np.where(np.isnan(weight), usual, weight),
            ages=Composition(column("ages", species.ages), column("age_sample_size")),
            sizes=Composition(column("sizes", species.sizes), column("size_sample_size")),
            **description,
        )

    def _catches(self, number: int, place: int) -> DataSeries:
        """A fleet's landings in one region, with its dead catch if that is any more."""
        n = self._n
        fleet = self._parts.fleets[number]
        sizes = self._species.sizes
        landings = self._series(
            ("landings", number, place),
            lambda record: record.fleets[number].samples.get((n, place)),
            selectivity=fleet.exploitable(0)[n],
            tows_per_day=fleet.keys.tows_per_day or np.nan,
            **self._names(fleet.name, place),
        )
        if self._only_totals:
            return landings
        tows = self._by_year(
            ("tows by step", number, place),
            lambda record: record.fleets[number].tows_by_step[:, place],
        )
        landings = replace(
            landings,
            step_shares=ratio(tows, tows.sum(axis=1, keepdims=True), fleet.season),
            gear_changes=fleet.gear_changes(n),
            handling=fleet.handling(n, sizes, counts_deaths=False),
        )
        catching = fleet.catches[n]
        assert catching
        if not (catching.discard_mortality or catching.incidental_mortality):
            return landings
        return replace(landings, dead=self._dead_catch(landings, number, place))

    def _dead_catch(self, landings: DataSeries, number: int, place: int) -> DataSeries:
        n = self._n
        species = self._species
        fleet = self._parts.fleets[number]

        def kg_at_age(fate: str) -> Array:
            return self._by_year(
                (fate, number, place),
                lambda record: getattr(record.fleets[number], fate)[:, n, place],
            )

        dredge = fleet.dredge(0, np.ones(len(fleet.catches), bool))
        landed_kg = kg_at_age("landed_kg")
        killed_kg = kg_at_age("killed_kg")
        unfished_kg = species.per_recruit.sum(axis=0) * species.weight
        usual = ratio(unfished_kg @ dredge.landed[n], unfished_kg @ dredge.killed[n], 0)[1:]
        ages = slice(1, species.ages + 1)
        return self._series(
            ("dead catch", number, place),
            lambda record: record.fleets[number].dead_samples.get((n, place)),
            selectivity=dredge.killed[n],
            handling=fleet.handling(n, species.sizes, counts_deaths=True),
            landed_share=ratio(landed_kg.sum(axis=1), killed_kg.sum(axis=1), 1),
            landed_share_at_age=ratio(landed_kg[:, ages], killed_kg[:, ages], usual),
            step_shares=landings.step_shares,
            gear_changes=landings.gear_changes,
            tows_per_day=landings.tows_per_day,
            **self._names(fleet.name, place),
        )

    def _index(self, number: int, place: int) -> DataSeries:
        n = self._n
        survey = self._parts.surveys[number]
        gear = survey.keys.catches[self._species.name]
        covered = coverage(
            self._parts, self._chronicle, number, n, self._parts.ground.region == place
        )
        return self._series(
            ("survey", number, place),
            lambda record: record.surveys.get(number, {}).get((n, place)),
            selectivity=survey.caught(int(self._years[0]))[n],
            units=survey.keys.units,
            timing=survey.step / self._parts.keys.steps_per_year,
            gear_changes=gear.changes,
            efficiency=covered.efficiency if covered.is_covered.all() else None,
            km2=float(covered.km2 @ covered.is_covered),
            coverage=covered,
            **self._names(survey.name, place),
        )

    def _fitted_catch_rates(self, catches: tuple[DataSeries, ...]) -> Iterator[DataSeries]:
        """Each region has those of the areas that it lies in."""
        parts = self._parts
        n = self._n
        ground = self._parts.ground
        for name, (gear, areas) in parts.fitted_catch_rates(n).items():
            unknown = np.full((2, len(areas)), np.nan)
            values = np.array(
                [r.catch_rates.get((n, name), unknown) for r in self._chronicle.records]
            )
            for part in parts_of(ground, areas):
                region = ground.regions[part.region]
                area = areas[part.area]
                own = [
                    fleet
                    for fleet in catches
                    if fleet.region == region and gear in ("", fleet.gear)
                ]
                fleet = next(
                    (fleet for fleet in parts.fleets if own and fleet.name == own[0].gear), None
                )
                if fleet is None:
                    continue
                is_named = area not in (ALL, *ground.regions) and len(areas) > 1
                yield DataSeries(
                    total=values[:, 0, part.area],
                    log_sd=part.log_sd_factor * values[:, 1, part.area],
                    weight=own[0].landed_weight,
                    timing=float(fleet.season @ np.arange(len(fleet.season)) / len(fleet.season)),
                    mirrors=own[0].name,
                    km2=part.km2,
                    **self._names(f"{name} {area}" if is_named else name, part.region),
                )

    def logbooks(self, places: Array) -> tuple[Logbook, ...]:
        """Each gear's, with its blocks cut to some places (a mask)."""
        return tuple(
            self._logbook(number, places)
            for number, fleet in enumerate(self._parts.fleets)
            if self._n in fleet.species
        )

    def _logbook(self, number: int, places: Array) -> Logbook:
        parts = self._parts
        n = self._n
        ground = self._parts.ground
        fleet = parts.fleets[number]
        steps = parts.keys.steps_per_year
        is_kept = self._by_year(
            ("logged",), lambda record: [n not in real_species(parts, record.year)]
        )
        key = number, np.packbits(places).tobytes()

        def by_block(values: Array) -> Array:
            return np.bincount(ground.block, values * places)

        tows = self._by_year(("tows", *key), lambda record: by_block(record.fleets[number].tows))
        logged_kg = self._by_year(
            ("logged kg", *key), lambda record: by_block(record.fleets[number].logged_kg[n])
        )
        return Logbook(
            gear=fleet.name,
            tows=tows * is_kept,
            catch_kg=logged_kg * is_kept,
            block_regions=ground.block_regions,
            block_areas_km2=by_block(ground.triangle_area) / 1e6,
            effort=tows.sum(axis=1),
            timing=float(fleet.season @ np.arange(steps) / steps),
        )

    def _ground_map(self) -> GroundMap:
        parts = self._parts
        n = self._n
        hazards = self._by_year(("hazards",), lambda record: yearly_hazards(parts, n, record.year))
        is_open = self._chronicle.by_year("open", lambda record: record.is_open)
        return ground_map(parts, n, self._years, is_open, hazards)

    def _stations(self, number: int) -> SurveyStations:
        n = self._n
        survey = self._parts.surveys[number]
        sizes = self._species.sizes
        empty = np.zeros(0)
        none = Hauls(np.zeros(0, int), empty, empty, empty, np.zeros((0, sizes)), empty)

        def hauls_of(record: SeabedYear) -> Hauls:
            return record.hauls.get(number, {}).get(n, none)

        def column(field: str) -> Array:
            return self._chronicle.joined(
                (n, "hauls", number, field),
                lambda records: np.concatenate([getattr(hauls_of(r), field) for r in records]),
            )

        counts = self._by_year(("stations", number), lambda record: len(hauls_of(record).area))
        return SurveyStations(
            gear=survey.name,
            footprint=survey.footprint,
            step=survey.step,
            year=np.repeat(self._years, counts),
            place=column("triangles"),
            area=column("area"),
            catch=column("catch"),
            total=column("total"),
            counts=column("counts"),
            caught=self._by_year(
                ("caught", number), lambda record: survey.stated(record.year)[n, :sizes]
            ),
        )
