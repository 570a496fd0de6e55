"""A fleet's fixed habits and gear, as arrays on a ground."""

import copy
from bisect import bisect_right
from typing import Any, NamedTuple, Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.data.fishery.records import Handling
from spatialsim.errors import InputError, require_known
from spatialsim.scenario.management.procedure import GearRule
from spatialsim.scenario.seabed import fleets as keys
from spatialsim.scenario.seabed.model import Seabed
from spatialsim.seabed.fishery.market import price_per_kg
from spatialsim.seabed.fishery.size_limits import SizeLimits, check_slot
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.ground.basemap import Basemap
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.stock.species import SeabedSpecies
from spatialsim.seabed.stock.weights import Scales


class Dredge(NamedTuple):
    """Shares of the animals in the dredge's path, [species, size]: landed, and killed in all."""

    landed: Array
    killed: Array


class SeabedFleet:
    """A fleet's fixed habits and gear. By triangle: `site` (zero where it cannot go), `cost` of a
    tow, and `position` along the ground. By species and size: the typical `weight`. Its years count
    from `first_year`."""

    def __init__(
        self,
        name: str,
        seabed: Seabed,
        basemap: Basemap,
        ground: MeshedGround,
        all_species: list[SeabedSpecies],
        first_year: int,
    ) -> None:
        self.name = name
        self.keys = seabed.fleets[name]
        key = f"seabed.fleets.{name}"
        self.catches = [self.keys.catches.get(species.name) for species in all_species]
        self.species = [index for index, catching in enumerate(self.catches) if catching]
        self.sums = self.keys.sums
        self.stops_at = {
            n for n, catch in enumerate(self.catches) if catch and catch.at_limit == "stop"
        }
        self.season = calendar.season_shares(self.keys.months, seabed.steps_per_year)
        self.weight = np.array([species.weight for species in all_species])
        self.scales = Scales([species.weights for species in all_species], ground)
        self._all_species = all_species
        self._first_year = first_year
        self.efficiency = np.array([catch.efficiency if catch else 0 for catch in self.catches])
        self.shucked_per_tow = (self.keys.shucked_per_day or np.inf) / (self.keys.tows_per_day or 1)
        markets = [catch.market.prices for catch in self.keys.catches.values() if catch.market]
        self._price_changes = sorted({year - first_year for prices in markets for year in prices})
        self._values: dict[tuple[float, ...], Array] = {}
        changes = sorted(
            {
                year
                for catch in self.keys.catches.values()
                for year in (*catch.changes, *catch.legal_changes)
            }
        )
        self._changes = [year - first_year for year in changes]
        self._selectivity = np.zeros((1 + len(changes), *self.weight.shape))
        slots_mm = np.full((1 + len(changes), 1, len(all_species), 2), [0, np.inf])
        for index, (species, catching) in enumerate(zip(all_species, self.catches, strict=True)):
            if catching:
                years = [min(changes, default=0) - 1, *changes]
                self._selectivity[:, index] = [
                    species.selectivity(catching.curve_in(y)) for y in years
                ]
                for block, year in enumerate(years):
                    slot_mm = catching.minimum_mm_in(year), catching.max_size_mm or np.inf
                    check_slot(species, *slot_mm, key=f"{key}.catches.{species.name}.")
                    slots_mm[block, :, index] = slot_mm
        self.size_limits = SizeLimits(
            all_species, slots_mm, 0 * ground.region, ground.triangle_area
        )
        self._node_area = ground.node_area
        self.has_windows = self.keys.targeting.rule == "threshold"
        self.above_mean = float(self.keys.targeting.above_mean_weight * self.has_windows)

        self.site = np.ones(len(ground.centres))
        if self.keys.site_weight:
            weights = basemap.surface(self.keys.site_weight, f"{key}.site_weight")
            self.site = weights[ground.grid.triangles].mean(axis=1)
        if self.keys.depth_range_m:
            depth = ground.triangle_depth(f"{key}.depth_range_m")
            self.site *= (self.keys.depth_range_m[0] <= depth) & (
                depth <= self.keys.depth_range_m[1]
            )
        distance_km = np.zeros(len(self.site))
        if self.keys.ports:
            ports = basemap.points(self.keys.ports, f"{key}.ports")
            distance_km = np.linalg.norm(ground.centres - ports[:, None], axis=2).min(axis=0) / 1000
            self.site *= distance_km <= (self.keys.range_km or np.inf)
        if not self.site.any():
            raise InputError(f"{key}: can reach no ground; widen its depth_range_m or range_km")
        self.site /= self.site.max()
        trip = self.keys.cost_per_trip + 2 * distance_km * self.keys.cost_per_km
        self.cost = trip / self.keys.tows_per_trip

        self.bycatch_per_tow = {
            name: _by_triangle(rates, ground, f"{key}.bycatch_per_tow.{name}")
            for name, rates in self.keys.bycatch_per_tow.items()
        }

        centred = ground.centres - ground.centres.mean(axis=0)
        axis = np.linalg.eigh(centred.T @ (centred * ground.triangle_area[:, None]))[1][:, -1]
        self.position = centred @ (axis * np.sign(axis[np.abs(axis).argmax()]))

    @property
    def _legal(self) -> Array:
        """The legal shares [block, species, size], on most of the ground."""
        return np.asarray(self.size_limits.legal[:, self.size_limits.main_zone])

    def regulated(
        self, rule: GearRule, inside: Array, managed: list[int], years_fished: int
    ) -> Self:
        """The same fleet, under a rule from that year on. Its size limits hold for the managed
        species `inside` some triangles (a mask), and new rings change all that it catches."""
        twin = copy.copy(self)
        starts = sorted({*self._changes, years_fished})
        blocks = [0, *map(self.block, starts)]
        twin._changes = starts
        twin._selectivity = self._selectivity[blocks]
        first_block = twin.block(years_fished)
        twin.size_limits = self.size_limits.in_blocks(blocks)
        for n in self.species:
            species = self._all_species[n]
            slot_mm = tuple(
                limit.get(species.name) if isinstance(limit, dict) else limit
                for limit in (rule.min_size_mm, rule.max_size_mm)
            )
            if n in managed and slot_mm != (None, None):
                twin.size_limits = twin.size_limits.changed(first_block, inside, n, slot_mm)
            for block in range(first_block, len(blocks)):
                if rule.ring_mm:
                    year = self._first_year + starts[block - 1]
                    twin._selectivity[block, n] = self._with_rings(species, year, rule.ring_mm)
        return twin

    def _with_catching(self, n: int, **changes: Any) -> Self:
        catching = self.catches[n]
        assert catching
        twin = copy.copy(self)
        twin.catches = list(self.catches)
        changed = twin.catches[n] = catching.model_copy(update=changes)
        catches = self.keys.catches | {self._all_species[n].name: changed}
        twin.keys = self.keys.model_copy(update={"catches": catches})
        return twin

    def with_efficiency(self, n: int, efficiency: float) -> Self:
        """A copy with another efficiency for one species."""
        twin = self._with_catching(n, efficiency=efficiency)
        twin.efficiency = self.efficiency.copy()
        twin.efficiency[n] = efficiency
        return twin

    def with_selectivity(self, n: int, shift: float, steepness: float) -> Self:
        """A copy with one species' log odds of being selected multiplied, then lowered by the
        shift."""
        catching = self.catches[n]
        assert catching and catching.selectivity
        given = catching.selectivity
        blocks = given if isinstance(given, list) else [given]
        moved = [block.moved(shift, steepness) for block in blocks]
        twin = self._with_catching(n, selectivity=moved if isinstance(given, list) else moved[0])
        years = self._first_year + np.array([min(self._changes, default=0) - 1, *self._changes])
        gear = twin.keys.catches[self._all_species[n].name]
        species = self._all_species[n]
        twin._selectivity = self._selectivity.copy()
        twin._selectivity[:, n] = [species.selectivity(gear.curve_in(year)) for year in years]
        return twin

    def unhindered(self) -> Self:
        """The fleet as it fishes in the years of a fitted history, when nothing may keep it from
        the real landings, and no key that the fit was not told of may change where it takes
        them."""
        twin = copy.copy(self)
        free = {"min_value_per_tow": 0, "max_tows_per_year": None, "knowledge": keys.Knowledge()}
        twin.keys = self.keys.model_copy(update=free | {"max_sweeps_per_year": keys.MOST_SWEEPS})
        twin.cost = np.zeros_like(self.cost)
        twin.site = (self.site > 0).astype(float)
        return twin

    def market(self, years_fished: int, step: int) -> tuple[float, ...]:
        """A key that is the same for any two times at which animals weigh and fetch the same."""
        weights = self.scales.factors(self._first_year + years_fished, step)
        return bisect_right(self._price_changes, years_fished), *weights

    def _kg_and_price(self, years_fished: int, step: int) -> tuple[Array, Array]:
        """One animal's weight, and the price of a kg: [band, species, size], as `Scales` has it."""
        year = self._first_year + years_fished
        kg = self.scales.by_band(year, step)
        price = np.zeros(kg.shape)
        for n, catching in enumerate(self.catches):
            if catching:
                price[:, n] = price_per_kg(catching, self._all_species[n].lengths, kg[:, n], year)
        return kg, price

    def kg_by_tract(self, years_fished: int, step: int) -> Array:
        """The weight of one animal: [species, size, tract]."""
        return self.scales.by_tract(self._first_year + years_fished, step)

    def value_by_tract(self, years_fished: int, step: int) -> Array:
        """What one animal fetches: [species, size, tract]."""
        if (market := self.market(years_fished, step)) not in self._values:
            kg, price = self._kg_and_price(years_fished, step)
            self._values[market] = self.scales.on_tracts(kg * price)
        return self._values[market]

    def _with_rings(self, species: SeabedSpecies, year: int, ring_mm: float) -> Array:
        """Selectivity [size], by geometric similarity."""
        curve = self.keys.catches[species.name].curve_in(year)
        if not (curve and self.keys.ring_mm):
            raise InputError(
                f"ring_mm: needs the gear of today; give seabed.fleets.{self.name} "
                f"a ring_mm, and a selectivity for {species.name}"
            )
        if curve.by_size:
            raise InputError("ring_mm: cannot scale a selectivity that is by_size; give it a curve")
        return species.selectivity(curve.for_rings(ring_mm / self.keys.ring_mm))

    def gear_changes(self, species: int) -> tuple[int, ...]:
        """The years in which what it takes of a species changes."""
        gear = np.hstack([self._selectivity[:, species], self._legal[:, species]])
        steps = zip(self._changes, np.diff(gear, axis=0), strict=True)
        return tuple(self._first_year + start for start, change in steps if change.any())

    def block(self, years_fished: int) -> int:
        """The number of times that its gear has changed."""
        return bisect_right(self._changes, years_fished)

    def exploitable(self, years_fished: int) -> Array:
        """The share that is selected and of legal size: [species, size]."""
        block = self.block(years_fished)
        return np.asarray(self._selectivity[block] * self._legal[block])

    def exploitable_kg(self, numbers: Array, years_fished: int, step: int) -> Array:
        """The exploitable biomass [species, tract], of numbers [age, species, size, tract]."""
        kg_each = self.exploitable(years_fished)[..., None] * self.kg_by_tract(years_fished, step)
        return np.asarray(np.einsum("askt,skt->st", numbers, kg_each))

    def dredge(self, years_fished: int, keeps: Array, zone: int | None = None) -> Dredge:
        """The gear after some years of creep, in one zone of its size limits or else in the main
        one. Species [species] that it does not keep are discarded."""
        landed, killed = np.zeros((2, *self.weight.shape))
        block = self.block(years_fished)
        legal = self._legal[block] if zone is None else self.size_limits.legal[block, zone]
        picked_up = self.caught(years_fished)
        for index, catching in enumerate(self.catches):
            if catching:
                caught = picked_up[index]
                landed[index] = caught * legal[index] * keeps[index]
                discards = (caught - landed[index]) * catching.discard_mortality
                killed[index] = (
                    landed[index] + discards + (1 - caught) * catching.incidental_mortality
                )
        return Dredge(landed, np.minimum(killed, 1))

    def caught(self, years_fished: int) -> Array:
        """The share of the animals in its path that it picks up: [species, size]."""
        creep = (1 + self.keys.efficiency_creep_per_year) ** years_fished
        efficiency = np.minimum(self.efficiency * creep, 1)
        return np.asarray(efficiency[:, None] * self._selectivity[self.block(years_fished)])

    def valuation(self, dredge: Dredge, years_fished: int, step: int) -> tuple[Array, float]:
        """Weights [band, sum, species, size] for the kg landed of each of its species, the animals
        if they are shucked, and last a tow's value; and the price of that last. With one species
        at one price, one sum serves as both."""
        weight, price = self._kg_and_price(years_fished, step)
        kg = dredge.landed * weight
        by_species = [kg * is_it[:, None] for is_it in np.eye(len(self.catches))[self.species]]
        if self.sums == 1:
            return np.stack(by_species, axis=1), float(price[0, self.species[0], 0])
        animals = [np.broadcast_to(dredge.landed, kg.shape)] if self.keys.shucked_per_day else []
        return np.stack([*by_species, *animals, kg * price], axis=1), 1.0

    def handling(self, species: int, sizes: int, counts_deaths: bool) -> Handling:
        """What an assessment is told of the animals that the gear meets."""
        catching = self.catches[species]
        legal = self._legal[:, species, :sizes].max(axis=0)
        assert catching
        if not counts_deaths:
            return Handling(landed=legal, killed=legal, incidental=0.0)
        dying = legal + (1 - legal) * catching.discard_mortality
        return Handling(
            landed=legal,
            killed=dying - catching.incidental_mortality,
            incidental=catching.incidental_mortality / catching.efficiency,
        )

    def history_sweeps(self, species: int, all_species: list[SeabedSpecies], years: int) -> Array:
        """Roughly how many times it sweeps the ground in each year of the history, for the sake of
        this species; or, if that is bycatch with no limit, of its others."""
        sweeps = {}
        for index, catching in enumerate(self.catches):
            if catching is None:
                continue
            if catching.history_f is not None:
                f = _by_region_and_year(catching.history_f, years).mean(axis=0)
            elif catching.history_catch_t is not None:
                unfished = all_species[index].unfished_table().sum(axis=0) @ self._node_area
                unfished_t = unfished @ (self.exploitable(years) * self.weight)[index] / 1000
                f = _by_region_and_year(catching.history_catch_t, years).sum(axis=0) / unfished_t
            else:
                continue
            sweeps[index] = f / catching.efficiency
        return np.asarray(sweeps.get(species, np.max([np.zeros(years), *sweeps.values()], axis=0)))


def _by_triangle(given: float | dict[str, float], ground: MeshedGround, key: str) -> Array:
    if not isinstance(given, dict):
        return np.full(len(ground.region), given)
    require_known(key, given, ground.areas.masks, "area")
    values = np.zeros(len(ground.region))
    for area, value in given.items():
        values[ground.areas.masks[area]] = value
    return values


def _by_region_and_year(history: keys.Yearly | dict[str, keys.Yearly], years: int) -> Array:
    regions = history.values() if isinstance(history, dict) else [history]
    return np.array([np.broadcast_to(values, years) for values in regions], float)
