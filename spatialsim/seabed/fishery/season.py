"""A fleet's year: its limits, and how they are spread over the steps and the quota areas."""

from collections.abc import Mapping

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.scenario.fleets import Catching
from spatialsim.seabed.fishery.fleet import Fleet
from spatialsim.seabed.fishery.harvest import CLOSED, EFFORT, QUOTA, Harvest
from spatialsim.seabed.ground.ground import Ground

WHOLE = -1  # the quota area that is the whole ground
AMPLE_T = np.array([1e12])  # the catch limit of a species that is managed by effort alone
TOW_SIZE, MOST_LEFT = "tow size", 0.1  # more of a limit is left than this, as no tow fits in it


def _history(catching: Catching, regions: tuple[str, ...], year: int) -> tuple[bool, Array]:
    """Whether a history is of F, and its value in a year: [region], or [1] for the whole ground."""
    given = catching.history_catch_t if catching.history_f is None else catching.history_f
    if given is None:
        return False, np.array([np.inf])
    values = [given[region] for region in regions] if isinstance(given, dict) else [given]
    values = [v[min(year, len(v) - 1)] if isinstance(v, list) else v for v in values]
    return catching.history_f is not None, np.array(values, float)


class Season:
    """By the fleet's species and by quota area: `limits` in kg (or as F), what is `left` of the
    catch limits, and what `ended` the fishing. A quota area is a region, or the whole ground.

    What a step leaves untaken is carried to the later steps, for catch and effort alike.
    """

    def __init__(
        self,
        fleet: Fleet,
        ground: Ground,
        *,
        years_fished: int,
        quotas_t: Mapping[int, Array],
        tows: Mapping[int, float],
        is_open: Array,
        exploitable_kg: Array,
    ) -> None:
        """quotas_t: by species, [region] or [1]. is_open: [step, triangle]. exploitable_kg:
        [species, region], which shares out a whole-ground limit if another species' is by
        region. tows: the effort that some species allow; the least of them binds."""
        self._fleet = fleet
        self._by_effort = np.array([[n in tows and n not in quotas_t] for n in fleet.species])
        quotas_t = dict.fromkeys(tows, AMPLE_T) | dict(quotas_t)
        given = [
            (False, quotas_t[index])
            if index in quotas_t
            else _history(catching, ground.regions, years_fished)
            for index, catching in enumerate(fleet.catches)
            if catching
        ]
        regional = max(len(values) for _, values in given) > 1
        self.areas = list(range(len(ground.regions))) if regional else [WHOLE]
        self._is_f = np.array([is_f for is_f, _ in given])
        self.limits = np.empty((len(given), len(self.areas)))
        for n, (is_f, values) in enumerate(given):
            self.limits[n] = values if is_f else 1000 * values
            if regional and len(values) == 1 and not is_f and np.isfinite(values[0]):
                stock = exploitable_kg[fleet.species[n]]
                self.limits[n] *= ratio(stock, stock.sum(), 0)
        self.left = self.limits.copy()
        wanted = (self.limits > 0) & (np.isfinite(self.limits) & (self.limits > 0)).any(axis=0)
        self._is_wanted = bool(wanted.any())
        self._ended = np.where(wanted, CLOSED, QUOTA).astype(object)
        self._missed_f = np.full(self.limits.shape, "", object)

        reachable = is_open & (fleet.site > 0) & (fleet.season > 0)[:, None]
        self._open = [
            reachable & ((ground.region == area) | (area == WHOLE)) for area in self.areas
        ]
        cells = np.array([(mask @ ground.grid.counts).max() for mask in self._open])
        self._tows_left = fleet.keys.max_sweeps_per_year * cells * ground.tows_per_cell
        allowed = min(tows.values(), default=np.inf)
        most_tows = min(fleet.keys.max_tows_per_year or np.inf, allowed)
        self._gets_its_tows = np.full(len(self.areas), most_tows == allowed)
        if np.isfinite(most_tows):
            wanted = np.where(np.isinf(self.limits), 0, self.limits)
            wanted = np.where(self._is_f[:, None], wanted * cells, wanted * (cells > 0))
            need = ratio(wanted, wanted.sum(axis=1, keepdims=True), 0).sum(axis=0)
            share = ratio(need, need.sum(), 0)
            self._gets_its_tows &= most_tows * share <= self._tows_left
            self._tows_left = np.minimum(self._tows_left, most_tows * share)

    def is_on(self, step: int) -> bool:
        return self._is_wanted and bool(self._fleet.season[step] > 0)

    def fish(self, step: int, harvest: Harvest) -> None:
        """Fish one step."""
        exploitable_kg = harvest.exploitable_kg[self._fleet.species]
        for place, area in enumerate(self.areas):
            season = self._fleet.season * self._open[place].any(axis=1)
            if not season[step]:
                continue
            share = season[step] / season[step:].sum()
            regions = slice(None) if area == WHOLE else [area]
            f = self.limits[:, place] * season[step] / season.sum()
            at_f = -np.expm1(-f) * exploitable_kg[:, regions].sum(axis=1)
            limits = np.where(self._is_f, at_f, share * self.left[:, place])
            tows_before, kg_before = harvest.tow_count, harvest.landed_kg.copy()
            self._ended[:, place] = harvest.fish(
                area,
                triangles=np.flatnonzero(self._open[place][step]),
                limits_kg=limits,
                most_tows=share * self._tows_left[place],
            )
            missed = self._is_f & (self._ended[:, place] != QUOTA)  # no later step makes it up
            self._missed_f[missed, place] = self._ended[missed, place]
            self._tows_left[place] -= harvest.tow_count - tows_before
            self.left[:, place] -= harvest.landed_kg - kg_before

    @property
    def ended(self) -> Array:
        """[fleet's species, area]"""
        ended = np.where(self._missed_f != "", self._missed_f, self._ended)
        unfilled = ~self._is_f[:, None] & (self.left > MOST_LEFT * self.limits)
        ended = np.where((ended == QUOTA) & unfilled, TOW_SIZE, ended)
        return np.where(self._by_effort & (ended == EFFORT) & self._gets_its_tows, QUOTA, ended)

    def shortfall_kg(self, ended: Array) -> Array:
        """Catch limits left untaken because something else bound: [fleet's species, area]."""
        short = (ended != QUOTA) & ~self._is_f[:, None] & np.isfinite(self.limits)
        return np.where(short & ~self._by_effort, np.maximum(self.left, 0), 0)
