"""Keeping one replicate's records: the truth, the surveys and the logbooks, year by year."""

import copy
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from spatialsim.arrays import FloatArray
from spatialsim.biology import cycles
from spatialsim.scenario.closures import Closure
from spatialsim.seabed.fishery.catch import catch_of
from spatialsim.seabed.fishery.harvest import StepHarvest
from spatialsim.seabed.fishery.season import Season
from spatialsim.seabed.fishery.spr import Escapement
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.sampling import maps, real, real_series
from spatialsim.seabed.sampling.catch_samples import sample_catch
from spatialsim.seabed.sampling.chronicle import Chronicle
from spatialsim.seabed.sampling.close_view import CloseView
from spatialsim.seabed.sampling.indices import index_table
from spatialsim.seabed.sampling.parts import SeabedParts
from spatialsim.seabed.sampling.record import FishingPulses, FleetYear, SeabedYear
from spatialsim.seabed.sampling.stations import NEYMAN_SURVEYS, PastCatches
from spatialsim.seabed.stock.population import Population
from spatialsim.streams import Streams

DEPLETED = 0.2  # ground is depleted below this share of its unfished mean biomass


def _kg_by_tract(population: Population, year: int, step: int) -> FloatArray:
    """The biomass [species, size, tract]."""
    return np.asarray(population.by_tract().sum(axis=0) * population.scales.by_tract(year, step))


class Recorder:
    """The `chronicle` has the finished years, and `current` is the one under way. While it keeps
    `only_totals`, it takes no samples of ages or sizes."""

    current: SeabedYear

    def __init__(
        self, parts: SeabedParts, streams: Streams, unfished_kg: FloatArray, keeps_maps: bool
    ) -> None:
        self.parts = parts
        self._streams = streams
        self._keeps_maps = keeps_maps
        self._depleted_kg = DEPLETED * unfished_kg
        self._close = CloseView(parts) if keeps_maps and parts.keys.depletion == "cell" else None
        self.chronicle = Chronicle([])
        self.only_totals = False
        self._tows: list[pd.DataFrame] = []
        self._harvests: list[StepHarvest] = []

    @property
    def records(self) -> list[SeabedYear]:
        return self.chronicle.records

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.chronicle = self.chronicle.copy()
        twin._tows = list(self._tows)
        twin._harvests = []
        return twin

    def open_year(self, year: int, population: Population, added: tuple[Closure, ...]) -> None:
        """Begins a year's record. added: the procedure's closures."""
        ground = self.parts.ground
        steps = self.parts.keys.steps_per_year
        start = population.by_region()
        kg = population.biomass_kg(year)
        fleets = [
            FleetYear.empty(start.shape, len(ground.region), steps) for _ in self.parts.fleets
        ]
        closures = (*self.parts.keys.closures, *added)
        is_open = calendar.open_ground(ground.areas, closures, "fishing", year, steps)
        self.current = SeabedYear(
            year=year,
            start=start,
            start_kg=ground.tracts_by_region(_kg_by_tract(population, year, step=0)),
            spawning=0 * start,
            spawners_kg=0 * start[:, :, 0],
            fleets=fleets,
            is_open=is_open,
        )
        self.current.depleted_m2 = ground.by_region((kg < self._depleted_kg) * ground.node_area)
        if self._keeps_maps:
            self.current.biomass_map = maps.biomass_map(ground, kg)
        tracts = ground.tract_triangle
        inside = [(each, ground.areas.union(each.areas)[tracts]) for each in closures]
        shape = start.shape[1], steps, start.shape[2], len(tracts)
        self.current.escapement = Escapement(
            rest=cycles.rest(inside, year, len(tracts)),
            is_open=np.asarray(is_open[:, tracts].any(axis=0)),
            present=np.zeros(shape),
            escape=np.ones(shape),
        )
        self._surveyable = calendar.open_ground(ground.areas, closures, "surveys", year, steps)

    def spawning(self, species: list[int], population: Population, step: int) -> None:
        record = self.current
        by_region = self.parts.ground.tracts_by_region
        numbers = population.counted_by_tract() if step else population.by_tract()
        weight = population.scales.by_tract(record.year, step)
        for n in species:
            output = self.parts.species[n].maturity[:, None] * weight[n]
            record.spawning[:, n] = by_region(numbers[:, n])
            record.spawners_kg[:, n] = by_region(np.einsum("akt,kt->at", numbers[:, n], output))

    def survey(self, population: Population, step: int) -> None:
        """Run the surveys that are due."""
        record = self.current
        for number, survey in enumerate(self.parts.surveys):
            if step == survey.step and (plan := survey.plan_in(record.year)).is_due(record.year):
                is_open = self._surveyable[step] | plan.keys.enters_closures
                stations = plan.stations(
                    year=record.year,
                    is_open=is_open,
                    random=partial(self._streams, "survey stations", survey.name),
                    past=self._past_catches(number) if plan.keys.allocation == "neyman" else [],
                )
                counted = record.counted_ground[number] = plan.counted(is_open)
                record.surveys[number], record.hauls[number] = survey.observe(
                    population, stations, counted, self._streams, record.year, not self.only_totals
                )
                record.survey_costs[number] = plan.cost(stations)
                kg = (
                    _kg_by_tract(population, record.year, step)
                    @ survey.footprint[self.parts.ground.tract_triangle]
                )
                record.surveyed_kg[number] = (kg * survey.selectivity(record.year)).sum(axis=1)
                survey.remove_catch(population, stations, record.year)
        real.use_real_tows(self.parts, record, population, step)

    def _past_catches(self, number: int) -> PastCatches:
        """The catches per m², in a survey's last few years."""
        years = [record.hauls[number] for record in self.records if record.hauls.get(number)]
        return [
            (hauls.triangles, hauls.catch / hauls.area)
            for by_species in years[-NEYMAN_SURVEYS:]
            for hauls in by_species.values()
        ]

    def harvests(self, harvests: list[StepHarvest]) -> None:
        """Keep a step's harvests until the year's end, when one wait for the device serves them
        all."""
        self._harvests += harvests

    def _enter_harvests(self) -> None:
        parts = self.parts
        record = self.current
        for number, fleet in enumerate(parts.fleets):
            if harvests := [
                harvest for harvest in self._harvests if harvest.fleet.name == fleet.name
            ]:
                catch = catch_of(harvests, parts.ground)
                record.fleets[number].enter(catch, fleet.species, parts.ground)
                record.pulses[number] = FishingPulses.of(catch, parts.ground)
                record.escapement.enter(catch)
        self._tows += [
            maps.tow_table(parts, harvest, record.year, self._streams)
            for harvest in self._harvests
            if harvest.listed
        ]
        self._harvests = []

    def close_year(
        self, population: Population, seasons: list[Season], unfished_ssb_kg: FloatArray
    ) -> None:
        parts = self.parts
        record = self.current
        self._enter_harvests()
        for fleet, season, year in zip(parts.fleets, seasons, record.fleets, strict=True):
            year.close(fleet.species, season)
            sample_catch(parts, fleet, year, self._streams, record.year, not self.only_totals)
        real.use_real_landings(parts, record)
        real_series.carry_on(parts, record, self._streams, is_sampled=not self.only_totals)
        record.in_season = [row for season in seasons for row in season.watched_rows()]
        record.unfished_ssb_kg = unfished_ssb_kg
        record.close_view = self._close.look(population, record.year + 1) if self._close else None
        self.records.append(record)

    def details(self) -> dict[str, pd.DataFrame]:
        tables = {"indices": index_table(self.parts, self.chronicle)}
        if rows := [{"year": r.year} | row for r in self.records for row in r.in_season]:
            tables["in_season"] = pd.DataFrame(rows)
        if self._keeps_maps:
            tables["maps"] = maps.map_table(self.parts, self.records)
            tables["triangles"] = maps.triangles(self.parts.ground)
        if self._close:
            tables |= self._close.tables(self.records)
        if self._tows:
            tables["tows"] = pd.concat(self._tows, ignore_index=True)
        return tables
