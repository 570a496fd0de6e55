"""Fitting the age model, from a neutral start or from an earlier fit."""

from dataclasses import replace

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.assessment.age import fitted, start
from spatialsim.assessment.age.fitted import AgeEstimate
from spatialsim.assessment.age.inputs import build_inputs
from spatialsim.assessment.age.model import AgeModel
from spatialsim.assessment.age.options import AgeOptions
from spatialsim.assessment.age.structure import Structure
from spatialsim.assessment.engine.laplace import Laplace
from spatialsim.assessment.engine.series import carry_f_forward
from spatialsim.assessment.engine.solution import solve
from spatialsim.biology import seasons
from spatialsim.data.fishery.records import FisheryData


class Problem:
    """The model set up for some data, padded to `years`, with its starting values."""

    def __init__(self, options: AgeOptions, data: FisheryData, years: int = 0) -> None:
        self.structure = Structure(options, data, max(years, len(data.years)))
        self.inputs, self.notes = build_inputs(self.structure)
        self.parameters = table = start.declare(self.structure, self.inputs, self.notes)
        self.form = replace(self.structure.form, shapes=table.shapes)
        table.control(options.start, options.fixed, [])  # so that the scaling sees them
        self.states = start.scale_to_data(self.form, table, self.inputs)
        if self.form.penalised:
            table.values[table.block("states")] = self.states
        table.control(options.start, options.fixed, options.shared)
        self.notes += carry_f_forward(data, table, options.f_without_catch)
        table.set_priors(options.prior_sd)

    def start_from(self, previous: AgeEstimate) -> None:
        """New years follow the last year's cohorts, and take an F in step with their catch."""
        table = self.parameters
        data = self.structure.data
        before = previous.structure.data.years
        old = previous.state
        if previous.form.width != self.form.width or previous.form.cells != self.form.cells:
            return
        source = np.clip(data.years[0] + np.arange(self.form.years) - before[0], 0, len(before) - 1)
        states = old.states[np.maximum(source, 1)]
        last = len(before) - 1
        if self.form.all_ages:
            numbers = old.numbers[last]
            recruits = old.numbers[: last + 1].mean(axis=0) * (np.arange(self.form.ages) == 0)
            for year in np.flatnonzero(data.years > before[last]):
                survivors = seasons.carry(numbers, old.fates.survival[last])
                numbers = recruits + seasons.grow_older(survivors)
                states[year, : numbers.size] = np.log(np.maximum(numbers, 1e-9)).ravel()
        self.states = states * self.inputs.varying
        named = previous.solution.named
        log_catch = self.inputs.log_total
        old_catch = previous.inputs.log_total[source]
        both = (self.inputs.has_total * previous.inputs.has_total[source])[
            :, : self.form.fleets
        ] > 0
        f = old.values["f"][source] + np.minimum(log_catch - old_catch, 1)[:, : self.form.fleets]
        carried = [(table.block("f")[both], f[both])]
        if self.form.penalised:
            carried.append((table.block("states"), self.states))
        if source[0] > 0:  # the window has moved on, so the first numbers grow as the stock did
            change = np.log(np.maximum(ratio(old.numbers[source[0]], old.numbers[0], 1), 1e-9))
            if self.form.first_year != "free":
                geography = self.form.geography
                cell_in_stock = np.eye(geography.stocks)[geography.cell_stocks]
                change = np.einsum(
                    "gra,grs->sa", change, cell_in_stock / cell_in_stock.sum(axis=(0, 1))
                )
            if self.form.first_year == "equilibrium":
                change = change.mean(axis=1, keepdims=True)
            carried.append((table.block("first_numbers"), old.values["first_numbers"] + change))
        for entries, values in carried:
            named |= {table.names[n]: v for n, v in zip(entries.flat, values.flat, strict=True)}
        table.carry_over(named)

    def objective(self) -> Laplace:
        return Laplace(AgeModel(self.form), self.inputs, self.parameters)

    @property
    def latent(self) -> Array:
        """The states as the engine holds them: none, if they are fixed effects."""
        return self.states[:, : self.inputs.active.shape[1]]

    def solve(self, hessian: bool, previous: AgeEstimate | None = None) -> AgeEstimate:
        objective = self.objective()
        if previous:
            previous.solution.hand_on(objective)
        solution = solve(objective, self.latent, hessian, self.parameters.block("dispersion"))
        return fitted.estimate(self.structure, self.form, self.inputs, solution, self.notes)


def fit(
    options: AgeOptions, data: FisheryData, previous: AgeEstimate | None = None, years: int = 0
) -> AgeEstimate:
    """A fit that fails from the previous estimates is tried again from a neutral start."""
    strict = options.convergence == "strict"
    if previous is not None:
        problem = Problem(options, data, years)
        problem.start_from(previous)
        if (result := problem.solve(strict, previous)).converged:
            return result
    return Problem(options, data, years).solve(strict)
