"""A fitted size model as an estimate, with its reference points and projections."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.assessment.engine.estimate import SolvedEstimate
from spatialsim.assessment.engine.restart import solve_again
from spatialsim.assessment.engine.solution import Solution
from spatialsim.assessment.size.model import SizeModel, SizeStock
from spatialsim.assessment.size.options import SizeOptions
from spatialsim.assessment.size.start import set_up
from spatialsim.assessment.size.year import FishedRegions, equilibrium_sizes, size_year
from spatialsim.biology.projection import Projection
from spatialsim.biology.reference_points import HIGHEST_F, ReferencePoints, find_f, rise_of
from spatialsim.biology.stock import mean_over_regions, recent_pattern
from spatialsim.compiled.compiler import jax
from spatialsim.compiled.stored import Kernel, signature
from spatialsim.contracts.areas import Area
from spatialsim.contracts.estimates import Estimate
from spatialsim.data.fishery.records import FisheryData
from spatialsim.scenario.management.procedure import Reference


@dataclass(eq=False, kw_only=True)
class SizeEstimate(SolvedEstimate):
    """A fitted size model. landed_weight: [fleet, size], for each animal killed. spawning_output:
    [size]. Projections have the mean of the estimated recruits, and the season of the last five
    years."""

    f_is_by_size: ClassVar[bool] = True
    projects_landings: ClassVar[bool] = True

    sizes: SizeStock
    rates: FishedRegions
    landed_weight: Array
    spawning_output: Array
    spawning_step: int
    notes: list[str] = field(default_factory=list)

    def last_year_at(self, vector: Array, states: Array) -> dict[str, float]:
        assert self.data
        return estimate_at(self.data, self.solution, vector, states).last_year()

    def _year(self, numbers: Array, fishing: Array, recruits: Array) -> tuple[Array, Array, Array]:
        """SSB [region], catch [fleet] and next year's numbers."""
        path, catch = size_year(self.rates, numbers, fishing, recruits)
        landings = (catch * self.landed_weight).sum(axis=1)
        return path[self.spawning_step] @ self.spawning_output, landings, path[-1]

    def parameters(self) -> dict[str, float]:
        """Selectivity's midpoints and widths are in mm."""
        assert self.data and self.data.size_biology
        longest = float(self.data.size_biology.lengths_mm[-1])
        return {
            name: value * (longest if name.startswith("selectivity") else 1)
            for name, value in super().parameters().items()
        }

    def rescaled(self, factor: float) -> Self:
        sizes = self.sizes._replace(numbers=factor * self.sizes.numbers)
        return replace(super().rescaled(factor), sizes=sizes)

    def numbers_at_size(self, area: Area) -> Array | None:
        assert self.data
        if area.cuts_regions or not set(area.region_shares) <= set(self.data.regions):
            return None
        inside = np.isin(self.data.regions, list(area.region_shares))
        return np.asarray(inside @ self.sizes.numbers[-1, -1])

    def whole_stock_f(self, average_years: int = 5) -> float:
        by_region = self.rates.places.T @ recent_pattern(self.sizes.fishing, average_years)
        return mean_over_regions(by_region, self.sizes.numbers[-1, 0])

    def reference_points(self, reference: Reference | None = None) -> ReferencePoints:
        """The reference F, and the SSB and catch that it gives. With no stock-recruit curve, the
        MSY basis gives Fmax."""
        keys = reference or Reference()
        highest = HIGHEST_F * self.rates.places.shape[1]
        assert self.data
        pattern = recent_pattern(self.sizes.fishing, keys.average_years)
        recruits = self.sizes.recruits[-(keys.years_of_recruitment or 0) :].mean(axis=0)

        def settled(f: float) -> tuple[Array, Array, Array]:
            numbers = equilibrium_sizes(self.rates, f * pattern) * recruits[:, None]
            return self._year(numbers, f * pattern, recruits)

        if keys.basis == "msy":
            name = "FMSY"
            f = find_f(rise_of(lambda f: settled(max(f, 0))[1].sum()), highest)
        else:
            name = f"F{keys.spr_percent:g}%"
            target = keys.spr_percent / 100 * settled(0)[0].sum()
            f = find_f(lambda f: settled(f)[0].sum() - target, highest)
        (ssb, catch, _) = settled(f)
        years = self.data.years[-keys.average_years :]
        return ReferencePoints(name, f, ssb, catch, (int(years[0]), int(years[-1])), ssb)

    def project(
        self,
        f: Sequence[float | None],
        catch: Sequence[float | None] | None = None,
        average_years: int = 5,
    ) -> Projection:
        pattern = recent_pattern(self.sizes.fishing, average_years)
        numbers = self.sizes.numbers[-1, -1]
        recruits = self.sizes.recruits.mean(axis=0)
        rows = []

        def f_for(wanted: float, numbers: Array) -> float:
            return find_f(
                lambda f: wanted - self._year(numbers, f * pattern, recruits)[1].sum(),
                HIGHEST_F * len(recruits),
            )

        for ahead, given in enumerate(f):
            full_f = f_for((catch or [])[ahead] or 0, numbers) if given is None else given
            ssb, taken, numbers = self._year(numbers, full_f * pattern, recruits)
            rows.append((full_f, taken, ssb, recruits))
        return Projection(*map(np.array, zip(*rows, strict=True)))


@lru_cache(32)
def _compiled_stock(model: SizeModel, shapes: str) -> Callable[..., SizeStock]:
    return Kernel("stock", model.stock, model)


def fit(
    options: SizeOptions, data: FisheryData, previous: Estimate | None, years: int
) -> SizeEstimate:
    model, inputs, table, notes = set_up(options, data, years)
    earlier = previous.solution if isinstance(previous, SizeEstimate) else None
    solution = solve_again(model, inputs, table, 0 * inputs.active, options, earlier)
    return replace(estimate_at(data, solution, solution.vector, solution.point.states), notes=notes)


def estimate_at(
    data: FisheryData, solution: Solution, vector: Array, states: Array
) -> SizeEstimate:
    """What a solution's model gives at these parameters and states."""
    model = solution.objective.chain
    inputs = jax.tree.map(np.asarray, solution.objective.inputs)
    assert isinstance(model, SizeModel)
    found = _compiled_stock(model, signature(inputs))(vector, states, solution.objective.inputs)
    stock = SizeStock(*(np.asarray(part)[: len(data.years)] for part in found))
    seasons = inputs.seasons[model.lead_years :][: len(data.years)]
    biology = data.size_biology
    rates = inputs.rates._replace(season=seasons[-5:].mean(axis=0))
    assert biology
    step = round(data.spawning_time * len(biology.recruit_steps))
    output = biology.maturity * biology.weight
    # Results count recruits as they turn one, on the 1 January after they settle.
    empty = 0 * stock.numbers[0, 0]
    one = np.ones(len(data.regions))
    surviving = size_year(rates, empty, 0 * stock.fishing[0], one)[0][-1, 0].sum()
    by_region = {
        "ssb": stock.numbers[:, step] @ output,
        "recruitment": surviving * stock.recruits,
        "f": stock.fishing.max(axis=2) @ rates.places,
    }
    return SizeEstimate(
        converged=solution.converged,
        reason=solution.reason,
        **{name: values.sum(axis=1) for name, values in by_region.items()},
        by_region=by_region if len(data.regions) > 1 else {},
        details=solution.details,
        data=data,
        solution=solution,
        sizes=stock,
        rates=rates,
        landed_weight=biology.weight * stock.landed[-1],
        spawning_output=output,
        spawning_step=step,
    )
