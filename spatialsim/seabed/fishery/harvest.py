"""One fleet fishing through one step: rounds of tows until a limit binds."""

import numpy as np

from spatialsim.arrays import FloatArray, IndexArray, ratio
from spatialsim.seabed.fishery.fleet import Dredge
from spatialsim.seabed.fishery.knowledge import Knowledge
from spatialsim.seabed.fishery.outfit import Outfit, Tackle
from spatialsim.seabed.stock.population import Population
from spatialsim_kernels.bed import Haul
from spatialsim_kernels.rounds import Aim, Rounds, Tows, Window

PATIENT_ROUNDS = 20  # after these, rounds grow, so that an emptied ground ends soon
MOST_ROUNDS = 400
MARGIN = 1.02  # a last round aims this far past its limit, and the excess is dropped at random
FADED = 1e-6  # once Σ odds² has fallen this far, the odds are scaled afresh

QUOTA, EFFORT, UNPROFITABLE, CLOSED = "quota", "effort", "unprofitable", "closed"


class Harvest:
    """before: numbers [age, species, size, region] at its start, and `exploitable_kg` [species,
    region] of them.

    The running totals are `tows` [triangle], `logged_kg` [triangle, fleet's species] and
    `landed_kg` [fleet's species]. `listed`, if kept, has each round's tows as their triangles, and
    their cells and logged kg [tow, 1 + fleet's species].
    """

    def __init__(
        self,
        population: Population,
        outfit: Outfit,
        knowledge: Knowledge,
        *,
        years_fished: int,
        step: int,
        key: int,
        lists_tows: bool,
    ) -> None:
        self._bed, self._outfit, self._knowledge = population.bed, outfit, knowledge
        self._years_fished, self._step, self._key = years_fished, step, key
        fleet = self.fleet = outfit.fleet
        self._hauls: list[tuple[Dredge, Haul]] = []
        self._take_up(outfit.tackle(years_fished))
        self._ground, self._before_by_tract = population.ground, population.by_tract()
        self.before = self._ground.tracts_by_region(self._before_by_tract)
        self.exploitable_kg = fleet.exploitable_kg(self.before, years_fished)
        self.tows, self.tow_count = np.zeros(len(fleet.site)), 0
        self.logged_kg = np.zeros((len(fleet.site), len(fleet.species)))
        self.landed_kg = np.zeros(len(fleet.species))
        self.listed: list[tuple[IndexArray, FloatArray]] | None = [] if lists_tows else None

    def landed_and_killed(self) -> tuple[FloatArray, FloatArray]:
        """Numbers [age, species, size, region], which are known once the bed has advanced."""
        landed, killed = np.zeros((2, *self.before.shape))
        for dredge, haul in self._hauls:
            if haul.has_tows:
                assert haul.met is not None
                met = self._ground.tracts_by_region(haul.met)
                landed += met * dredge.landed[..., None]
                killed += met * dredge.killed[..., None]
        return landed, killed

    def present_and_escape(self) -> tuple[FloatArray, FloatArray]:
        """Numbers [species, size, tract] at its start, and the shares of them that it left alive.
        Where a size is absent, the ground that was swept says what it would have met."""
        ground, present = self._ground, self._before_by_tract.sum(axis=0)
        killed = np.zeros(present.shape)
        for dredge, haul in self._hauls:
            if haul.has_tows and haul.met is not None:
                killed += haul.met.sum(axis=0) * dredge.killed[..., None]
        sweeps = np.bincount(ground.tract, self.tows * ground.grid.areas) / ground.tract_area
        if_absent = -np.expm1(-self._hauls[0][0].killed[..., None] * sweeps)
        return present, np.maximum(1 - ratio(killed, present, if_absent), 0)

    def fish(
        self, area: int, triangles: IndexArray, limits_kg: FloatArray, most_tows: int
    ) -> list[str]:
        """Fish one quota area, up to limits [fleet's species], of which some may be infinite.

        Returns what ended each species' fishing: its own quota, another's ("quota" and the
        species' index), the effort cap, or nothing left worth towing.
        """
        fleet, windows = self.fleet, self._outfit.windows(triangles)
        limits = np.append(float(most_tows), limits_kg)
        stops = [catching.at_limit == "stop" for catching in fleet.catches if catching]
        reached = limits_kg <= 0
        while True:
            done = [species for species, own in zip(fleet.species, reached, strict=True) if own]
            if (reached & stops).any():
                ended = f"{QUOTA} {fleet.species[(reached & stops).argmax()]}"
                break
            if (reached | np.isinf(limits_kg)).all():
                ended = QUOTA
                break
            limits[1:][reached] = np.inf
            tackle = self._outfit.tackle(self._years_fished, discarded=tuple(done))
            outcome = self._rounds(tackle, area, windows, limits)
            if isinstance(outcome, str):
                ended = outcome
                break
            reached[outcome] = True
        return [QUOTA if own else ended for own in reached]

    def _take_up(self, tackle: Tackle) -> None:
        haul = self._bed.take_up(tackle.gear, self._step)
        if not self._hauls or self._hauls[-1][1] is not haul:
            self._hauls.append((tackle.dredge, haul))

    def _rounds(
        self, tackle: Tackle, area: int, windows: list[Window], limits: FloatArray
    ) -> int | str:
        """Tow until a species' limit binds, and return its place; or else say what did.

        limits: tows, and then kg of each of the fleet's species. They are drawn down.
        """
        fleet, keys, knowledge = self.fleet, self.fleet.keys.targeting, self._knowledge
        self._take_up(tackle)
        rounds = Rounds(self._bed, len(fleet.site), len(limits), float(fleet.keys.tow_log_sd))
        targeting = self._outfit.targeting(gain=knowledge.error * tackle.price)
        typical_tow = np.tensordot(tackle.weights, self.before.sum(axis=(0, 3)), 2)
        looks_again, first_spread, idle = True, 0.0, 0
        for number in range(MOST_ROUNDS * len(windows)):
            if limits[0] < 1:
                return EFFORT
            position = knowledge.windows.get(area, 0) % len(windows)
            knowledge.windows[area], window = position + 1, windows[position]
            if knowledge.learns:
                targeting = self._outfit.targeting_blindly(knowledge.learned_site(window.triangles))
            look = looks_again or fleet.has_windows or knowledge.learns
            share = keys.round_share * 1.1 ** min(max(number - PATIENT_ROUNDS, 0), MOST_ROUNDS)
            aim = Aim(
                wanted_tows=keys.window_share * window.cells * fleet.has_windows,
                share=share,
                margin=MARGIN if look else MARGIN + min(share, 1) / 2,  # old odds are too high
                value_left=_value_left(limits, typical_tow),
                limits=limits,
            )
            self._key += 1
            tows = rounds.fish(
                window, targeting, aim, self._key, look=look, list_tows=self.listed is not None
            )
            if tows.count:
                self._log(window, tows, tackle.price)
                limits[0] -= tows.count
                limits[1:] -= tows.landed[: len(fleet.species)]
                typical_tow = tows.landed if tows.landed[-1] > 0 else typical_tow
            if tows.binding is not None:
                return tows.binding - 1 if tows.binding else EFFORT
            first_spread = tows.spread if look else first_spread
            looks_again = tows.spread <= FADED * first_spread
            idle = idle + 1 if look and not tows.spread else 0
            if idle >= len(windows):
                break
        return UNPROFITABLE

    def _log(self, window: Window, tows: Tows, price: float) -> None:
        species, triangles = len(self.fleet.species), window.triangles
        self.tow_count += tows.count
        self.tows[triangles] += tows.tows
        self.logged_kg[triangles] += tows.logged[:, :species]
        self.landed_kg += tows.landed[:species]
        if self._knowledge.learns:
            self._knowledge.learn(triangles, tows.tows, price * tows.logged[:, -1])
        if self.listed is not None and tows.listed is not None:
            towed = np.repeat(triangles, tows.tows.astype(int))
            self.listed.append((towed, tows.listed[:, : 1 + species]))


def _value_left(limits: FloatArray, typical_tow: FloatArray) -> float:
    """The value of the tows that would fill the nearest catch limit, if they were like this one."""
    sums = typical_tow.tolist()
    fills = [
        left * sums[-1] / kg for left, kg in zip(limits[1:].tolist(), sums, strict=False) if kg > 0
    ]
    return max(min([fill for fill in fills if fill < np.inf], default=np.inf), 0.0)
