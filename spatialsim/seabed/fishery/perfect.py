"""Perfect knowledge of the seabed: true reference points, and projections by size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.projection import Projection
from spatialsim.biology.reference_points import HIGHEST_F, ReferencePoints, find_f
from spatialsim.biology.sized.step import take_step
from spatialsim.contracts.areas import Area
from spatialsim.contracts.estimates import Estimate
from spatialsim.scenario.management.procedure import Reference
from spatialsim.seabed.fishery.reference_points import reference_f
from spatialsim.seabed.stock.equilibrium import EvenFishing, FishedYear


class PresentStock(NamedTuple):
    """The true stock as it now is. numbers: [size, place] on 1 January. recruits: [place], expected
    in a year from the last spawning. node_shares: [node], of its place's spawners; None keeps the
    recruits as they are. weight_factors: of this year and the next ones, which are usual when those
    run out."""

    numbers: Array
    recruits: Array
    node_shares: Array | None = None
    weight_factors: tuple[float, ...] = ()

    @property
    def weight_factor(self) -> float:
        return self.weight_factors[0] if self.weight_factors else 1.0


class StockProjection:
    """The years ahead of some present, without noise. F is on the whole stock, closed ground and
    all, and the catch that it gives is taken evenly from the open ground."""

    def __init__(self, fishing: EvenFishing, present: PresentStock, node_area: Array) -> None:
        self._fishing = fishing
        self._node_area = node_area
        self.present = present

    def _path(self, escape: Array) -> tuple[Array, Array]:
        """Numbers [step + 1, size, place], and the recruits expected after this year's spawning."""
        fishing = self._fishing
        species = self._fishing.species
        path = [self.present.numbers]
        recruits = self.present.recruits
        for step in range(species.steps):
            if step == species.spawning_step and self.present.node_shares is not None:
                spawners = self.present.weight_factor * species.mature_kg(path[-1], fishing.band)
                density = species.expected_recruits(
                    spawners[fishing.place] * self.present.node_shares
                )
                recruits = fishing.by_place(density * self._node_area)
            rates = species.rates_in(fishing.band, fishing.area, recruits)
            path.append(take_step(rates, step, path[-1].T, escape[step].T, recruits).T)
        return np.array(path), recruits

    def fished(self, f: float, everywhere: bool) -> FishedYear:
        def numbers_under(escape: Array) -> Array:
            path, recruits = self._path(escape)
            self._following = self.present._replace(
                numbers=path[-1], recruits=recruits, weight_factors=self.present.weight_factors[1:]
            )
            return path[:-1]

        year = self._fishing.fish(f, numbers_under, everywhere)
        return year._replace(landings_kg=self.present.weight_factor * year.landings_kg)

    def f_for(self, kg: float, everywhere: bool = True) -> float:
        return find_f(lambda f: kg - self.fished(f, everywhere).landings_kg.sum(), HIGHEST_F)

    def take_year(self, f: float) -> FishedYear:
        """Fish the present year, and move on to the next."""
        year = self.fished(f, everywhere=True)
        if not self._fishing.is_open.all():
            kg = year.landings_kg.sum()
            year = self.fished(self.f_for(kg, everywhere=False), everywhere=False)
            asked = year.landings_kg * ratio(kg, year.landings_kg.sum(), 0)
            year = year._replace(landings_kg=asked)
        self.present = self._following
        return year


@dataclass(eq=False, kw_only=True)
class SeabedTrueEstimate(Estimate):
    """`known` keeps reference points from one year and replicate to the next. `mean_share` is the
    true reference points'. by_node: numbers [size, node]. all_open: gives it with no closures.
    current: gives it in this year's climate, unless it has that already."""

    f_is_by_size: ClassVar[bool] = True
    projects_landings: ClassVar[bool] = True

    fishing: EvenFishing
    present: PresentStock
    node_area: Array
    by_node: Array
    nodes_in: Callable[[Array], Array]
    mean_share: float
    all_open: Callable[[], "SeabedTrueEstimate"]
    current: Callable[[], "SeabedTrueEstimate"] | None
    known: dict[tuple[str, float], ReferencePoints]

    def numbers_at_size(self, area: Area) -> Array | None:
        assert area.places is not None
        return np.asarray(self.by_node[: self.fishing.species.sizes] @ self.nodes_in(area.places))

    def with_all_ground_open(self) -> "SeabedTrueEstimate":
        return self if self.fishing.is_open.all() else self.all_open()

    def in_current_climate(self) -> "SeabedTrueEstimate":
        return self.current() if self.current else self

    def whole_stock_f(self, average_years: int = 5) -> float:
        return 1.0

    def reference_points(self, reference: Reference | None = None) -> ReferencePoints:
        keys = reference or Reference()
        if self.current and keys.climate == "current":
            return self.current().reference_points(keys)
        if (keys.basis, keys.spr_percent) not in self.known:
            self.known[keys.basis, keys.spr_percent] = self._find_points(keys)
        return self.known[keys.basis, keys.spr_percent]

    def unfished_ssb(self, reference: Reference | None = None) -> float:
        if self.current and reference and reference.climate == "current":
            return self.current().unfished_ssb(reference)
        kg = self.fishing.spawners(0) if self.current else self.fishing.long_run(0).ssb_kg
        return float(self.mean_share * kg.sum() / 1000)

    def _find_points(self, keys: Reference) -> ReferencePoints:
        fishing = self.fishing
        f = open_f = reference_f(fishing, keys)
        if not fishing.is_open.all():
            f = self._on_whole_stock(open_f)
            if open_f >= HIGHEST_F or self._on_whole_stock(1.02 * open_f) <= f:
                # The closures alone keep nearly the spawners asked for, and no steady F on the
                # whole stock gets there. So the open ground is fished for its catch.
                open_f = reference_f(fishing, Reference(basis="msy"))
                f = self._on_whole_stock(open_f)
        long_run = fishing.long_run(open_f)
        ssb = self.mean_share * fishing.by_region(long_run.ssb_kg) / 1000
        catch = self.mean_share * fishing.by_region(long_run.landings_kg).ravel() / 1000
        return ReferencePoints(
            name="FMSY" if keys.basis == "msy" else f"F{keys.spr_percent:g}%",
            f=f,
            ssb_by_stock=ssb.sum(keepdims=True),
            catch_by_fleet=catch,
            averaged_years=(0, 0),
            ssb_by_region=ssb,
        )

    def _on_whole_stock(self, open_f: float) -> float:
        """The F on the whole stock that gives the long-run catch of this F on the open ground."""
        long_run = self.fishing.long_run(open_f)
        present = PresentStock(long_run.numbers, long_run.recruits)
        return StockProjection(self.fishing, present, self.node_area).f_for(
            long_run.landings_kg.sum()
        )

    def project(
        self,
        f: Sequence[float | None],
        catch: Sequence[float | None] | None = None,
        average_years: int = 5,
    ) -> Projection:
        future = StockProjection(self.fishing, self.present, self.node_area)
        rows = []
        for ahead, given in enumerate(f):
            full_f = future.f_for(1000 * ((catch or [])[ahead] or 0)) if given is None else given
            weight_factor = future.present.weight_factor
            year = future.take_year(full_f)
            landings = self.fishing.by_region(year.landings_kg).ravel()
            ssb = weight_factor * self.fishing.ssb_kg(year).sum()
            recruits = future.present.recruits.sum()
            rows.append((full_f, landings / 1000, [ssb / 1000], [recruits / 1000]))
        return Projection(*map(np.array, zip(*rows, strict=True)))
