"""A fitted age model as an estimate: its stock, and its outlook for projections."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from spatialsim.arrays import AnyArray, Array, namespace
from spatialsim.assessment.age import dynamics
from spatialsim.assessment.age.dynamics import AgeModelState
from spatialsim.assessment.age.form import AgeModelForm, Inputs
from spatialsim.assessment.age.observations import with_estimated_errors
from spatialsim.assessment.age.pearson import pearson_table
from spatialsim.assessment.age.rates import drivers, split_effects
from spatialsim.assessment.age.structure import Structure
from spatialsim.assessment.age.within_ages import SizesWithinAges
from spatialsim.assessment.engine.densities import ar1_weights
from spatialsim.assessment.engine.estimate import SolvedEstimate
from spatialsim.assessment.engine.parameters import CORRELATION
from spatialsim.assessment.engine.solution import Solution
from spatialsim.biology import seasons
from spatialsim.biology.seasons import YearRates
from spatialsim.biology.stock import AgeStock, ExpectedDeviations


@dataclass(eq=False, kw_only=True)
class AgeEstimate(SolvedEstimate):
    """An estimate that keeps what diagnostics and the next fit need."""

    projects_landings: ClassVar[bool] = True

    structure: Structure
    form: AgeModelForm
    inputs: Inputs
    state: AgeModelState
    notes: list[str]

    def last_year_at(self, vector: Array, states: Array) -> dict[str, float]:
        state = dynamics.stock(self.form, vector, states, self.inputs)
        last = len(self.structure.data.years) - 1
        return {
            "ssb": state.ssb[last].sum(),
            "f": seasons.full_fishing_mortality(state.drivers.rates.fishing_mortality[last]),
            "recruitment": dynamics.recruits_in(self.form, state.numbers[last]).sum(),
        }

    def residuals(self) -> pd.DataFrame:
        table = pearson_table(self.structure, self.form, self.state, self.inputs)
        return table.assign(is_total=table["age"].isna())


def age_stock(
    structure: Structure,
    form: AgeModelForm,
    state: AgeModelState,
    inputs: Inputs,
    shocks: AnyArray = None,
    covariates: Array | None = None,
) -> AgeStock:
    """The stock in the years of the data. `shocks` [years ahead, state] are standard normal
    innovations for the future, through which projections get their standard errors. `covariates`
    [years ahead, covariate] are their standardised values there, or NaN where they are not
    given."""
    years = len(structure.data.years)
    xp = namespace(state.numbers)
    rates = YearRates(*(None if rate is None else rate[:years] for rate in state.drivers.rates))
    rates = rates._replace(catch_weight=inputs.landed_weight[:years, None])
    last = rates._replace(recruit_shares=rates.recruit_shares[-1])
    survivors = seasons.carry(state.numbers[years - 1], state.fates.survival[years - 1])
    return AgeStock(
        geography=form.geography,
        years=structure.data.years,
        rates=rates,
        recruits=dynamics.recruits_in(form, state.numbers[:years]),
        ssb=state.ssb[:years].sum(axis=-1),
        last_numbers=dynamics.scattered(form, last, state.numbers[years - 1]),
        survivors=seasons.grow_older(survivors),
        curve=form.curve,
        recruit_age=form.recruit_age,
        alpha=xp.exp(state.values["alpha"]),
        beta=dynamics.beta_of(state.values),
        outlook=_Future(
            form, state, inputs, years, structure.options.project_effects, shocks, covariates
        ).outlook,
    )


def _coloured(scores: AnyArray, correlation: AnyArray, follows: AnyArray) -> AnyArray:
    """Innovations made into an AR(1) series along the last axis."""
    xp = namespace(scores, correlation)
    fresh, carried = (
        xp.broadcast_to(part, scores.shape) for part in ar1_weights(correlation, follows)
    )
    values = [0 * scores[..., 0]]
    for n in range(scores.shape[-1]):
        values.append((scores[..., n] + carried[..., n] * values[-1]) / fresh[..., n])
    return xp.stack(values[1:], axis=-1)


class _Future:
    """Deviations and effects after the data: each decays at its correlation by year."""

    def __init__(
        self,
        form: AgeModelForm,
        state: AgeModelState,
        inputs: Inputs,
        years: int,
        continues: bool,
        shocks: AnyArray,
        covariates: Array | None,
    ) -> None:
        self._covariates = covariates
        self._form = form
        self._state = state
        self._inputs = inputs
        self._years = years
        self._continues = continues
        self._shocks = shocks
        self._xp = namespace(state.numbers)
        self._deviations = cache(self._deviations)  # type: ignore[method-assign]
        self._effects = cache(self._effects)  # type: ignore[method-assign]

    def _deviations(self, ahead: int) -> AnyArray:
        form = self._form
        spread = self._state.spread
        if ahead == 0:
            return self._state.deviations[self._years - 1]
        deviations = spread.by_year * self._deviations(ahead - 1)
        if self._shocks is None:
            return deviations
        scores = self._shocks[ahead - 1, : form.number_states]
        scores = (
            scores.reshape(form.cells) if form.all_ages else dynamics.in_recruit_cells(form, scores)
        )
        return deviations + spread.sd * _coloured(
            scores, spread.by_age, dynamics.follows_by_age(form, self._inputs)
        )

    def _effects(self, ahead: int) -> AnyArray:
        """A row of states; only its effects have meaning."""
        form = self._form
        values = self._state.values
        if ahead <= 0:
            return self._state.states[max(self._years - 1 + ahead, 0)]
        before = self._effects(ahead - 1)[None]
        shocks = 0 * before if self._shocks is None else self._shocks[ahead - 1 : ahead]
        parts = [before[:, : form.number_states]]
        for n, (last, scores) in enumerate(
            zip(split_effects(form, before), split_effects(form, shocks), strict=True)
        ):
            by_year, by_age = (
                CORRELATION.natural(values.get(f"{axis}_correlation {n}", 0.0))
                for axis in ("year", "age")
            )
            shock = _coloured(
                scores * self._xp.exp(values[f"sd {n}"]), by_age, np.arange(last.shape[1]) > 0
            )
            effect = form.effects[n]
            parts.append((1.0 if effect.walks else by_year) * last + shock)
            if effect.process == "covariate" and self._covariates is not None:
                given = self._covariates[ahead - 1, effect.unit]
                if not np.isnan(given):
                    parts[-1] = given - values["covariate_mean"][effect.unit] + 0 * last
        return self._xp.concatenate(parts, axis=1)[0]

    def outlook(self, ahead: int) -> ExpectedDeviations:
        form = self._form
        xp = self._xp
        if not self._continues:
            return ExpectedDeviations()
        deviations = self._deviations(ahead) + self._state.spread.mean(form)
        deviations = deviations * self._state.deviates[self._years - 1]
        recruits = dynamics.recruits_in(form, deviations)
        numbers = xp.exp(deviations * (np.arange(form.ages) > 0))
        varying = {effect.process for effect in form.effects} | {
            link.process for link in form.influences
        }
        if not varying & {"recruitment", "natural-mortality", "movement"}:
            return ExpectedDeviations(numbers, xp.exp(recruits))

        # The model's own rates, for a few years that end with the one wanted.
        span = max((link.lag for link in form.influences), default=0) + 1
        last = np.full(span, self._years - 1)
        yearly = ("natural_mortality", "spawning_output", "fished", "block_of", "total_weight")
        inputs: Any = self._inputs._replace(
            **{name: getattr(self._inputs, name)[last] for name in yearly}, pulses=None
        )
        values = self._state.values | {"f": self._state.values["f"][last]}
        states = xp.stack([self._effects(ahead - back) for back in reversed(range(span))])
        found = drivers(replace(form, years=span), values, states, inputs)
        names = ["natural_mortality"] if "natural-mortality" in varying else []
        names += ["movement", "movement_rates"] if "movement" in varying else []
        rates = tuple(
            (name, getattr(found.rates, name)[-1])
            for name in names
            if getattr(found.rates, name) is not None
        )
        return ExpectedDeviations(
            numbers, xp.exp(recruits + found.log_alpha[-1] - values["alpha"]), rates
        )


def estimate(
    structure: Structure, form: AgeModelForm, inputs: Inputs, solution: Solution, notes: list[str]
) -> AgeEstimate:
    with np.errstate(all="ignore"):  # a failed fit may have overflowed
        state = dynamics.stock(form, solution.vector, solution.point.states, inputs)
        inputs = with_estimated_errors(state.values, inputs)
        stock = age_stock(structure, form, state, inputs)
        years = len(structure.data.years)
        if structure.data.size_biology and structure.data.ground:
            stock = replace(stock, as_sizes_respond=SizesWithinAges(structure.data, stock))
        by_region = {
            "ssb": state.ssb[:years].sum(axis=1),
            "recruitment": np.einsum("ys,ysr->yr", stock.recruits, stock.rates.recruit_shares),
            "f": np.einsum(
                "yfa,fr->yra", stock.rates.fishing_mortality, form.geography.fleet_places
            ).max(axis=2),
        }
        if "movement" in state.values:
            by_region["staying"] = seasons.staying(form.geography, stock.rates)
        spreads = {
            name: float(scale.natural(value))
            for name, scale, value in zip(
                solution.objective.parameters.names,
                solution.objective.parameters.scales,
                solution.vector,
                strict=True,
            )
            if name.startswith(("mean_recruitment", "recruitment_sd", "numbers_sd"))
        }
    return AgeEstimate(
        converged=solution.converged,
        reason=solution.reason,
        ssb=stock.ssb.sum(axis=1),
        f=stock.full_f,
        recruitment=stock.recruits.sum(axis=1),
        by_region=by_region,
        details=solution.details | spreads,
        stock=stock,
        data=structure.data,
        structure=structure,
        form=form,
        inputs=inputs,
        solution=solution,
        state=state,
        notes=notes,
    )
