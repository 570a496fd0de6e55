"""Derived quantities of the age model, with the standard errors of their logarithms."""

from collections.abc import Callable
from typing import Any

import numpy as np

from spatialsim.arrays import AnyArray, Array, namespace
from spatialsim.assessment.age import dynamics
from spatialsim.assessment.age.fitted import AgeEstimate, age_stock
from spatialsim.assessment.analysis.given_future import GivenFuture
from spatialsim.assessment.analysis.projected import Projected
from spatialsim.biology.projection import project
from spatialsim.biology.reference_points import Solve, solve_for_f
from spatialsim.biology.stock import AgeStock
from spatialsim.contracts.estimates import reference_points
from spatialsim.data.fishery.records import FisheryData
from spatialsim.scenario.management.procedure import Reference

NUDGE = 1e-5
FINE_NUDGE = 1e-7
MOST_NUDGED_STATES = 1500  # past this, compiling the derivatives is quicker than differences


def mean_f(stock: AgeStock, data: FisheryData) -> AnyArray:
    """Fbar: F summed over fleets, and averaged over the data's range of ages."""
    ages = data.hints.get("mean_f_ages", (1, data.age_count))
    return stock.rates.fishing_mortality.sum(axis=1)[:, ages[0] - 1 : ages[1]].mean(axis=1)


def _flat_logs(quantities: dict[str, AnyArray]) -> AnyArray:
    xp = namespace(*quantities.values())
    flat = xp.concatenate([xp.ravel(value) for value in quantities.values()])
    return xp.log(xp.where(flat > 0, flat, 1.0))


class DerivedQuantities:
    """`values` and, if the fit has a covariance, `log_errors`: arrays by name."""

    def __init__(self, fit: AgeEstimate, reference: Reference, projected: Projected) -> None:
        self._fit = fit
        self._reference = reference
        self._projected = projected
        self._given = GivenFuture(projected, fit.structure, fit.inputs, reference.average_years)
        self._roots: list[tuple[Array, Array]] = []
        self.values = self._quantities(fit.state, fit.inputs, self._recording)
        self.log_errors = {
            name: np.full(np.shape(value), np.nan) for name, value in self.values.items()
        }
        if fit.solution.covariance is not None:
            errors = np.sqrt(self._errors() ** 2 + self._future_variance())
            ends = np.cumsum([np.size(value) for value in self.values.values()])
            for (name, value), part in zip(
                self.values.items(), np.split(errors, ends[:-1]), strict=True
            ):
                self.log_errors[name] = np.where(value > 0, part.reshape(np.shape(value)), np.nan)

    def _errors(self) -> Array:
        solution = self._fit.solution
        inputs = self._fit.inputs
        if solution.objective.active.sum() > MOST_NUDGED_STATES:
            return solution.standard_errors(self._traced)

        def logs(vector: Array, states: Array) -> Array:
            state = dynamics.stock(self._fit.form, vector, states, inputs)
            return np.asarray(self._logs(state, inputs))

        local = self._past_older_fish(), self._year_of_each()
        return solution.standard_errors_by_differences(logs, nudge=FINE_NUDGE, local=local)

    def _past_older_fish(self) -> Array:
        """[year, state]: the numbers that have no bearing on reference points or projections."""
        form = self._fit.form
        is_past = np.zeros(self._fit.solution.point.states.shape, bool)
        if form.all_ages:
            is_older = np.arange(form.number_states) % form.ages > 0
            past_years = len(self._fit.structure.data.years) - 1 - max(form.recruit_age, 1)
            is_past[: max(past_years, 0), : form.number_states] = is_older
        return is_past

    def _year_of_each(self) -> Array:
        """[quantity]: the index of its year in the data, or −1 if it has none."""
        assert self._fit.stock
        yearly = self._yearly(self._fit.state, self._fit.stock)
        years = [
            np.indices(value.shape)[0].ravel() if name in yearly else np.full(np.size(value), -1)
            for name, value in self.values.items()
        ]
        return np.concatenate(years)

    def _yearly(self, state: dynamics.AgeModelState, stock: AgeStock) -> dict[str, AnyArray]:
        fit = self._fit
        data = self._fit.structure.data
        return {
            "ssb": stock.ssb.sum(axis=1),
            "f": stock.full_f,
            "mean_f": mean_f(stock, data),
            "recruitment": stock.recruits.sum(axis=1),
            "ssb_by_stock": stock.ssb,
            "recruitment_by_stock": stock.recruits,
            "f_by_fleet": stock.rates.fishing_mortality.max(axis=2),
            "numbers": dynamics.scattered(fit.form, stock.rates, state.numbers[: len(data.years)]),
        }

    def _quantities(
        self, state: dynamics.AgeModelState, inputs: Any, solve: Solve, shocks: AnyArray = None
    ) -> dict[str, AnyArray]:
        fit = self._fit
        keys = self._projected
        reference = self._reference
        given = self._given
        data = fit.structure.data
        stock = age_stock(fit.structure, fit.form, state, inputs, shocks, given.covariates)
        points = reference_points(stock, reference, data, solve=solve)
        f = keys.yearly_f(points, stock.full_f, reference.average_years)
        future = project(given.laid_over(stock), f, given.catches, reference.average_years, solve)
        by_region = {}
        if points.f_by_region is not None:
            by_region = {
                "f_reference_by_region": points.f_by_region,
                "ssb_reference_by_region": points.ssb_by_region,
                "catch_reference_by_region": points.catch_by_fleet @ stock.geography.fleet_places,
            }
        return (
            self._yearly(state, stock)
            | by_region
            | {
                "f_reference": points.f,
                "ssb_reference": points.ssb,
                "catch_reference": points.catch_by_fleet.sum(),
                "projected_f": future.f,
                "projected_ssb": future.ssb.sum(axis=1),
                "projected_catch": future.catch.sum(axis=1),
                "projected_catch_by_fleet": future.catch,
            }
        )

    def _recording(self, excess: Callable[[AnyArray], AnyArray], highest: AnyArray) -> AnyArray:
        """Solve for F, and keep the inverse of the slopes there. An F at a bound has none."""
        f = solve_for_f(excess, highest)
        is_inside = np.ravel((f > 0) & (f < highest))
        nudges = NUDGE * np.eye(np.size(f))
        slopes = [
            np.ravel(excess(f + by) - excess(f - by))[is_inside] / (2 * NUDGE)
            for by in nudges[is_inside].reshape(-1, *np.shape(f))
        ]
        inverse = np.zeros(nudges.shape)
        if slopes:
            inverse[np.ix_(is_inside, is_inside)] = np.linalg.pinv(np.transpose(slopes))
        self._roots.append((f, inverse))
        return f

    def _logs(
        self, state: dynamics.AgeModelState, inputs: Any, shocks: AnyArray = None
    ) -> AnyArray:
        """Each solved F is one Newton step from its known root, which has the right derivative."""
        roots = iter(self._roots)

        def replay(excess: Callable[[AnyArray], AnyArray], highest: AnyArray) -> AnyArray:
            f, inverse = next(roots)
            return f - (inverse @ excess(f) if np.ndim(f) else inverse[0, 0] * excess(f))

        return _flat_logs(self._quantities(state, inputs, replay, shocks))

    def _traced(self, vector: AnyArray, states: AnyArray, inputs: Any) -> AnyArray:
        return self._logs(dynamics.stock(self._fit.form, vector, states, inputs), inputs)

    def _future_variance(self) -> Array:
        """What the years to come add: the squared response to each of their innovations."""
        fit = self._fit
        shape = (self._projected.years, self._fit.form.width)
        centre = self._logs(fit.state, fit.inputs)
        variance = 0.0
        is_number = np.arange(fit.form.width) < fit.form.number_states
        will_vary = (fit.inputs.varying[1] > 0) | (is_number & fit.form.free_recruitment)
        for year, state in np.argwhere(np.broadcast_to(will_vary, shape)):
            shocks = np.zeros(shape)
            shocks[year, state] = NUDGE
            variance = (
                variance + ((self._logs(fit.state, fit.inputs, shocks) - centre) / NUDGE) ** 2
            )
        return np.asarray(variance)
