"""One species under even fishing, by size and step: a year of it, and its long run."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.step import harvest
from spatialsim.seabed.ground.ground import MeshedGround
from spatialsim.seabed.stock.species import SeabedSpecies

TIMING_ROUNDS = 40
TIMING_TOLERANCE = 1e-7
RECRUIT_ROUNDS = 80
RECRUIT_TOLERANCE = 1e-6
ALIKE_LOG_RECRUITS = 0.25
FEWEST_RECRUITS = 0.01  # of the mean


class CatchingFleets(NamedTuple):
    """The fleets that catch a species, in the order in which they fish.

    landed, killed: [fleet, size], shares of the animals in a dredge's path.
    sweeps: [fleet], the times that each sweeps the ground in a year at a full F of one.
    season: [fleet, step], the shares of each one's landings.
    """

    landed: Array
    killed: Array
    sweeps: Array
    season: Array


class FishedYear(NamedTuple):
    """One year of even fishing. numbers: [step, size, place], at the start of each step.
    landings_kg: [fleet, place]."""

    numbers: Array
    landings_kg: Array


class PlaceEquilibrium(NamedTuple):
    """The long run by place: numbers [size, place] on 1 January, a year's recruits, SSB and
    landings [fleet, place] in kg, and the SSB that unfished recruitment would give."""

    numbers: Array
    recruits: Array
    ssb_kg: Array
    landings_kg: Array
    ssb_at_unfished_recruitment: Array


class EvenFishing:
    """Nodes that share a band, a region and a calendar are one place. Under crowding they
    also have about as many recruits. `area` [place] is in m².

    is_open: [fleet, step, node]. By default all the ground is open. If `has_regional_quotas`, a
    region that is closed for a season takes its year's catch in its own open months.
    """

    def __init__(
        self,
        species: SeabedSpecies,
        ground: MeshedGround,
        gears: CatchingFleets,
        is_open: Array | None = None,
        has_regional_quotas: bool = False,
    ) -> None:
        self.species = species
        self._regions = len(ground.regions)
        if is_open is None:
            is_open = np.ones((*gears.season.shape, len(ground.node_area)), bool)
        # Spare nodes have no ground, and must not pass for a closure.
        is_open = np.where(ground.node_area > 0, is_open, is_open[..., [ground.corners[0, 0]]])
        calendar = is_open.reshape(-1, len(ground.node_area))
        labels = np.vstack([species.node_band, ground.node_region, calendar])
        if species.crowding:
            recruits = species.unfished_recruits
            relative = recruits / np.average(recruits, weights=ground.node_area)
            level = np.log(np.maximum(relative, FEWEST_RECRUITS)) / ALIKE_LOG_RECRUITS
            labels = np.vstack([labels, np.rint(level).astype(int)])
        _, first, place = np.unique(labels, axis=1, return_index=True, return_inverse=True)
        self.place = place.ravel()
        self.region = ground.node_region[first]
        self.band = species.node_band[first]
        self.is_open = is_open[..., first]
        by_step = [species.weights.at(None, step)[self.band].T for step in range(species.steps)]
        self._weight = np.array(by_step)
        season = gears.season * self.is_open.any(axis=2)
        self.gears = gears._replace(season=ratio(season, season.sum(axis=1, keepdims=True), 0))
        is_seasonal = (self.is_open.any(axis=1) != self.is_open.all(axis=1)).any()
        self._quota_area = self.region * bool(has_regional_quotas and is_seasonal)
        self._node_area = ground.node_area
        self.area = self.by_place(ground.node_area)
        self._unfished_recruits = self.by_place(species.unfished_recruits * ground.node_area)

    def by_place(self, values: Array) -> Array:
        """Sums of [node] as [place]."""
        return np.bincount(self.place, values, len(self.band))

    def by_region(self, values: Array) -> Array:
        """Sums of [..., place] as [..., region]."""
        return np.asarray(values @ np.eye(self._regions)[self.region])

    def fish(
        self, f: float, numbers_under: Callable[[Array], Array], everywhere: bool = False
    ) -> FishedYear:
        """A year at a full F on the open ground, or `everywhere`.

        numbers_under: the numbers [step, size, place], given the shares that escape the gear.
        As with a quota, effort is timed so that each fleet's landings follow its season.
        """
        gears = self.gears
        quota_area = self._quota_area * (not everywhere)
        reach = np.ones_like(self.is_open) if everywhere else self.is_open
        members = np.eye(quota_area.max() + 1)[quota_area]
        season = gears.season[..., None] * (reach @ members > 0)  # [fleet, step, quota area]
        timing = season = ratio(season, season.sum(axis=1, keepdims=True), 0)
        landed_share = ratio(gears.landed, gears.killed, 0)
        for _ in range(TIMING_ROUNDS):
            sweeps = f * gears.sweeps[:, None, None] * timing[..., quota_area] * reach
            killed, escape = harvest(sweeps[:, :, None, :] * gears.killed[:, None, :, None])
            numbers = numbers_under(escape)
            landings_kg = np.einsum("ftkp,fk->ftp", numbers * self._weight * killed, landed_share)
            wanted = timing * ratio(season, landings_kg @ members, 0)
            wanted = ratio(wanted, wanted.sum(axis=1, keepdims=True), timing)
            if np.abs(wanted - timing).max(initial=0) < TIMING_TOLERANCE:
                break
            timing = wanted
        return FishedYear(numbers, landings_kg.sum(axis=1))

    def _at_unfished_recruitment(self, f: float, scale: Array | float = 1.0) -> FishedYear:
        """A year at unfished recruitment, as crowded as it would be with `scale` [place] times
        those recruits."""
        species = self.species
        density = None
        recruits = ratio(scale * self._unfished_recruits, self.area, 0)

        def settled(escape: Array) -> Array:
            nonlocal density
            if species.crowding:
                density = species.settled_density(escape, self.band, recruits, guess=density)
            return species.crowded_per_recruit(escape, self.band, density) * self._unfished_recruits

        return self.fish(f, settled)

    def _with_fewer_crowded(self, f: float, year: FishedYear) -> tuple[FishedYear, Array]:
        """Fewer recruits survive better. The search is by Aitken's relaxation."""
        scale = np.ones(len(self.band))
        pace = 0.7
        last_gap = None
        for _ in range(RECRUIT_ROUNDS):
            found = self.recruitment(self.ssb_kg(year))
            gap = (found - scale) * (self._unfished_recruits > 0)
            if np.abs(gap).max() < RECRUIT_TOLERANCE:
                break
            if last_gap is not None and (change := gap - last_gap).any():
                pace = float(np.clip(-pace * (last_gap @ change) / (change @ change), 0.02, 1))
            scale = scale + pace * gap
            last_gap = gap
            year = self._at_unfished_recruitment(f, scale)
        return year, found

    def ssb_kg(self, year: FishedYear) -> Array:
        """The SSB [place]."""
        return self.species.spawners(year.numbers, self.band)

    def spawners(self, f: float) -> Array:
        """The SSB (kg) [place] that unfished recruitment would give."""
        return self.ssb_kg(self._at_unfished_recruitment(f))

    def recruitment(self, spawners: Array) -> Array:
        """Long-run recruits over unfished recruits [place], given `spawners` at the latter."""
        per_recruit = ratio(spawners, self._unfished_recruits, 0)
        recruits = self.species.settled_recruits(per_recruit[self.place])
        return ratio(self.by_place(recruits * self._node_area), self._unfished_recruits, 0)

    def long_run(self, f: float) -> PlaceEquilibrium:
        year = self._at_unfished_recruitment(f)
        spawners = self.ssb_kg(year)
        if self.species.crowding:
            year, scale = self._with_fewer_crowded(f, year)
        else:
            scale = self.recruitment(spawners)
        return PlaceEquilibrium(
            numbers=scale * year.numbers[0],
            recruits=scale * self._unfished_recruits,
            ssb_kg=scale * self.ssb_kg(year),
            landings_kg=scale * year.landings_kg,
            ssb_at_unfished_recruitment=spawners,
        )
