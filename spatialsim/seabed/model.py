"""The seabed operating model: one replicate, stepped through its years."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, FloatArray, ratio
from spatialsim.biology.projection import catch_at
from spatialsim.biology.stock import AgeStock
from spatialsim.contracts.areas import Area
from spatialsim.contracts.estimates import Estimate
from spatialsim.contracts.models import Levels, Quotas
from spatialsim.data.fishery.portions import Portions
from spatialsim.data.fishery.records import FisheryData
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.management.procedure import GearRule, InSeason, Reference
from spatialsim.scenario.seabed.surveys import SurveyChange
from spatialsim.scenario.section import ALL
from spatialsim.seabed import truth
from spatialsim.seabed.fishery.fleets import Fleets
from spatialsim.seabed.fishery.in_season import InSeasonRules
from spatialsim.seabed.fishery.perfect import PresentStock, SeabedTrueEstimate
from spatialsim.seabed.sampling.pooling import Pooling
from spatialsim.seabed.sampling.portions import portions_in
from spatialsim.seabed.sampling.record import SeabedYear
from spatialsim.seabed.sampling.recorder import Recorder
from spatialsim.seabed.setting import SeabedSetting
from spatialsim.seabed.stock.environment import Environment
from spatialsim.seabed.stock.equilibrium import EvenFishing
from spatialsim.seabed.stock.fitted import FittedFields
from spatialsim.seabed.stock.population import Population
from spatialsim.seabed.stock.twin import UnfishedTwin
from spatialsim.streams import Streams
from spatialsim_kernels import Backend
from spatialsim_kernels.layout import DeviceArray

Watcher = Callable[[DeviceArray, DeviceArray], None]  # sees survival and recruits after the harvest


class Balance(NamedTuple):
    """Numbers [species] in one step. `catch` is all that fishing and survey gear killed."""

    recruits: FloatArray
    deaths: FloatArray
    catch: FloatArray


class SeabedModel:
    """Take a year with `advance`, or a step at a time with `step`."""

    def __init__(
        self, design: SeabedSetting, streams: Streams, backend: Backend, detailed: bool = False
    ) -> None:
        self.design = design
        seabed = design.keys
        ground = design.ground
        device = backend.device(seabed.precision)
        self.population = Population(seabed, ground, design.species, device, streams.key("patches"))
        fitted = {
            n: FittedFields(
                past,
                ground,
                design.years,
                streams,
                design.stocks[n],
                design.histories.has_own_fields(n),
            )
            for n, past in design.pasts.items()
        }
        self.environment = Environment(
            seabed, ground, design.species, design.fields, streams, device, fitted
        )
        self._fleets = Fleets(
            design.fleets_in(design.years.first), ground, design.years.first, streams, device
        )
        self._recorder = Recorder(
            design, streams, self.population.biomass_kg(), keeps_maps=detailed
        )
        self._lists_tows = detailed and design.keeps_tows
        self._spawning = [
            [n for n, species in enumerate(design.species) if species.spawning_step == step]
            for step in range(seabed.steps_per_year)
        ]
        self.year = design.years.first - seabed.burn_in_years
        self._step = 0
        while self.year < design.years.first:
            self.advance()
        self._twin = UnfishedTwin(self.population, self.environment, self.year)
        if any(species.start for species in design.species):
            self._start_from_surveys(streams)
        self._follow_the_past()

    def _follow_the_past(self) -> None:
        """Each year of a fitted history starts from the replicate's draw, as does the next."""
        year = self.year - self.design.years.first
        pasts = self.design.pasts
        if pasts and 0 <= year <= self.design.years.history:
            self.population.reset({n: past.numbers(year) for n, past in pasts.items()})

    def advance(self, quotas: Quotas | None = None) -> None:
        """Simulate the rest of the year."""
        self._take_step(quotas)
        while self._step:
            self._take_step(None)

    def _take_step(self, quotas: Quotas | None, watch: Watcher | None = None) -> None:
        """One step, from top to bottom."""
        year = self.year
        step = self._step
        population = self.population
        recorder = self._recorder
        is_burnt_in = year >= self.design.years.first
        steps = self.design.keys.steps_per_year
        next_year, next_step = divmod(year * steps + step + 1, steps)
        if is_burnt_in and step == 0:
            self._open_year(quotas or Quotas())

        # Spawning sets the recruits to be expected until the next spawning.
        if spawning := self._spawning[step]:
            self.environment.spawn(spawning, population.spawners_kg(year))
            if is_burnt_in:
                recorder.spawning(spawning, population, step)

        is_crowded = bool(self.environment.crowded)
        crowded = self.environment.crowding(population.bed.numbers()) if is_crowded else None

        # The surveys, and then the harvest. Its rounds of tows only mark the cells that they hit.
        harvests = []
        if is_burnt_in:
            recorder.survey(population, step)
            harvests = self._fleets.fish(population, year, step, self._lists_tows)

        # In one pass: the catch is taken, some die, the rest grow, and recruits settle.
        survival = self.environment.survival(year, step, with_die_offs=is_burnt_in)
        if is_burnt_in:
            self._twin.follow(
                population,
                self.environment,
                year=year,
                step=step,
                spawning=spawning,
                survival=survival,
            )
        passes = self.environment.rates(year, step, survival, self.environment.expected, crowded)
        if watch:
            watch(passes[0].survival, passes[-1].recruits)
        for rates in passes[:-1]:
            population.bed.advance(rates, next_gear=None, count=False)
        population.bed.advance(
            passes[-1],
            next_gear=self._fleets.first_gear(next_year, next_step),
            count=is_crowded or next_step == 0 or bool(self._spawning[next_step]),
        )

        recorder.harvests(harvests)
        if next_step == 0:
            if is_burnt_in:
                recorder.close_year(population, self._fleets.seasons, self._twin.ssb_kg[year])
            population.new_year()
        self.year = next_year
        self._step = next_step
        if is_burnt_in and next_step == 0:
            self._follow_the_past()
            if self.design.pasts and next_year == self.design.years.first_feedback:
                self._fleets.take_on(self.design.fleets)

    def _open_year(self, quotas: Quotas) -> None:
        design = self.design
        quotas.check(design.gears)
        for closure in quotas.closures:
            design.check_closure(closure)
        self._recorder.open_year(self.year, self.population, quotas.closures)
        self._fleets.open_year(
            self.year,
            orders=[design.orders(fleet, quotas, self.year) for fleet in design.fleets],
            closures=(*design.closures, *quotas.closures),
            numbers=self.population.by_tract(),
        )

    def step(self, quotas: Quotas | None = None) -> Balance:
        """Take one step, and account for it. Quotas count in a year's first step."""
        bed = self.population.bed
        download = self.population.bed.device.download
        bed.books.killed = bed.device.zeros(bed.books.density.shape[1:])
        found = {}

        def watch(survival: DeviceArray, recruits: DeviceArray) -> None:
            dying = self.population.numbers() * (1 - download(survival))
            found["deaths"] = dying.sum(axis=(1, 2))
            found["recruits"] = download(recruits) @ self.design.ground.node_area

        self._take_step(quotas, watch)
        killed = download(bed.books.killed)
        bed.books.killed = None
        return Balance(catch=killed.sum(axis=(1, 2)), **found)

    def _start_from_surveys(self, streams: Streams) -> None:
        tables = list(self.population.density_at_age().swapaxes(0, 1))
        for n, species in enumerate(self.design.species):
            if species.start:
                random = streams("start", species.name)
                kg = species.weights.by_band[species.node_band].T
                tables[n] = species.start.draw(species.edges, kg, species.unfished_table(), random)
        self.population.fill(tables)

    def copy(self) -> Self:
        if self._step:
            raise RuntimeError("a model can be copied only between years")
        twin = copy.copy(self)
        twin.population = self.population.copy()
        twin.environment = self.environment.copy()
        twin._fleets = self._fleets.copy()
        twin._recorder = self._recorder.copy()
        return twin

    def regulate(self, rule: GearRule, stocks: Sequence[str]) -> None:
        self.design = self.design.regulated(rule, stocks)
        self._fleets.refit(self.design.fleets)
        self._recorder.parts = self.design

    def watch(self, keys: InSeason, stocks: Sequence[str]) -> None:
        self._fleets.in_season = InSeasonRules(
            keys, stocks, self.design.fleets, self.design.species
        )

    def resurvey(self, changes: Mapping[str, SurveyChange]) -> None:
        self.design = self._recorder.parts = self.design.resurveyed(changes)

    @property
    def records(self) -> list[SeabedYear]:
        return self._recorder.records

    def truth(self) -> pd.DataFrame:
        return truth.table(self.design, self._recorder.records)

    def observations(self, stock: str) -> FisheryData:
        n = self.design.stocks.index(stock)
        recorder = self._recorder
        return Pooling(self.design, n, recorder.chronicle, recorder.only_totals).data()

    def portions_in(self, stock: str, area: Area) -> Portions:
        assert area.places is not None
        n = self.design.stocks.index(stock)
        return portions_in(self.design, n, self._recorder.chronicle, area.places)

    def observe_only_totals(self) -> None:
        self._recorder.only_totals = True

    def true_stock(self, stock: str, region: str = ALL) -> AgeStock:
        now = self.population.by_region()
        return truth.age_stock(
            self.design, self.design.stocks.index(stock), self._recorder.chronicle, now, region
        )

    def true_estimate(
        self, stock: str, data: FisheryData, closures: Sequence[Closure] = (), shared: bool = False
    ) -> Estimate:
        references = self.design.true_references[self.design.stocks.index(stock)]
        is_open = references.open_nodes(closures, self.year)
        return self._true_estimate(stock, data, is_open, shared)

    def _true_estimate(
        self, stock: str, data: FisheryData, is_open: Array, shared: bool, is_current: bool = False
    ) -> SeabedTrueEstimate:
        """The estimate of perfect knowledge. is_open: [fleet, step, node]. is_current: whether it
        has this year's climate."""
        design = self.design
        n = self.design.stocks.index(stock)
        references = design.true_references[n]
        area = design.ground.node_area
        baseline = references.species
        species = references.in_climate_of(self.year).species if is_current else baseline
        gears = references.gears(self.year - design.years.first)
        fishing = EvenFishing(
            species,
            design.ground,
            gears,
            is_open if is_open.any() else None,
            has_regional_quotas=not shared,
        )
        numbers = self.population.numbers()[n]
        spawners = species.mature_kg(numbers, species.node_band)
        recruits = self.environment.expected.recruits[n] * area
        if species is not baseline:
            recruits = recruits * species.climate.in_year(self.year).recruitment
        present = PresentStock(
            numbers=np.array([fishing.by_place(size) for size in numbers]),
            recruits=fishing.by_place(recruits),
            node_shares=ratio(spawners, fishing.by_place(spawners)[fishing.place], 0),
            weight_factors=species.weights.from_year(self.year),
        )
        ssb, f, recruitment = self._recorder.chronicle.joined(
            (n, "true series"), partial(truth.whole_series, design, n)
        ).T
        gear_in_use = gears.killed.tobytes() + gears.landed.tobytes()
        setting = stock.encode() + gear_in_use + np.packbits(np.append(is_open, shared)).tobytes()
        if species is not baseline:
            setting += str(self.year).encode()
        again = partial(self._true_estimate, stock, data, shared=shared)
        return SeabedTrueEstimate(
            converged=True,
            ssb=ssb,
            f=f,
            recruitment=recruitment,
            stock=self.true_stock(stock),
            data=data,
            fishing=fishing,
            present=present,
            node_area=area,
            by_node=numbers,
            nodes_in=design.ground.nodes_in,
            mean_share=references.mean_share,
            all_open=partial(again, is_open=np.ones_like(is_open), is_current=is_current),
            current=None if is_current else cache(partial(again, is_open=is_open, is_current=True)),
            known=design.true_points.setdefault(setting, {}),
        )

    def true_parameters(self, stock: str, data: FisheryData) -> dict[str, float]:
        return truth.parameters(self.design, self.design.stocks.index(stock), data)

    def yardstick(
        self, stock: str, reference: Reference, year: int | None = None
    ) -> dict[str, Levels]:
        references = self.design.true_references[self.design.stocks.index(stock)]
        if reference.climate == "current":
            references = references.in_climate_of(self.year if year is None else year)
        return references.levels(reference)

    def reference_levels(self, stock: str, reference: Reference) -> dict[str, tuple[float, float]]:
        return {
            name: (levels.f, levels.ssb)
            for name, levels in self.yardstick(stock, reference).items()
        }

    def region_extents(self) -> Array:
        return self.design.ground.by_region(self.design.ground.node_area)

    def catch_at(self, stock: str, region: str, f: float) -> float:
        return catch_at(self.true_stock(stock, region), f)

    def details(self) -> dict[str, pd.DataFrame]:
        return self._recorder.details()

    def __repr__(self) -> str:
        return (
            f"SeabedModel({', '.join(self.design.stocks)}; year {self.year}, "
            f"step {self._step + 1}; "
            f"{self.population.bed.cells_towed:,} of {len(self.design.ground.grid):,} cells "
            "towed)"
        )
