"""The true reference points of a species, and the measure of a year's fishing against them."""

import copy
import hashlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from spatialsim.arrays import Array, ratio, with_total
from spatialsim.biology import reference_points as curves
from spatialsim.biology.reference_points import HIGHEST_F
from spatialsim.contracts.models import Levels
from spatialsim.scenario.closures import Closure
from spatialsim.scenario.management.procedure import Reference
from spatialsim.scenario.section import ALL
from spatialsim.seabed.fishery.fleet import SeabedFleet
from spatialsim.seabed.fishery.spr import Escapement, PooledSpr
from spatialsim.seabed.ground import calendar
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.stock.equilibrium import CatchingFleets, EvenFishing
from spatialsim.seabed.stock.species import SeabedSpecies
from spatialsim.seabed.stock.swings import mean_share_of_steady

WHOLE = -1  # in arrays by region and then all


def reference_f(fishing: EvenFishing, reference: Reference, region: int = WHOLE) -> float:
    """FX% of a region or of the whole ground; or FMSY, which is always the whole ground's."""
    if reference.basis == "msy":
        return curves.f_of_most_catch(lambda f: fishing.long_run(f).landings_kg.sum(), HIGHEST_F)

    def spawners(f: float) -> float:
        return float(with_total(fishing.by_region(fishing.spawners(f)))[region])

    wanted = reference.spr_percent / 100 * spawners(0)
    return curves.find_f(lambda f: spawners(f) - wanted, HIGHEST_F)


class SeabedReferencePoints:
    """The true reference points, which depend on the biology and the gear, and on no replicate.
    Arrays are [region and then all], in tonnes.

    The gear is that of the first managed year, and the fleets share the effort as in the history.
    Unless it `is_deterministic`, its levels are the means of the noisy stock: `mean_share` times
    those of a steady one that has the same mean survival.
    """

    def __init__(
        self,
        number: int,
        all_species: list[SeabedSpecies],
        ground: MeshedGround,
        fleets: list[SeabedFleet],
        closures: list[Closure],
        history_years: int,
        first_managed_year: int,
        is_deterministic: bool,
    ) -> None:
        species = all_species[number].without_noise() if is_deterministic else all_species[number]
        self._number = number
        self._species = species
        self._ground = ground
        self.mean_share = mean_share_of_steady(species, ground)
        self._fleets = [fleet for fleet in fleets if number in fleet.species]
        self._all_species = all_species
        self._closures = closures
        self._history_years = history_years
        seasons = np.asarray(self._open_triangles((), first_managed_year).any(axis=2))
        self._gears = self.gears(history_years, seasons)
        self._by_climate: dict[bytes, Self] = {}
        self._settle(species)

    def _settle(self, species: SeabedSpecies) -> None:
        self._species = species
        self._even = EvenFishing(species, self._ground, self._gears)
        self._unfished_spawners = self._in_tonnes(self._even.spawners(0))
        self.unfished_ssb = self.mean_share * self._unfished_spawners
        self._levels: dict[tuple[str, float], dict[str, Levels]] = {}
        self._curves: list[tuple[Array, Array]] = []

    def in_climate_of(self, year: int) -> Self:
        """The reference points as they would be if that year's climate lasted. The unfished stock
        is then that which the baseline's stock-recruit curve would settle at."""
        climate = self._species.climate.in_year(year)
        if all((multiplier == 1).all() for multiplier in climate):
            return self
        key = hashlib.sha256(np.array(climate).tobytes()).digest()
        if key not in self._by_climate:
            twin = self._by_climate[key] = copy.copy(self)
            twin._settle(self._species.in_climate(climate))
            twin.unfished_ssb = self.mean_share * twin._in_tonnes(twin._even.long_run(0).ssb_kg)
        return self._by_climate[key]

    @property
    def species(self) -> SeabedSpecies:
        """The species as the reference points have it."""
        return self._species

    def with_fleets(self, fleets: list[SeabedFleet]) -> Self:
        """A copy for a procedure that changes the gear. The reference points stay as they are for
        all."""
        twin = copy.copy(self)
        twin._fleets = [fleet for fleet in fleets if self._number in fleet.species]
        return twin

    def _in_tonnes(self, kg: Array) -> Array:
        return with_total(self._even.by_region(kg)) / 1000

    @cached_property
    def _usual_sweeps(self) -> Array:
        """The fleets' sweeps as late in the history, or else in all of it, or else equal."""
        history = [
            fleet.history_sweeps(self._number, self._all_species, self._history_years)
            for fleet in self._fleets
        ]
        yearly = np.reshape(history, (-1, self._history_years))
        sweeps = np.ones(len(history))
        for mean in (yearly.mean(axis=1), yearly[:, -5:].mean(axis=1)):
            sweeps = mean if mean.any() else sweeps
        return sweeps

    def gears(self, years_fished: int, in_season: Array | bool = True) -> CatchingFleets:
        """The fleets that catch the species. in_season: [fleet, step], where closures leave a fleet
        some ground."""
        fleets = self._fleets
        sizes = len(self._species.weight)
        dredges = [
            fleet.dredge(years_fished, np.ones(len(self._all_species), bool)) for fleet in fleets
        ]
        landed = np.reshape([dredge.landed[self._number] for dredge in dredges], (-1, sizes))
        killed = np.reshape([dredge.killed[self._number] for dredge in dredges], (-1, sizes))
        killed[:, self._species.sizes :] = 0
        sweeps = self._usual_sweeps
        season = np.reshape([fleet.season for fleet in fleets], (-1, self._species.steps))
        season = np.where((season * in_season).any(axis=1)[:, None], season * in_season, season)
        return CatchingFleets(landed, killed, ratio(sweeps, (sweeps @ killed).max(), 0), season)

    def _open_triangles(self, closures: Iterable[Closure], year: int) -> Array:
        """What permanent closures and its reach leave to each fleet: [fleet, step, triangle]."""
        permanent = [each for each in (*self._closures, *closures) if each.is_permanent]
        areas = self._ground.areas
        steps = self._species.steps
        reached = [
            calendar.open_ground(areas, permanent, "fishing", year, steps, fleet.name)
            & (fleet.site > 0)
            for fleet in self._fleets
        ]
        return np.array(reached, bool).reshape(-1, steps, len(areas.region))

    def open_nodes(self, closures: Iterable[Closure], year: int) -> Array:
        """A mask of the open nodes [fleet, step, node]. A node goes with most of its ground."""
        triangles = self._open_triangles(closures, year)
        ground = self._ground
        open_m2 = ground.by_node(triangles * ground.triangle_area)
        return np.asarray(open_m2 > ground.node_area / 2)

    def levels(self, reference: Reference) -> dict[str, Levels]:
        key = reference.basis, reference.spr_percent
        if key not in self._levels:
            names = (*self._ground.regions, ALL)
            self._levels[key] = dict(zip(names, self._find_levels(reference), strict=True))
        return self._levels[key]

    def _find_levels(self, reference: Reference) -> list[Levels]:
        even = self._even
        count = len(self.unfished_ssb)
        if not self._fleets:
            return [Levels(np.nan, np.nan, np.nan, np.nan)] * count
        f = np.full(count, reference_f(even, reference))
        long_run = even.long_run(f[WHOLE])
        ssb, catch = map(self._in_tonnes, (long_run.ssb_kg, long_run.landings_kg.sum(axis=0)))
        spr = ratio(self._in_tonnes(long_run.ssb_at_unfished_recruitment), self._unfished_spawners)
        if reference.basis == "spr":
            # Where growth or weight differs, each region is held to X% by an F of its own.
            spr[:] = reference.spr_percent / 100
            spawners = spr[WHOLE] * even.spawners(0)
            at_share = self._in_tonnes(spawners * even.recruitment(spawners))
            if not self._species.crowding:  # there, spawners per recruit follow the recruits
                ssb = np.append(at_share[:-1], (ssb if f[WHOLE] < HIGHEST_F else at_share)[WHOLE])
            if len(set(even.band)) > 1 or self._species.crowding:
                f[:-1] = [reference_f(even, reference, region) for region in range(count - 1)]
        ssb = np.fmax(self.mean_share * ssb, curves.least_reference_ssb(spr, self.unfished_ssb))
        rows = np.column_stack([f, ssb, self.mean_share * catch, spr]).tolist()
        return [Levels(*row) for row in rows]

    def warnings(self, reference: Reference) -> list[str]:
        """Where the reference points cannot mean what they usually do."""
        whole = self.levels(reference)[ALL]
        name = self._species.name
        point = "FMSY" if reference.basis == "msy" else f"F{reference.spr_percent:g}%"
        if whole.f >= HIGHEST_F:
            return [
                f"{name}: no F up to {HIGHEST_F:g} reaches {point}, since the gear spares the "
                "young; a rule on it would fish as hard as it can"
            ]
        if curves.is_least_reference(whole.ssb, whole.spr, self.unfished_ssb[WHOLE]):
            harm = "wipe the stock out" if whole.catch == 0 else "more than halve its recruits"
            return [f"{name}: {point} would {harm}, {curves.LEAST_REFERENCE_WARNING}"]
        return []

    def _equivalent_f(self, spr: Array) -> Array:
        """The equivalent F for spr [year, region and then all]."""
        if not self._curves:
            f = curves.f_curve(HIGHEST_F)
            spawners = np.array([self._in_tonnes(self._even.spawners(each)) for each in f])
            self._curves += [(f, shares) for shares in ratio(spawners, self._unfished_spawners).T]
        return np.column_stack(
            [
                curves.equivalent_f(region_spr, *curve)
                for region_spr, curve in zip(spr.T, self._curves, strict=True)
            ]
        )

    def columns(self, records: list[Escapement], climates: Sequence[Self]) -> dict[str, Array]:
        """The columns for timeseries.csv: [year, region and then all]. climates: what judges each
        year."""
        pooled = PooledSpr(self._number, self._ground, records, self._history_years)
        unfished, spr, even_f = np.empty((3, len(records), len(self.unfished_ssb)))
        for judge in dict.fromkeys(climates):
            years = [year for year, each in enumerate(climates) if each is judge]
            unfished[years] = judge.unfished_ssb
            tonnes = pooled.spawners_kg(judge._even, years) / 1000
            spr[years] = ratio(tonnes, judge._unfished_spawners)
            even_f[years] = judge._equivalent_f(spr[years])
        return {"ssb_unfished": unfished, "spr": spr, "f_equivalent": even_f}
