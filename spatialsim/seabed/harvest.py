"""One fleet fishing through one step: rounds of tows until a limit binds."""

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.seabed import choice
from spatialsim.seabed.cells import TRIANGLE
from spatialsim.seabed.choice import Taste, View
from spatialsim.seabed.fleet import Fleet
from spatialsim.seabed.knowledge import Knowledge
from spatialsim.seabed.population import Population
from spatialsim.seabed.prospects import Prospects
from spatialsim.streams import mean_one_lognormal

PATIENT_ROUNDS = 20  # after these, rounds grow, so that an emptied ground ends soon
MOST_ROUNDS = 400

QUOTA, EFFORT, UNPROFITABLE, CLOSED = "quota", "effort", "unprofitable", "closed"


class Harvest:
    """The running totals are `landed` and `killed` [species, size, node], `tows` [triangle], and
    `logged_kg` [fleet's species, triangle]. `records`, if kept, are pairs of picks and logged
    kg."""

    def __init__(
        self,
        population: Population,
        fleet: Fleet,
        knowledge: Knowledge,
        years_fished: int,
        random: np.random.Generator,
        records: list[tuple[Array, Array]] | None,
    ) -> None:
        self._population, self._fleet, self._knowledge = population, fleet, knowledge
        self._years_fished, self._random, self._records = years_fished, random, records
        self._ground, self._targeting = population.ground, fleet.keys.targeting
        self._keeping_all = self._prospects(np.ones(len(fleet.species), bool))
        self.landed, self.killed = np.zeros((2, *fleet.weight.shape, len(population.free_area)))
        self.tows = np.zeros(len(fleet.site), np.int64)
        self.logged_kg = np.zeros((len(fleet.species), len(fleet.site)))

    def _prospects(self, keeps: Array) -> Prospects:
        kept = np.zeros(len(self._fleet.catches), bool)
        kept[self._fleet.species] = keeps
        return Prospects(
            self._population, self._fleet, self._fleet.dredge(self._years_fished, kept)
        )

    def fish(self, area: int, triangles: Array, limits_kg: Array, most_tows: int) -> list[str]:
        """Fish one quota area, up to limits [fleet's species], of which some may be infinite.

        Returns what ended each species' fishing: its own quota, another's ("quota" and the
        species' index), the effort cap, or nothing left worth towing.
        """
        left, first_tow = limits_kg.astype(float), self.tows.sum()
        catches = [catching for catching in self._fleet.catches if catching]
        reached = left <= 0
        while True:
            chokes = [n for n, c in enumerate(catches) if reached[n] and c.at_limit == "stop"]
            if chokes or (reached | np.isinf(left)).all():
                ended = f"{QUOTA} {self._fleet.species[chokes[0]]}" if chokes else QUOTA
                break
            prospects = self._prospects(~reached) if reached.any() else self._keeping_all
            left[reached] = np.inf
            tows = most_tows - int(self.tows.sum() - first_tow)
            outcome = self._rounds(prospects, area, triangles, left, tows)
            present = prospects.take_present()
            self.landed += present * prospects.dredge.landed[..., None]
            self.killed += present * prospects.dredge.killed[..., None]
            if isinstance(outcome, str):
                ended = outcome
                break
            reached[outcome] = True
        return [QUOTA if done else ended for done in reached]

    def _rounds(
        self, prospects: Prospects, area: int, triangles: Array, left: Array, tows: int
    ) -> int | str:
        """Tow until a species' limit binds, and return that species; or else say what did."""
        nodes = self._ground.corners[triangles]
        typical = prospects.nodes[:, nodes].sum(axis=2) @ self._ground.triangle_area[triangles]
        kg_per_value = ratio(typical[: prospects.species], typical[-1], 0)
        best = prospects.price * prospects.nodes[-1, nodes].max() * self._ground.grid.areas.max()
        moving = self._targeting.rule == "threshold"
        taste = Taste(
            power=float(self._targeting.power),
            floor=float(self._fleet.keys.lowest_value_per_tow),
            scale=float(ratio(1, best, 1)),
            above_mean=float(self._targeting.above_mean_weight * moving),
        )
        windows = self._windows(triangles) if moving else [triangles]
        idle = 0
        for number in range(MOST_ROUNDS * len(windows)):
            if tows <= 0:
                return EFFORT
            position = self._knowledge.windows.get(area, 0) % len(windows)
            self._knowledge.windows[area], window = position + 1, windows[position]
            view, seen = self._look(prospects, window, taste, fresh=moving or number == 0)
            total, squares, worth = choice.weigh(self._population.cells, view, window, seen)
            idle = 0 if squares > 0 and worth > 0 else idle + 1
            if idle >= len(windows):
                break
            if idle:
                continue
            if moving:
                rate = self._targeting.window_share * self._ground.grid.counts[window].sum() / total
            else:
                growth = 1.1 ** max(number - PATIENT_ROUNDS, 0)
                rate = growth * self._targeting.round_share * total / squares
            # Aim a little past the nearest limit, as the surplus is cut off at random.
            fills = (worth * kg_per_value / np.maximum(left, 1e-9)).max()
            enough = 1 / max(total / tows, fills)
            rate = min(rate, 1.15 * enough + 20 / total)
            picks = choice.choose(self._population.cells, view, window, seen, rate, self._random)
            sums = prospects.of(picks)
            kept, binding = self._cut(sums[: prospects.species], left, tows)
            picks, sums = picks[kept], sums[:, kept]
            if len(picks):
                self._tow(prospects, picks, sums)
                left -= sums[: prospects.species].sum(axis=1)
                tows -= len(picks)
                if self._population.remembers:
                    choice.refresh_towed(
                        prospects.view(self._knowledge.error, view.cost, view.site), picks, seen
                    )
            if binding is not None:
                return binding
        return UNPROFITABLE

    def _windows(self, triangles: Array) -> list[Array]:
        ordered = triangles[np.argsort(self._fleet.position[triangles], kind="stable")]
        cells = np.cumsum(self._ground.grid.counts[ordered])
        count = max(round(cells[-1] / self._targeting.window_cells), 1)
        return np.split(ordered, np.flatnonzero(np.diff((cells - 1) * count // cells[-1])) + 1)

    def _look(
        self, prospects: Prospects, window: Array, taste: Taste, fresh: bool
    ) -> tuple[View, Taste]:
        """The fleet's view of a window, and the taste by which it judges single cells there."""
        cells, fleet, error = self._population.cells, self._fleet, self._knowledge.error
        if self._knowledge.learns:  # it cannot tell one cell of a block from another
            view = prospects.view(
                error, 0 * fleet.cost, self._knowledge.learned_site(window, taste)
            )
            taste = Taste()
        else:
            view = prospects.view(error, fleet.cost, fleet.site)
        if taste.above_mean:
            plain = view._replace(cost=0 * fleet.cost, site=np.ones(len(error)))
            choice.refresh(cells, plain, window, Taste())
            count, _, worth = choice.weigh(cells, plain, window, Taste())
            taste = taste._replace(mean=prospects.price * worth / max(count, 1))
        if fresh:
            choice.refresh(cells, view, window, taste)
        return view, taste

    def _cut(self, kg: Array, left: Array, tows: int) -> tuple[Array | slice, int | None]:
        """The tows that fit within the limits, taken in random order; and the species that
        binds."""
        count = kg.shape[1]
        if count <= tows and (kg.sum(axis=1) <= left).all():
            return slice(None), None
        order = self._random.permutation(count)
        fitting = (np.cumsum(kg[:, order], axis=1) <= left[:, None]).sum(axis=1)
        kept = np.zeros(count, bool)
        kept[order[: min(fitting.min(), tows)]] = True
        return np.flatnonzero(kept), int(fitting.argmin()) if fitting.min() <= tows else None

    def _tow(self, prospects: Prospects, picks: Array, sums: Array) -> None:
        prospects.tow(picks)
        if log_sd := self._fleet.keys.tow_log_sd:
            sums = sums * mean_one_lognormal(self._random.standard_normal(len(picks)), log_sd)
        triangles, kg = np.ascontiguousarray(picks[:, TRIANGLE]), sums[: prospects.species]
        self.tows += np.bincount(triangles, minlength=len(self.tows))
        for logged, each in zip(self.logged_kg, kg, strict=True):
            logged += np.bincount(triangles, each, len(self.tows))
        if self._knowledge.learns:
            self._knowledge.learn(triangles, prospects.price * sums[-1])
        if self._records is not None:
            self._records.append((picks, kg))
