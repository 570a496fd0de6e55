"""One fleet fishing through one step: rounds of tows until a limit binds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import FloatArray, IndexArray, ratio
from spatialsim.seabed.fishery.fleet import Dredge
from spatialsim.seabed.fishery.gear import FleetGear, ValuedGear
from spatialsim.seabed.fishery.knowledge import FleetMemory
from spatialsim.seabed.stock.population import Population
from spatialsim.streams import log_sd_of_mean
from spatialsim_kernels.bed import Haul
from spatialsim_kernels.rounds import Rounds, RoundSize, TowTotals, TriangleWindow

PATIENT_ROUNDS = 20  # after these, rounds grow, so that an emptied ground ends soon
MOST_ROUNDS = 400
MARGIN = 1.02  # a last round aims this far past its limit, and the excess is dropped at random
SPARE_ROUNDS = 2  # queued beyond those expected, since an idle round costs less than a wait

QUOTA = "quota"
EFFORT = "effort"
UNPROFITABLE = "unprofitable"
CLOSED = "closed"


class AreaTake(NamedTuple):
    """What one step took in one quota area.

    ended: for each of the fleet's species, its own quota, another's ("quota" and that species'
    index), the effort cap, or nothing left worth towing. landed_kg: [fleet's species].
    time_in_tows: the tows that its days would have held, had none been cut short by shucking.
    """

    ended: list[str]
    tows: int
    time_in_tows: float
    landed_kg: FloatArray


class StepHarvest:
    """One fleet's fishing in one step. before: numbers [age, species, size, tract] at its start.
    slowed: the triangles in which shucking cut the days short, each set with its time over its
    tows.

    `listed`, if kept, has each round's cells as their triangles, and their places there and logged
    kg [cell, 1 + fleet's species].
    """

    def __init__(
        self,
        population: Population,
        outfit: FleetGear,
        knowledge: FleetMemory,
        *,
        years_fished: int,
        step: int,
        key: int,
        lists_tows: bool,
    ) -> None:
        self._bed = population.bed
        self._outfit = outfit
        self._knowledge = knowledge
        self.years_fished = years_fished
        self.step = step
        self._key = key
        fleet = self.fleet = outfit.fleet
        usual = outfit.tackle(years_fished, step)
        self.usual_dredge = usual.dredge
        self._hauls = list[tuple[Dredge, Haul]]()
        self._take_up(usual)
        self._ground = population.ground
        self.before = population.by_tract()
        self._logbook = self._bed.device.xp.zeros((len(fleet.site), 1 + fleet.sums), np.float64)
        self.slowed: list[tuple[IndexArray, float]] = []
        self.listed: list[tuple[IndexArray, FloatArray]] | None = [] if lists_tows else None

    def finish(self) -> None:
        """Ends the step, after the last quota area. Then `logbook` reads the cells that were towed,
        and their logged sums: [triangle, 1 + sum]."""
        self.logbook = self._bed.device.download_later(self._logbook)
        del self._bed  # the records must not keep a replaced state alive

    def tows_so_far(self) -> FloatArray:
        """The tows so far [triangle]. It waits for the device."""
        cells = self._bed.device.download(self._logbook)[:, 0]
        return np.asarray(cells * self._ground.tows_per_cell)

    def exploitable_kg(self) -> FloatArray:
        """The exploitable biomass at the step's start: [species, tract]."""
        return self.fleet.exploitable_kg(self.before, self.years_fished, self.step)

    def animals_met(self) -> Iterator[tuple[Dredge, FloatArray]]:
        """Each dredge that was towed, and the numbers [age, species, size, tract] in its path.
        They are known once the bed has advanced."""
        for dredge, haul in self._hauls:
            if haul.has_tows:
                assert haul.met is not None
                yield dredge, haul.met()

    def fish(
        self,
        area: int,
        *,
        triangles: IndexArray,
        limits_kg: FloatArray,
        most_tows: float,
        most_animals: float,
    ) -> AreaTake:
        """Fish one quota area, up to limits [fleet's species], of which some may be infinite."""
        fleet = self.fleet
        each = self._ground.tows_per_cell
        animals = [most_animals] if fleet.keys.shucked_per_day else []
        limits = np.array([most_tows / each, *limits_kg, *animals])
        taken = np.zeros(len(limits))
        for zone, inside, shares in self._zones(triangles, len(limits)):
            allowed = (limits - taken) * shares
            allowed[0] = np.floor(allowed[0] + 0.5)
            ended = self._fish_zone(area, zone, inside, allowed, taken)
        tows = int(taken[0]) * each
        time_in_tows = max(tows, taken[-1] / fleet.shucked_per_tow) if animals else tows
        if time_in_tows > tows:
            self.slowed.append((triangles, time_in_tows / tows))
        return AreaTake(ended, tows, time_in_tows, landed_kg=taken[1 : 1 + len(fleet.species)])

    def _zones(
        self, triangles: IndexArray, limit_count: int
    ) -> list[tuple[int, IndexArray, FloatArray | float]]:
        """The zones of its size limits, each with its triangles and its share of what the earlier
        ones leave of each limit. Effort goes by the mean value of a tow in each tract."""
        fleet = self.fleet
        ground = self._ground
        zone = self.fleet.size_limits.zone
        zones = np.unique(zone[triangles]).tolist() if fleet.size_limits.has_zones else [0]
        if len(zones) == 1:
            return [(zones[0], triangles, 1.0)]
        parts = [triangles[zone[triangles] == one_zone] for one_zone in zones]
        wanted = []
        per_m2 = self.before.sum(axis=0) / ground.tract_area
        power = 1 if fleet.has_windows else fleet.keys.targeting.power
        for one_zone, inside in zip(zones, parts, strict=True):
            weights = self._outfit.tackle(self.years_fished, self.step, zone=one_zone).weights
            in_a_tow = np.einsum("mskt,skt->mt", weights, per_m2)[:, ground.tract[inside]]
            effort = ground.triangle_area[inside] * fleet.site[inside] * in_a_tow[-1] ** power
            wanted.append([effort.sum(), *in_a_tow[: limit_count - 1] @ effort])
        from_here_on = np.cumsum(wanted[::-1], axis=0)[::-1]
        shares = np.maximum(ratio(np.array(wanted), from_here_on, 1), 1e-12)
        return list(zip(zones, parts, shares, strict=True))

    def _fish_zone(
        self, area: int, zone: int, triangles: IndexArray, limits: FloatArray, taken: FloatArray
    ) -> list[str]:
        """Fishes one zone until a limit binds. limits, taken: cells, kg of each of the fleet's
        species, and any animals shucked. Returns what ended each species' fishing."""
        fleet = self.fleet
        windows = self._outfit.windows(triangles)
        limited = dict(zip(fleet.species, limits[1:].tolist(), strict=False))
        reached = {species for species, kg in limited.items() if kg <= 0}
        while True:
            done = sorted(reached)
            if choking := reached & fleet.stops_at:
                ended = f"{QUOTA} {min(choking)}"
                break
            if all(species in reached or kg == np.inf for species, kg in limited.items()):
                ended = QUOTA
                break
            for species in done:
                limits[1 + fleet.species.index(species)] = np.inf
            tackle = self._outfit.tackle(self.years_fished, self.step, tuple(done), zone)
            outcome = self._rounds(tackle, area, windows, limits, taken)
            if isinstance(outcome, str):
                ended = outcome
                break
            reached.add(outcome)
        return [QUOTA if species in reached else ended for species in fleet.species]

    def _take_up(self, tackle: ValuedGear) -> None:
        haul = self._bed.take_up(tackle.gear, self.step)
        if not self._hauls or self._hauls[-1][1] is not haul:
            self._hauls.append((tackle.dredge, haul))

    def _rounds(
        self,
        tackle: ValuedGear,
        area: int,
        windows: list[TriangleWindow],
        limits: FloatArray,
        taken: FloatArray,
    ) -> int | str:
        """Tow until a species' limit binds, and return that species; or else say what did.

        The limits are drawn down, and what is taken is added up.
        """
        fleet = self.fleet
        outfit = self._outfit
        knowledge = self._knowledge
        self._take_up(tackle)
        rounds = Rounds(
            self._bed,
            limits=limits,
            typical_tow=np.einsum("mskt,askt->m", tackle.weights, self.before),
            logbook=self._logbook,
            log_sd=log_sd_of_mean(fleet.keys.tow_log_sd, self._ground.tows_per_cell),
        )
        targeting = outfit.targeting(gain=knowledge.error * tackle.price)
        looks_each_round = fleet.has_windows or knowledge.learns
        look = True
        made = 0
        idle = 0
        while made < MOST_ROUNDS * len(windows) and idle < len(windows):
            if limits[0] < 1:
                return EFFORT
            position = knowledge.windows.get(area, 0) % len(windows)
            knowledge.windows[area] = position + 1
            window = windows[position]
            if knowledge.learns:
                targeting = outfit.targeting_blindly(knowledge.learned_site(window.triangles))
            expected = max(outfit.usual_rounds.get(area, 0) - made, made // 2) + SPARE_ROUNDS
            count = 1 if looks_each_round else min(expected, MOST_ROUNDS - made)
            aims = (self._aim(window, made + n, look and n == 0) for n in range(count))
            tows = rounds.fish(
                window,
                targeting,
                aims,
                self._key + 1,
                look=look,
                by_triangle=knowledge.learns,
                list_tows=self.listed is not None,
            )
            made = made + tows.rounds
            self._key = self._key + tows.rounds
            if tows.count:
                self._log(window, tows, tackle.price)
                in_the_run = tows.taken[: len(limits)]
                limits -= in_the_run
                taken += in_the_run
            if tows.binding is not None:
                outfit.usual_rounds[area] = made
                is_a_catch = 0 < tows.binding <= len(fleet.species)
                return fleet.species[tows.binding - 1] if is_a_catch else EFFORT
            idle = idle + 1 if tows.found_nothing else 0
            look = looks_each_round or tows.has_faded
        return UNPROFITABLE

    def _aim(self, window: TriangleWindow, number: int, has_looked: bool) -> RoundSize:
        keys = self.fleet.keys.targeting
        share = keys.round_share * 1.1 ** min(max(number - PATIENT_ROUNDS, 0), MOST_ROUNDS)
        return RoundSize(
            wanted_tows=keys.window_share * window.cells * self.fleet.has_windows,
            share=share,
            margin=MARGIN if has_looked else MARGIN + min(share, 1) / 2,  # old odds are too high
        )

    def _log(self, window: TriangleWindow, tows: TowTotals, price: float) -> None:
        species = len(self.fleet.species)
        tows_per_cell = self._ground.tows_per_cell
        if tows.by_triangle is None:
            return
        cells = tows.by_triangle[:, 0]
        values = price * tows.by_triangle[:, -1]
        if self._knowledge.learns:
            self._knowledge.learn(window.triangles, cells * tows_per_cell, values)
        if self.listed is not None and tows.listed is not None:
            towed = np.repeat(window.triangles, cells.astype(int))
            self.listed.append((towed, tows.listed[:, : 1 + species]))
