"""The seabed operating model: one replicate, stepped through its years."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd

from spatialsim.arrays import Array, ratio
from spatialsim.biology import cycles
from spatialsim.biology.projection import catch_at
from spatialsim.biology.stock import AgeStock
from spatialsim.contracts import Estimate, Levels, Quotas
from spatialsim.data.fishery import FisheryData
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.procedure import Reference
from spatialsim.scenario.section import ALL
from spatialsim.seabed import calendar, maps, observation, truth
from spatialsim.seabed.cells import lay_cells
from spatialsim.seabed.environment import Environment
from spatialsim.seabed.equilibrium import EvenFishing
from spatialsim.seabed.harvest import Harvest
from spatialsim.seabed.knowledge import Knowledge
from spatialsim.seabed.perfect import Present, TrueEstimate
from spatialsim.seabed.population import Population
from spatialsim.seabed.record import FleetYear, Pulse, YearRecord
from spatialsim.seabed.season import Season
from spatialsim.streams import Streams
from spatialsim_kernels import Backend

if TYPE_CHECKING:
    from spatialsim.seabed.design import SeabedDesign

DEPLETED = 0.2  # ground is depleted below this share of its unfished mean biomass


class Balance(NamedTuple):
    """Numbers [species] in one step. `catch` is all that fishing and survey gear killed."""

    recruits: Array
    deaths: Array
    catch: Array


class SeabedModel:
    """Take a year with `advance`, or a step at a time with `step`."""

    def __init__(
        self,
        design: "SeabedDesign",
        streams: Streams,
        backend: Backend,
        detailed: bool = False,
        environment: Environment | None = None,
    ) -> None:
        self.design, self._streams, self._detailed = design, streams, detailed
        seabed, ground = design.keys, design.ground
        self._environment = environment or Environment(seabed, ground, design.fields, streams)
        patches = int(streams("patches").integers(2**62))
        self.population = Population(
            *(ground, design.traits, lay_cells(ground, seabed.ground.patchiness_cv, patches)),
            *(backend, seabed.precision, seabed.depletion == "cell"),
        )
        self.population.fill([species.unfished_table() for species in design.traits])
        self._numbers = self.population.numbers()
        self._unfished_kg = np.array(
            [s.weight @ n for s, n in zip(design.traits, self._numbers, strict=True)]
        )
        self._expected_recruits = np.array([species.unfished_recruits for species in design.traits])
        self._settling = np.array([species.season for species in design.traits])
        mortality = np.array([species.natural_mortality for species in design.traits])
        self._hazard = (-mortality[..., None] / seabed.steps_per_year).astype(seabed.precision)
        self._knowledge = [Knowledge(fleet, ground) for fleet in design.fleets]
        self._records: list[YearRecord] = []
        self._tows: list[pd.DataFrame] = []
        self._may_rotate = not all(closure.is_permanent for closure in design.closures)
        self.year, self._step = design.years.first - seabed.burn_in_years, 0
        while self.year < design.years.first:
            self.advance()
        if any(species.start for species in design.traits):
            self._start_from_surveys()

    def _start_from_surveys(self) -> None:
        tables = list(self.population.rows.read_nodes(1, self.population.ages).swapaxes(0, 1))
        for n, species in enumerate(self.design.traits):
            if species.start:
                random = self._streams("start", species.name)
                tables[n] = species.start.draw(species.edges, species.unfished_table(), random)
        self.population.fill(tables)
        self._numbers = self.population.numbers()

    def copy(self) -> Self:
        if self._step:
            raise RuntimeError("a model can be copied only between years")
        twin = copy.copy(self)
        twin.population, twin._environment = self.population.copy(), self._environment.copy()
        twin._knowledge = [knowledge.copy() for knowledge in self._knowledge]
        twin._expected_recruits = self._expected_recruits.copy()
        twin._records, twin._tows = list(self._records), list(self._tows)
        return twin

    def advance(self, quotas: Quotas | None = None) -> None:
        """Simulate the rest of the year."""
        self._take_step(quotas)
        while self._step:
            self._take_step(None)

    def step(self, quotas: Quotas | None = None) -> Balance:
        """Harvest, then mortality and growth, then recruitment. Quotas count in a year's first
        step."""
        recruits, catch = self._take_step(quotas)
        return Balance(
            recruits @ self.design.ground.node_area, self.population.rows.deaths(), catch
        )

    def _take_step(self, quotas: Quotas | None) -> tuple[Array, Array]:
        design, step, catch = self.design, self._step, np.zeros(len(self.design.traits))
        fishing = self.year >= design.years.first
        if step == 0 and fishing:
            self._open_year(quotas or Quotas())
        self._spawn(fishing)
        if fishing:
            catch = self._survey() + self._fish()

        survival = np.exp(self._hazard * self._environment.mortality(self.year, step))
        if fishing and (spared := self._environment.die_off(self.year, step)) is not None:
            survival *= spared
        season = self._settling[:, step, None]
        recruits = self._expected_recruits * season * self._environment.recruitment(self.year, step)
        self.population.advance(survival, recruits)

        self._step = (step + 1) % design.keys.steps_per_year
        if self._step == 0:
            if fishing:
                self._close_year()
            self._numbers = self.population.numbers()
            self.population.new_year(self._numbers)
            self.year += 1
        return recruits, catch

    def _open_year(self, quotas: Quotas) -> None:
        design, ground = self.design, self.design.ground
        start = ground.by_region(self.population.numbers_at_age())
        closures, steps = (*design.keys.closures, *quotas.closures), design.keys.steps_per_year
        fleets = [FleetYear.empty(start.shape, len(ground.region), steps) for _ in design.fleets]
        self._record = YearRecord(self.year, start, 0 * start, fleets)
        kg = np.array([s.weight @ n for s, n in zip(design.traits, self._numbers, strict=True)])
        depleted = kg < DEPLETED * self._unfished_kg
        self._record.depleted_m2 = ground.by_region(depleted * ground.node_area)
        if self._detailed:
            self._record.biomass_map = maps.biomass_map(design, kg)
        self._may_rotate |= bool(quotas.closures)
        for closure in quotas.closures:
            design.check_closure(closure)
        inside = [(each, ground.nodes_in(ground.areas.union(each.areas))) for each in closures]
        self._record.rest = cycles.rest(inside, self.year, len(ground.node_area))
        self._escape = np.ones((len(design.traits), steps, *self._numbers.shape[1:]))
        self._surveyable = calendar.open_ground(ground.areas, closures, "surveys", self.year, steps)
        is_open = calendar.open_ground(ground.areas, closures, "fishing", self.year, steps)
        self._seasons = [
            Season(
                *(fleet, ground, self.year - design.years.first),
                design.fleet_quotas(fleet, quotas),
                is_open,
                np.einsum("askr,sk->sr", start, fleet.exploitable * fleet.weight),
            )
            for fleet in design.fleets
        ]
        for knowledge in self._knowledge:
            knowledge.new_year(self._streams, self.year)

    def _spawn(self, recording: bool) -> None:
        spawning = [n for n, s in enumerate(self.design.traits) if s.spawning_step == self._step]
        if not spawning:
            return
        numbers = self.population.numbers() if self._step else self._numbers
        for n in spawning:
            species = self.design.traits[n]
            spawners = (species.maturity * species.weight) @ numbers[n]
            self._expected_recruits[n] = species.expected_recruits(spawners)
        if recording:
            by_age = self._record.start
            if self._step:
                table = self.population.numbers_at_age()
                by_age = self.design.ground.by_region(table * ratio(numbers, table.sum(axis=0), 0))
            self._record.spawning[:, spawning] = by_age[:, spawning]

    def _survey(self) -> Array:
        population, killed = self.population, np.zeros(len(self.design.traits))
        for number, survey in enumerate(self.design.surveys):
            years = self.year - self.design.years.first
            if survey.step != self._step or years % survey.keys.interval_years:
                continue
            random = self._streams("survey stations", survey.name, self.year)
            picks = survey.stations(population, self._surveyable[self._step], random)
            self._record.surveys[number] = survey.observe(
                population, picks, self._streams, self.year
            )
            before = population.numbers_at_age().sum(axis=0)
            self._record.surveyed_kg[number] = (before.sum(axis=2) * survey.selected_weight).sum(
                axis=1
            )
            if survey.keys.removes_catch and len(picks):
                present, _ = population.tow(
                    np.unique(picks, axis=0), survey.killed, survey.killed[None]
                )
                removed = present.transpose(1, 2, 0) * survey.killed[..., None]
                population.remove_from_ages(ratio(removed, before, 0))
                killed += removed.sum(axis=(1, 2))
        return killed

    def _fish(self) -> Array:
        design, ground, killed = self.design, self.design.ground, np.zeros(len(self.design.traits))
        for number, (fleet, season) in enumerate(zip(design.fleets, self._seasons, strict=True)):
            if not season.is_on(self._step):
                continue
            table = self.population.numbers_at_age()
            before, by_age = table.sum(axis=0), ground.by_region(table)
            exploitable = np.einsum("askr,sk->sr", by_age, fleet.exploitable * fleet.weight)
            tows: list[tuple[Array, Array]] | None = (
                [] if self._detailed and design.keeps_tows else None
            )
            random = self._streams("tows", fleet.name, self.year, self._step)
            years = self.year - design.years.first
            harvest = Harvest(self.population, fleet, self._knowledge[number], years, random, tows)
            season.fish(self._step, harvest, exploitable)

            dying = ratio(harvest.killed, before, 0)
            self.population.remove_from_ages(dying)
            landed = ground.by_region(table * ratio(harvest.landed, before, 0))
            dead = ground.by_region(table * dying)
            year = self._record.fleets[number]
            year.landed += landed
            year.killed += dead
            year.tows += harvest.tows
            year.tows_by_step[self._step] = np.bincount(ground.region, harvest.tows)
            # Where a size is absent, the ground swept says what it would have met.
            swept = ratio(ground.by_node(harvest.tows * ground.grid.areas), ground.node_area, 0)
            met = swept * fleet.dredge(years, np.ones(len(killed), bool)).killed[..., None]
            escape = np.where(before > 0, np.maximum(1 - dying, 0), np.exp(-met))
            self._escape[:, self._step] *= escape
            year.logged_kg[fleet.species] += harvest.logged_kg
            landed_kg = np.einsum("askr,sk->sr", landed, fleet.weight)
            pulse = Pulse(
                fleet=number,
                before=by_age.sum(axis=2),
                killed=dead.sum(axis=2),
                before_by_size=by_age.sum(axis=0),
                killed_by_size=dead.sum(axis=0),
                exploitable_kg=exploitable,
                landed_kg=landed_kg,
            )
            self._record.pulses.append(pulse)
            killed += harvest.killed.sum(axis=(1, 2))
            if tows:
                self._tows.append(maps.tow_table(design, fleet, self.year, self._step, tows))
        return killed

    def _close_year(self) -> None:
        for fleet, season, year in zip(
            self.design.fleets, self._seasons, self._record.fleets, strict=True
        ):
            where = np.ix_(fleet.species, season.areas)
            year.ended[where], year.shortfall_kg[where] = season.ended, season.shortfall_kg
            observation.sample_catch(self.design, fleet, year, self._streams, self.year)
        record, traits = self._record, self.design.traits
        fished = (self._escape < 1).any(axis=(0, 1, 2))
        record.spawners_per_recruit = np.array([s.unfished_spawners_per_recruit for s in traits])
        for species, escape, own in zip(
            traits, self._escape, record.spawners_per_recruit, strict=True
        ):
            own[fished] = species.spawners_per_recruit(
                escape[..., fished], species.node_band[fished]
            )
        if self._may_rotate:
            record.escape = self._escape.astype(np.float32)
        self._records.append(record)

    def truth(self) -> pd.DataFrame:
        return truth.table(self.design, self._records)

    def observations(self, stock: str) -> FisheryData:
        return observation.fishery_data(self.design, self.design.stocks.index(stock), self._records)

    def true_stock(self, stock: str, region: str = ALL) -> AgeStock:
        now = self.design.ground.by_region(self.population.numbers_at_age())
        return truth.age_stock(
            self.design, self.design.stocks.index(stock), self._records, now, region
        )

    def true_estimate(
        self, stock: str, data: FisheryData, closures: Sequence[Closure] = ()
    ) -> Estimate:
        design, n = self.design, self.design.stocks.index(stock)
        species, yardstick, area = design.traits[n], design.yardsticks[n], design.ground.node_area
        gears = yardstick.gears(self.year - design.years.first)
        is_open = yardstick.open_nodes(closures, self.year)
        fishing = EvenFishing(species, design.ground, gears, is_open if is_open.any() else None)
        spawners = species.spawning_output @ self._numbers[n]
        present = Present(
            numbers=np.array([fishing.by_place(size) for size in self._numbers[n]]),
            recruits=fishing.by_place(self._expected_recruits[n] * area),
            node_shares=ratio(spawners, fishing.by_place(spawners)[fishing.place], 0),
        )
        years = [truth.year_of(design, n, record) for record in self._records]
        ssb, f, recruitment = (
            np.array([year[name][-1] for year in years]) for name in ("ssb", "f", "recruitment")
        )
        setting = stock.encode() + gears.killed.tobytes() + np.packbits(is_open).tobytes()
        return TrueEstimate(
            converged=True,
            ssb=ssb,
            f=f,
            recruitment=recruitment,
            stock=self.true_stock(stock),
            data=data,
            fishing=fishing,
            present=present,
            node_area=area,
            known=design.true_points.setdefault(setting, {}),
        )

    def yardstick(self, stock: str, reference: Reference) -> dict[str, Levels]:
        return self.design.yardsticks[self.design.stocks.index(stock)].levels(reference)

    def reference_levels(self, stock: str, reference: Reference) -> dict[str, tuple[float, float]]:
        return {name: (own.f, own.ssb) for name, own in self.yardstick(stock, reference).items()}

    def region_extents(self) -> Array:
        return self.design.ground.by_region(self.design.ground.node_area)

    def catch_at(self, stock: str, region: str, f: float) -> float:
        return catch_at(self.true_stock(stock, region), f)

    def details(self) -> dict[str, pd.DataFrame]:
        indices = {"indices": observation.index_table(self.design, self._records)}
        if not self._detailed:
            return indices
        tables = indices | {
            "maps": maps.map_table(self.design, self._records),
            "triangles": maps.triangles(self.design),
        }
        return tables | ({"tows": pd.concat(self._tows, ignore_index=True)} if self._tows else {})

    def __repr__(self) -> str:
        return (
            f"SeabedModel({', '.join(self.design.stocks)}; year {self.year}, "
            f"step {self._step + 1}; "
            f"{self.population.cells.promoted.sum():,} of {len(self.design.ground.grid):,} cells "
            "towed)"
        )
