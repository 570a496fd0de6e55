"""The age model as a chain of latent states."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatialsim.arrays import AnyArray, namespace
from spatialsim.assessment.age import dynamics, hessian, observations
from spatialsim.assessment.age.dynamics import AgeModelState
from spatialsim.assessment.age.form import AgeModelForm, Inputs
from spatialsim.assessment.age.rates import covariate_values, split_effects
from spatialsim.assessment.engine import densities
from spatialsim.compiled.compiler import jax


class LikelihoodTerms(NamedTuple):
    """The terms of the joint nll, without constants. `totals` and `compositions` are those of
    `series_parts`. `processes` are the numbers' [year, g, r, a], and then each effect's."""

    totals: AnyArray
    compositions: dict[str, AnyArray]
    processes: list[AnyArray]
    covariates: list[AnyArray]
    tags: AnyArray | None
    penalties: AnyArray


@dataclass(frozen=True)
class AgeModel:
    form: AgeModelForm

    @property
    def known(self) -> int:
        # The closed form has each year's numbers come from those of the year before.
        is_closed_form = self.form.all_ages and self.form.recruit_age == 1
        return self.form.number_states if is_closed_form else 0

    @property
    def reach(self) -> int:
        form = self.form
        if not form.all_ages:  # a year's recruits are in the plus group for ever
            return form.years - 1
        # Recruitment feels its covariate in the same year, and survival in the year before.
        lag = max([0, *(link.lag - (link.process == "recruitment") for link in form.influences)])
        tags = form.tag_years - 1 + lag if form.effects else 0
        return min(max(max(form.recruit_age, 1) + form.by_year + lag, tags), form.years - 1)

    def known_hessian(self, parameters: AnyArray, states: AnyArray, inputs: Inputs) -> AnyArray:
        state = dynamics.stock(self.form, parameters, states, inputs)
        inputs = observations.with_estimated_errors(state.values, inputs)
        return hessian.number_band(self.form, state, inputs)

    def joint(self, parameters: AnyArray, states: AnyArray, inputs: Inputs) -> AnyArray:
        parts = self.parts(parameters, states, inputs)
        return inputs.constant + sum(part.sum() for part in jax.tree.leaves(parts))

    def parts(self, parameters: AnyArray, states: AnyArray, inputs: Inputs) -> LikelihoodTerms:
        form = self.form
        xp = namespace(parameters, states, inputs.covariate_sd)
        state = dynamics.stock(form, parameters, states, inputs)
        inputs = observations.with_estimated_errors(state.values, inputs)
        at_age = observations.predicted_at_age(form, state)
        series = observations.series_parts(form, at_age, state.values, inputs)
        processes = [
            counted * densities.normal(scores, log_sd)
            for scores, log_sd, counted in dynamics.innovations(form, state, inputs)
        ]
        covariates = []
        for n, true in enumerate(
            covariate_values(form, state.values, split_effects(form, state.states))
        ):
            scores = (inputs.covariate[:, n] - true) / inputs.covariate_sd[:, n]
            log_sd = xp.log(inputs.covariate_sd[:, n] * inputs.covariate_scale[n])
            covariates.append(inputs.has_covariate[:, n] * densities.normal(scores, log_sd))
        tags = observations.tag_nll(form, state, inputs) if inputs.tags else None
        return LikelihoodTerms(*series, processes, covariates, tags, self._penalties(state, inputs))

    def _penalties(self, state: AgeModelState, inputs: Inputs) -> AnyArray:
        values = state.values
        penalty = np.float64(0)
        xp = namespace(state.numbers)
        if "movement" in values:
            penalty += (
                inputs.movement_precision * (values["movement"] - inputs.movement_start) ** 2
            ).sum() / 2
        if inputs.first_year_precision is not None:
            mortality = state.drivers.rates.natural_mortality[0].mean(axis=(0, 1))
            unfished = values["alpha"][:, None] - xp.cumsum(densities.shifted(mortality))
            totals = xp.einsum(
                "gra,grs->sa",
                state.numbers[0],
                np.eye(len(unfished))[self.form.geography.cell_stocks],
            )
            penalty += inputs.first_year_precision * ((xp.log(totals) - unfished) ** 2).sum() / 2
        return penalty
