"""A fleet's year: its limits, and how they are spread over the steps and the quota areas."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.seabed.fishery.fleet import SeabedFleet
from spatialsim.seabed.fishery.harvest import CLOSED, EFFORT, QUOTA, AreaTake, StepHarvest
from spatialsim.seabed.fishery.in_season import LOOKS, LOW_RATE, InSeasonMonitor
from spatialsim.seabed.fishery.limits import Limits
from spatialsim.seabed.ground.ground import MeshedGround

TOW_SIZE = "tow size"
MOST_LEFT = 0.1  # more of a limit is left than this, as no tow fits in it


class Season:
    """One fleet's limits through a year. By the fleet's species and by quota area: what is `left`
    of the catch limits, in kg, and what `ended` the fishing.

    What a step leaves untaken is carried to the later steps, for catch and effort alike.
    """

    def __init__(
        self,
        fleet: SeabedFleet,
        ground: MeshedGround,
        limits: Limits,
        is_open: Array,
        watch: InSeasonMonitor | None = None,
    ) -> None:
        """is_open: [step, triangle], to this fleet."""
        self._fleet = fleet
        self.limits = limits
        amounts = limits.amounts
        self._watch = watch
        self._tows_per_cell = ground.tows_per_cell
        self.left = amounts.copy()
        wanted = (amounts > 0) & (np.isfinite(amounts) & (amounts > 0)).any(axis=0)
        self._is_wanted = bool(wanted.any())
        self._has_f = bool(limits.is_f.any())
        self._ended = np.where(wanted, CLOSED, QUOTA).astype(object)
        self._missed_f = np.full(amounts.shape, "", object)

        reachable = is_open & (fleet.site > 0) & (fleet.season > 0)[:, None]
        self._open = [reachable & tracts[ground.tract] for tracts in limits.tracts]
        self._seasons = [(fleet.season * mask.any(axis=1)).tolist() for mask in self._open]
        cells = np.array([(mask @ ground.grid.counts).max() for mask in self._open])
        sweep_tows = cells * ground.tows_per_cell

        # The effort that the rules allow, and the fleet's own caps.
        caps = fleet.keys.max_sweeps_per_year * sweep_tows
        self._allowed = limits.area_tows.copy()
        if fleet.keys.max_tows_per_year or np.isfinite(limits.whole_tows):
            shares = limits.effort_shares(sweep_tows)
            if np.isfinite(limits.whole_tows):
                self._allowed = np.minimum(self._allowed, limits.whole_tows * shares)
            if fleet.keys.max_tows_per_year:
                caps = np.minimum(caps, fleet.keys.max_tows_per_year * shares)
        self._gets_its_tows = self._allowed <= caps
        self._caps = caps

    def is_on(self, step: int) -> bool:
        return self._is_wanted and bool(self._fleet.season[step] > 0)

    def fish(self, step: int, harvest: StepHarvest) -> None:
        """Fish one step. If the season is watched, the areas take turns through several spells."""
        spells = math.ceil(LOOKS * self._fleet.season[step]) if self._watch else 1
        for spell in range(spells):
            for place, season in enumerate(self._seasons):
                if season[step]:
                    later = sum(season[step:]) - season[step] * spell / spells
                    self._fish_area(place, step, harvest, length=season[step] / spells, later=later)

    def _fish_area(
        self, place: int, step: int, harvest: StepHarvest, length: float, later: float
    ) -> None:
        """Fishes one area for a spell of this length, with so much of the season `later`, itself
        included."""
        fleet = self._fleet
        is_f = self.limits.is_f
        season = self._seasons[place]
        share = length / later
        limits_kg = share * self.left[:, place]
        if self._has_f:
            f = self.limits.amounts[:, place] * season[step] / sum(season)
            stock = harvest.exploitable_kg()[fleet.species] @ self.limits.tracts[place]
            limits_kg = np.where(is_f, -np.expm1(-f) * stock * (length / season[step]), limits_kg)
        shucks = fleet.keys.shucked_per_day
        animals = share * self._allowed[place] * fleet.shucked_per_tow if shucks else np.inf
        fish = partial(
            harvest.fish,
            place,
            triangles=self._open[place][step].nonzero()[0],
            limits_kg=limits_kg,
            most_animals=animals,
        )
        most_tows = share * min(self._allowed[place], self._caps[place])
        if self._watch:
            taken = self._watched(fish, harvest, place, most_tows, length / sum(season))
        else:
            taken = fish(most_tows=most_tows)
        for n, reason in enumerate(taken.ended):
            self._ended[n, place] = reason
            if is_f[n] and reason != QUOTA:  # no later step makes it up
                self._missed_f[n, place] = reason
        self._caps[place] -= taken.tows
        self._allowed[place] -= taken.time_in_tows
        self.left[:, place] -= taken.landed_kg

    def _watched(
        self,
        fish: partial[AreaTake],
        harvest: StepHarvest,
        place: int,
        most_tows: float,
        share: float,
    ) -> AreaTake:
        """Fishes a spell under the rules for the season. share: of the season, that this spell
        is."""
        assert self._watch
        area = self.limits.names[place]
        species = len(self._fleet.species)
        tally = self._watch.tallies[self._fleet.name, area]
        if tally.shut:
            return AreaTake(
                [tally.shut] * species, tows=0, time_in_tows=0, landed_kg=np.zeros(species)
            )
        within_caps, reason = self._watch.most_tows(harvest, area, fish.keywords["triangles"])
        before = harvest.tows_so_far()
        within_caps = self._tows_per_cell * np.floor(within_caps / self._tows_per_cell)
        taken = fish(most_tows=min(most_tows, within_caps))
        tally.share_fished += share
        self._watch.enter(harvest, area, harvest.tows_so_far() - before, taken.landed_kg)
        if within_caps < most_tows and EFFORT in taken.ended:
            tally.shut = reason
        if tally.shut and (tally.share_fished < 1 - 1e-9 or tally.shut != LOW_RATE):
            return taken._replace(ended=[tally.shut] * species)
        tally.shut = ""
        return taken

    def watched_rows(self) -> Iterator[dict[str, Any]]:
        """The rows for in_season.csv."""
        for (fleet, area), tally in self._watch.tallies.items() if self._watch else ():
            if fleet == self._fleet.name and (tally.tows or tally.shut):
                yield {
                    "fleet": fleet,
                    "area": area,
                    "shut": bool(tally.shut),
                    "reason": tally.shut,
                    "month": self._month_after(area, tally.share_fished) if tally.shut else np.nan,
                    "share_of_season": round(tally.share_fished, 9),
                    "tows": tally.tows,
                    "kg_per_tow": float(ratio(tally.landed_kg, tally.tows)),
                } | {f"bycatch:{name}": numbers for name, numbers in tally.bycatch.items()}

    def _month_after(self, area: str, share: float) -> int:
        """That in which this share of an area's season has passed."""
        season = np.array(self._seasons[self.limits.names.index(area)])
        passed = np.cumsum(season) / season.sum()
        step = int(np.searchsorted(passed, share - 1e-9))
        within = 1 - (passed[step] - share) * season.sum() / season[step]
        return max(math.ceil(12 * (step + within) / len(season) - 1e-9), 1)

    @property
    def ended(self) -> Array:
        """What ended the fishing [fleet's species, area]."""
        limits = self.limits
        ended = np.where(self._missed_f != "", self._missed_f, self._ended)
        unfilled = ~limits.is_f[:, None] & (self.left > MOST_LEFT * limits.amounts)
        ended = np.where((ended == QUOTA) & unfilled, TOW_SIZE, ended)
        return np.where(limits.by_effort & (ended == EFFORT) & self._gets_its_tows, QUOTA, ended)

    def shortfall_kg(self, ended: Array) -> Array:
        """Catch limits left untaken because something else bound: [fleet's species, area]."""
        limits = self.limits
        short = (ended != QUOTA) & ~limits.is_f[:, None] & np.isfinite(limits.amounts)
        return np.where(short & ~limits.by_effort, np.maximum(self.left, 0), 0)
