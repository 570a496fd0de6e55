"""A fleet's year: its limits, and how they are spread over the steps and the quota areas."""

import numpy as np

from spatialsim.arrays import Array
from spatialsim.seabed.fishery.fleet import Fleet
from spatialsim.seabed.fishery.harvest import CLOSED, EFFORT, QUOTA, Harvest
from spatialsim.seabed.fishery.limits import Limits
from spatialsim.seabed.ground.ground import Ground

TOW_SIZE, MOST_LEFT = "tow size", 0.1  # more of a limit is left than this, as no tow fits in it


class Season:
    """By the fleet's species and by quota area: what is `left` of the catch limits, in kg, and what
    `ended` the fishing.

    What a step leaves untaken is carried to the later steps, for catch and effort alike.
    """

    def __init__(self, fleet: Fleet, ground: Ground, limits: Limits, is_open: Array) -> None:
        """is_open: [step, triangle], to this fleet."""
        self._fleet, self.limits, amounts = fleet, limits, limits.amounts
        self.left = amounts.copy()
        wanted = (amounts > 0) & (np.isfinite(amounts) & (amounts > 0)).any(axis=0)
        self._is_wanted, self._has_f = bool(wanted.any()), bool(limits.is_f.any())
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
        self._gets_its_tows, self._caps = self._allowed <= caps, caps

    def is_on(self, step: int) -> bool:
        return self._is_wanted and bool(self._fleet.season[step] > 0)

    def fish(self, step: int, harvest: Harvest) -> None:
        """Fish one step."""
        fleet, is_f = self._fleet, self.limits.is_f
        for place, season in enumerate(self._seasons):
            if not season[step]:
                continue
            share = season[step] / sum(season[step:])
            limits_kg = share * self.left[:, place]
            if self._has_f:
                f = self.limits.amounts[:, place] * season[step] / sum(season)
                stock = harvest.exploitable_kg()[fleet.species] @ self.limits.tracts[place]
                limits_kg = np.where(is_f, -np.expm1(-f) * stock, limits_kg)
            taken = harvest.fish(
                place,
                triangles=self._open[place][step].nonzero()[0],
                limits_kg=limits_kg,
                most_tows=share * min(self._allowed[place], self._caps[place]),
                most_animals=share * self._allowed[place] * fleet.shucked_per_tow,
            )
            for n, reason in enumerate(taken.ended):
                self._ended[n, place] = reason
                if is_f[n] and reason != QUOTA:  # no later step makes it up
                    self._missed_f[n, place] = reason
            self._caps[place] -= taken.tows
            self._allowed[place] -= taken.time_in_tows
            self.left[:, place] -= taken.landed_kg

    @property
    def ended(self) -> Array:
        """[fleet's species, area]"""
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
