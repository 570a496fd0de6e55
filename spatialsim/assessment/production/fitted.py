"""A fitted production model as an estimate, with its reference points and projections."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from spatialsim.arrays import Array
from spatialsim.assessment.engine.estimate import SolvedEstimate
from spatialsim.assessment.engine.parameters import unpack
from spatialsim.assessment.engine.restart import solve_again
from spatialsim.assessment.engine.solution import Solution
from spatialsim.assessment.production.model import ProductionModel, set_up
from spatialsim.assessment.production.options import ProductionOptions
from spatialsim.biology.production import equilibrium_depletion, mean_over_year, production_rate
from spatialsim.biology.projection import Projection
from spatialsim.biology.reference_points import HIGHEST_F, ReferencePoints, find_f
from spatialsim.biology.stock import recent_pattern
from spatialsim.contracts.estimates import Estimate
from spatialsim.data.fishery.records import FisheryData
from spatialsim.scenario.management.procedure import Reference


@dataclass(eq=False, kw_only=True)
class ProductionEstimate(SolvedEstimate):
    """A fitted production model. f_by_fleet: [year, fleet]."""

    ssb_is_spawning: ClassVar[bool] = False

    capacity: float
    r: float
    shape: float
    f_by_fleet: Array
    notes: list[str] = field(default_factory=list)

    def last_year_at(self, vector: Array, states: Array) -> dict[str, float]:
        assert self.data
        return estimate_at(self.data, self.solution, vector, states).last_year()

    def rescaled(self, factor: float) -> Self:
        """Multiply the stock by a factor. Projections start from the last biomass, so they
        follow."""
        return super().rescaled(factor)

    def _shares(self, years: int) -> Array:
        return np.asarray(recent_pattern(self.f_by_fleet[..., None], years)[:, 0])

    def _growth(self, biomass: float, f: float) -> float:
        return float(production_rate(biomass / self.capacity, self.r, self.shape) - f)

    def reference_points(self, reference: Reference | None = None) -> ReferencePoints:
        """The model has no recruits, so FX% is the F that holds biomass at X% of capacity."""
        keys = reference or Reference()
        assert self.data
        name = "FMSY"
        f = self.r / self.shape
        if keys.basis == "spr":
            name = f"F{keys.spr_percent:g}%"
            f = self._growth(keys.spr_percent / 100 * self.capacity, 0)
        biomass = self.capacity * equilibrium_depletion(f, self.r, self.shape)
        catch = f * biomass * self._shares(keys.average_years)
        years = self.data.years
        span = int(years[-keys.average_years :][0]), int(years[-1])
        return ReferencePoints(name, f, np.array([biomass]), catch, span)

    def project(
        self,
        f: Sequence[float | None],
        catch: Sequence[float | None] | None = None,
        average_years: int = 5,
    ) -> Projection:
        assert self.ssb is not None and self.f is not None
        biomass = self.ssb[-1]
        full_f = self.f[-1]
        rows = []

        def taken(f: float) -> float:
            return float(f * biomass * mean_over_year(self._growth(biomass, f)))

        def f_for(wanted: float) -> float:
            return find_f(lambda f: wanted - taken(f), HIGHEST_F)

        for ahead, given in enumerate(f):
            biomass *= np.exp(self._growth(biomass, full_f))
            full_f = f_for((catch or [])[ahead] or 0) if given is None else given
            rows.append((full_f, taken(full_f) * self._shares(average_years), [biomass], [np.nan]))
        return Projection(*map(np.array, zip(*rows, strict=True)))


def fit(
    options: ProductionOptions, data: FisheryData, previous: Estimate | None, years: int
) -> ProductionEstimate:
    model, inputs, table, notes = set_up(options, data, years)
    earlier = previous.solution if isinstance(previous, ProductionEstimate) else None
    solution = solve_again(model, inputs, table, -0.4 * inputs.active, options, earlier)
    return replace(estimate_at(data, solution, solution.vector, solution.point.states), notes=notes)


def estimate_at(
    data: FisheryData, solution: Solution, vector: Array, states: Array
) -> ProductionEstimate:
    """What a solution's model gives at these parameters and states."""
    model = solution.objective.chain
    inputs = solution.objective.inputs
    count = len(data.years)
    assert isinstance(model, ProductionModel)
    values = unpack(model.shapes, np.exp(vector))
    f = (values["f"] * np.asarray(inputs.fished))[:count]
    capacity = float(values["capacity"])
    r = float(values["r"])
    return ProductionEstimate(
        converged=solution.converged,
        reason=solution.reason,
        ssb=capacity * np.exp(states[:count, 0]),
        f=f.sum(axis=1),
        details=solution.details | {"carrying_capacity": capacity, "r": r},
        data=data,
        solution=solution,
        capacity=capacity,
        r=r,
        shape=model.shape,
        f_by_fleet=f,
    )
