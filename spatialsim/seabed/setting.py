"""The parts of a seabed scenario that all its replicates share."""

import copy
from collections.abc import Collection, Mapping, Sequence
from typing import Self

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.reference_points import ReferencePoints
from spatialsim.conditioning.history.stored import StoredHistory, StoredIndex
from spatialsim.contracts.models import Quotas
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.files.finding import Files
from spatialsim.scenario.management.procedure import GearRule, InSeason
from spatialsim.scenario.root import Scenario
from spatialsim.scenario.seabed.surveys import SurveyChange
from spatialsim.scenario.section import ALL
from spatialsim.seabed.fishery.fleet import SeabedFleet
from spatialsim.seabed.fishery.in_season import InSeasonRules
from spatialsim.seabed.fishery.limits import FleetOrders
from spatialsim.seabed.fishery.reference_points import SeabedReferencePoints
from spatialsim.seabed.ground.basemap import Basemap
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.histories import FittedHistories
from spatialsim.seabed.sampling.survey_book import SurveyBook
from spatialsim.seabed.stock.environment import root_of
from spatialsim.seabed.stock.fitted import ReplicateHistory
from spatialsim.seabed.stock.species import SeabedSpecies
from spatialsim.streams import Streams
from spatialsim_kernels.layout import LEVELS
from spatialsim_mesh import MaternField

NODES_PER_RANGE = 3  # a field needs at least this many node spacings in its range
MOST_NODE_BYTES = 64e9

LEAST_EFFICIENCY = 0.02
MOST_TARGETING_GAIN = 3  # of a catch rate, over that of even fishing


class SeabedSetting:
    """The ground, the species, the fields' factors, the fleets and the surveys.

    `pasts` has a draw for each species with a fitted history. `drawn` gives a replicate its own.
    """

    regions_in_full_f = 1
    can_project = True

    def __init__(self, scenario: Scenario, files: Files) -> None:
        assert scenario.seabed
        keys = self.keys = scenario.seabed
        self.years = scenario.years
        self.keeps_tows = scenario.output.tows
        self.stocks = tuple(keys.species)
        self._is_deterministic = scenario.metrics.reference_points == "deterministic"
        self.follows_climate = scenario.metrics.climate == "current"
        self._refuse_if_huge()
        margin = keys.extension_km
        basemap = Basemap.read(keys, files, None if margin is None else 1000 * margin)
        self.basemap = basemap
        ground = self.ground = MeshedGround(basemap, keys, self.years)
        self.closures = keys.closures
        named = {
            "closures": [closure.areas for closure in keys.closures],
            "die_offs": [event.areas or [] for event in keys.die_offs],
        }
        for kind, items in named.items():
            for number, areas in enumerate(items, start=1):
                require_known(f"seabed.{kind}[{number}].areas", areas, ground.areas.masks, "area")
        self.species = [SeabedSpecies(name, keys, basemap, ground) for name in keys.species]
        self.fleets = [
            SeabedFleet(name, keys, basemap, ground, self.species, self.years.first)
            for name in keys.fleets
        ]
        self._survey_book = SurveyBook(scenario, ground, self.species, files)
        self.surveys = self._survey_book.of_the_scenario()

        self.warnings = list(ground.warnings)
        self.fields = {}
        self.warnings += [warning for species in self.species for warning in species.warnings]
        if scenario.metrics.unfished != "dynamic" and not self.follows_climate:
            self.warnings += [
                f"seabed.species.{species.name}: its rates change with the years, and limits on "
                'SSB are the baseline\'s; to follow the change, set metrics.unfished = "dynamic" '
                'or metrics.climate = "current"'
                for species in self.species
                if species.climate.changes
            ]
        self._given_species = self.species
        self._given_surveys = self.surveys
        self._given_fleets = self.fleets
        self.pasts: dict[int, ReplicateHistory] = {}
        self._measure()
        self.histories = FittedHistories(self, files)
        if self.histories.found:
            self._take_pasts(Streams(0, 0))
        self._per_tow: dict[int, list[StoredIndex]] = {}
        self._sort_catch_rates()
        self.warnings += self.histories.warnings
        self.warnings += [warning for past in self.pasts.values() for warning in past.warnings()]
        for references in self.true_references:
            self.warnings += references.warnings(scenario.metrics.true_reference)
        if not keys.ground.mesh and len(ground.mesh.ground_nodes) > 1.5 * keys.ground.nodes:
            self.warnings.append(
                "seabed.ground.nodes: the outline and borders need "
                f"{len(ground.mesh.ground_nodes):,}, "
                f"not {keys.ground.nodes:,}; simplify them for fewer"
            )
        land = None
        if keys.ground.land:
            land = basemap.inside(keys.ground.land, "seabed.ground.land") & ~ground.mesh.on_ground
        for name, field in keys.fields.items():
            matern = MaternField(
                ground.mesh,
                range_m=1000 * field.range_km,
                anisotropy=field.anisotropy,
                bearing_deg=field.bearing_deg,
                barrier=land if field.barrier else None,
            )
            self.fields[name] = root_of(matern, ground.mesh_node)
            shortest = field.range_km / field.anisotropy**0.5
            spacing = ground.mesh.spacing / 1000
            if shortest < NODES_PER_RANGE * spacing:
                self.warnings.append(
                    f"seabed.{name}: nodes {spacing:.3g} km apart are too coarse for a range of "
                    f"{shortest:.3g} km; use {(NODES_PER_RANGE * spacing / shortest) ** 2:.1f} "
                    "times the nodes"
                )

    def _measure(self) -> None:
        """Set all that follows from the species' productivity."""
        self.true_references = [
            SeabedReferencePoints(
                number,
                self.species,
                self.ground,
                self.fleets,
                self.closures,
                history_years=self.years.history,
                first_managed_year=self.years.first_feedback,
                is_deterministic=self._is_deterministic,
            )
            for number in range(len(self.species))
        ]
        # What perfect knowledge has worked out, by stock, gear and open ground.
        self.true_points: dict[bytes, dict[tuple[str, float], ReferencePoints]] = {}

    def _take_pasts(self, streams: Streams) -> None:
        """Draw the fitted histories, with all that goes on from them."""
        self.species = list(self._given_species)
        self.surveys = list(self._given_surveys)
        self.fleets = list(self._given_fleets)
        self.pasts = {}
        for n, history in self.histories.found.items():
            past = ReplicateHistory(history, self.species[n], streams)
            self.pasts[n] = past
            self.species[n] = past.species
            is_noisy = self.histories.keys[n].survey_noise == "posterior"
            self.surveys = [survey.as_fitted(n, past, is_noisy) for survey in self.surveys]
            if len(history.stored.dynamics.gear_log_odds):
                last = past.draw.rates.in_year(-1)
                shift = last.gear_shift[0]
                steepness = np.exp(last.gear_steepness[0])
                self.fleets = [
                    fleet.with_selectivity(n, shift, steepness) if n in fleet.species else fleet
                    for fleet in self.fleets
                ]
        self._measure()

    def with_history(self, stock: str, stored: StoredHistory) -> Self:
        """A copy with a history that has just been fitted to it. Draw it with `with_pasts`."""
        twin = copy.copy(self)
        n = self.stocks.index(stock)
        twin.species = self._given_species
        twin.histories = copy.copy(self.histories)
        twin.histories.found = self.histories.found | {n: self.histories.laid(twin, n, stored)}
        return twin

    def with_pasts(self, streams: Streams) -> Self:
        twin = copy.copy(self)
        twin._take_pasts(streams)
        return twin

    def drawn(self, streams: Streams) -> Self:
        """The setting as one replicate has it."""
        for n in self.histories.keys:
            if n not in self.histories.found:
                raise InputError(
                    f"seabed.species.{self.stocks[n]}.fitted: has not been fitted yet; run the "
                    "scenario, or start from the one that spatialsim condition --landings writes"
                )
        return self.with_pasts(streams) if self.histories.found else self

    def with_fleets(self, fleets: list[SeabedFleet]) -> Self:
        """The true reference points stay as they are."""
        twin = copy.copy(self)
        twin.fleets = fleets
        twin.true_references = [points.with_fleets(fleets) for points in self.true_references]
        return twin

    def fleets_in(self, year: int) -> list[SeabedFleet]:
        """The fleets of one year. In real years, those that catch a fitted species are
        unhindered."""
        real = set(self.pasts) if year < self.years.first_feedback else set()
        return [fleet.unhindered() if real & set(fleet.species) else fleet for fleet in self.fleets]

    def regulated(self, rule: GearRule, stocks: Sequence[str]) -> Self:
        """A copy with a procedure's change of gear, for these species. Messages start with its
        keys."""
        first = rule.first_year
        years = self.years
        if first is not None and not years.first_feedback <= first < years.first + years.total:
            raise InputError(
                f"first_year: is not a managed year; those start in {years.first_feedback}"
            )
        for key in ("min_size_mm", "max_size_mm"):
            if isinstance(by_species := getattr(rule, key), dict):
                require_known(key, by_species, stocks, "species")
        require_known("areas", rule.areas or [], self.ground.areas.masks, "area")
        inside = self.ground.areas.union(rule.areas or list(self.ground.regions))
        numbers = [self.stocks.index(stock) for stock in stocks]
        names = [fleet.name for fleet in self.fleets if set(numbers) & set(fleet.species)]
        require_known("fleets", rule.fleets or [], names, "fleet")
        years_fished = years.history if first is None else first - years.first
        return self.with_fleets(
            [
                fleet.regulated(rule, inside, numbers, years_fished)
                if fleet.name in (rule.fleets or names)
                else fleet
                for fleet in self.fleets
            ]
        )

    def resurveyed(self, changes: Mapping[str, SurveyChange]) -> Self:
        """A copy with a procedure's surveys. Messages start with their names."""
        twin = copy.copy(self)
        twin.surveys = self._survey_book.changed(self.surveys, changes)
        return twin

    def check_gear(self, rules: Sequence[GearRule], stocks: Sequence[str]) -> None:
        regulated = self
        for rule in rules:
            regulated = regulated.regulated(rule, stocks)

    @property
    def gears(self) -> dict[str, list[str]]:
        """By stock, the gear of each fleet in its data."""
        return {
            stock: [
                fleet.name
                for fleet in self.fleets
                if n in fleet.species
                for _ in self.ground.regions
            ]
            for n, stock in enumerate(self.stocks)
        }

    def series_name(self, gear: str, region: str) -> str:
        return f"{gear}:{region}" if len(self.ground.regions) > 1 else gear

    def landed_shares(self, n: int, years_fished: int) -> Array:
        """The fleets' shares [fleet that catches it]: as they would share the catch of an unfished
        stock."""
        gears = self.true_references[n].gears(years_fished)
        species = self.species[n]
        kg = gears.sweeps * (gears.landed @ (species.per_recruit[0].sum(axis=0) * species.weight))
        return ratio(kg, kg.sum(), 0)

    def real_landings(self, year: int) -> dict[int, Array]:
        """The real landings: for each fitted species, tonnes [fleet, region]; after the history,
        its last year's."""
        years_fished = min(year - self.years.first, self.years.history - 1)
        return {
            n: np.outer(
                self.landed_shares(n, years_fished), past.history.landings_t[:, years_fished]
            )
            for n, past in self.pasts.items()
        }

    def fitted_catch_rates(self, n: int) -> dict[str, tuple[str, list[str]]]:
        """The fitted catch rates, by the name of each series: its fleet, which may be blank, and
        its areas."""
        if n in self.histories.found:
            indices = self.histories.found[n].stored.indices
            return {
                each.name: (each.gear, each.areas.tolist())
                for each in indices
                if each.kind == "landings"
            }
        waiting = self.histories.keys[n].all_series if n in self.histories.keys else {}
        return {
            name: (keys.fleet or "", [ALL])
            for name, keys in waiting.items()
            if keys.is_a_catch_rate
        }

    def _even_efficiency(self, n: int, index: StoredIndex) -> float:
        """That at which a tow on even ground would have the real catch rate, in its last years."""
        stored = self.histories.found[n].stored
        typical = stored.sample.pick(Streams(0, 0), np.random.default_rng(0))
        years = list(stored.dynamics.run(typical.first_numbers, typical.rates))
        year = np.flatnonzero((index.value > 0).any(axis=0))[-1]
        kg_per_m2 = years[year].numbers[0][:, 0] @ stored.dynamics.exploitable_kg(year)
        in_a_tow = self.keys.ground.cell_area_m2 * np.average(
            kg_per_m2, weights=stored.dynamics.area
        )
        return float(np.nanmean(index.value[:, year]) / in_a_tow)

    def _sort_catch_rates(self) -> None:
        """A fleet's efficiency follows its first series in kg a tow, if any efficiency could."""
        for n, history in self.histories.found.items():
            for index in history.stored.indices:
                if not index.is_per_tow or any(
                    index.gear == other.gear for other in self.per_tow_series(n)
                ):
                    continue
                efficiency = self._even_efficiency(n, index)
                is_possible = LEAST_EFFICIENCY <= efficiency <= MOST_TARGETING_GAIN
                if is_possible:
                    self._per_tow.setdefault(n, []).append(index)
                if not LEAST_EFFICIENCY <= efficiency <= 1:
                    outcome = (
                        "may be too high"
                        if is_possible
                        else "is the scenario's own, and not the real"
                    )
                    self.warnings.append(
                        f'seabed.fleets.{index.gear}: as kg a tow, the series "{index.name}" '
                        f"needs an efficiency of {efficiency:.2g}, so the simulated effort "
                        f"{outcome}; check cell_area_m2 and the ground's area, or fit it with "
                        "is_relative = true"
                    )

    def per_tow_series(self, n: int) -> list[StoredIndex]:
        """The series that set their fleets' efficiency."""
        return self._per_tow.get(n, [])

    def check_in_season(
        self, keys: InSeason, stocks: Sequence[str], areas: Collection[str]
    ) -> list[str]:
        return InSeasonRules(keys, stocks, self.fleets, self.species).check(areas)

    def check_closure(self, closure: Closure) -> None:
        require_known("areas", closure.areas, self.ground.areas.masks, "area")
        require_known("fleets", closure.fleets or [], self.keys.fleets, "fleet")

    def _row_bytes(self) -> int:
        sizes = max(species.sizes for species in self.keys.species.values())
        values = len(self.stocks) * sizes + 4 + LEVELS * self.keys.most_sums
        return values * np.dtype(self.keys.precision).itemsize

    def _layers(self) -> int:
        return max(species.ages for species in self.keys.species.values()) + 2

    def _refuse_if_huge(self) -> None:
        needed = self.keys.ground.nodes * self._layers() * self._row_bytes()
        if self.keys.ground.mesh is None and needed > MOST_NODE_BYTES:
            raise InputError(
                "seabed.ground.nodes: with these sizes and ages the nodes need "
                f"{needed / 1e9:,.0f} GB "
                f"and the limit is {MOST_NODE_BYTES / 1e9:.0f}; use fewer"
            )

    def orders(self, fleet: SeabedFleet, quotas: Quotas, year: int) -> FleetOrders:
        """A fleet's part of the quotas, or of the real landings of a species that has none."""
        real = self.real_landings(year)
        catch_t = {}
        tows = {}
        areas = {}
        for n in fleet.species:
            stock = self.stocks[n]
            gears = [other for other in self.fleets if n in other.species]
            if stock in quotas.areas:
                areas[n] = quotas.areas[stock]
                continue
            if fleet.name in quotas.tows.get(stock, {}):
                tows[n] = quotas.tows[stock][fleet.name]
            if stock in quotas.catch:
                fleet_quotas = np.reshape(quotas.catch[stock], (len(gears), -1))[gears.index(fleet)]
                if not (n in tows and np.isinf(fleet_quotas).all()):
                    catch_t[n] = fleet_quotas.sum(keepdims=True) if quotas.shared else fleet_quotas
            elif n in real and n not in tows:
                catch_t[n] = real[n][gears.index(fleet)]
        borders = {b"".join(quota.places.tobytes() for quota in each) for each in areas.values()}
        if len(borders) > 1:
            raise InputError(
                f"{fleet.name} has quotas in different areas for its species; use the same areas"
            )
        return FleetOrders(catch_t, tows, areas)
