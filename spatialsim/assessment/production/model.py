"""The production model as a chain. Its state is the log of biomass over the carrying capacity."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spatialsim.arrays import AnyArray, ratio
from spatialsim.assessment.engine import densities
from spatialsim.assessment.engine import parameters as scales
from spatialsim.assessment.engine.parameters import Parameters, Shapes, names_over, unpack
from spatialsim.assessment.engine.series import (
    ObservedSeries,
    carry_f_forward,
    fished,
    labelled,
    padded,
)
from spatialsim.assessment.production.options import ProductionOptions
from spatialsim.biology.production import mean_over_year, production_rate
from spatialsim.compiled.compiler import jnp
from spatialsim.data.fishery.records import FisheryData
from spatialsim.errors import InputError

STARTING_F = 0.2
# Past these, the data have not settled the stock's size or its productivity.
R_RANGE = 0.01, 4.0
CAPACITY_IN_CATCHES = 0.1, 1000.0  # times the largest yearly catch


class ProductionInputs(NamedTuple):
    """The production model's data and priors. active: [year, 1]. fished: [year, fleet]. timing:
    [survey]. The priors are a median and a log sd."""

    active: AnyArray
    fished: AnyArray
    timing: AnyArray
    observed: dict[str, AnyArray]
    first_prior: AnyArray
    r_prior: AnyArray


@dataclass(frozen=True)
class ProductionModel:
    shapes: Shapes
    shape: float
    reach: int = 1
    known: int = 0

    def known_hessian(self, parameters: AnyArray, states: AnyArray, inputs: Any) -> AnyArray:
        return np.zeros((len(states), 0))

    def joint(self, parameters: AnyArray, states: AnyArray, inputs: ProductionInputs) -> AnyArray:
        parts = self.parts(parameters, states, inputs)
        totals = densities.totals(parts["predicted"], inputs.observed)
        return totals + parts["processes"]["biomass"].sum() + parts["penalties"]

    def parts(
        self, parameters: AnyArray, states: AnyArray, inputs: ProductionInputs
    ) -> dict[str, Any]:
        """The predicted totals [year, series], and the other terms of the joint nll."""
        values = unpack(self.shapes, parameters)
        f = jnp.exp(values["f"]) * inputs.fished
        states = states * inputs.active
        growth = production_rate(jnp.exp(states), jnp.exp(values["r"]), self.shape)
        growth -= f.sum(axis=1, keepdims=True)
        biomass = jnp.exp(values["capacity"] + states)
        indices = jnp.exp(values["catchability"] + growth * inputs.timing)
        predicted = biomass * jnp.concatenate([f * mean_over_year(growth), indices], axis=1)

        def prior(value: AnyArray, median: AnyArray, sd: AnyArray) -> AnyArray:
            return densities.normal((value - jnp.log(median)) / sd, jnp.log(sd))

        deviations = states[1:] - (states + growth)[:-1]
        process = densities.normal(deviations * jnp.exp(-values["sd"]), values["sd"])
        penalties = prior(states[0, 0], *inputs.first_prior)
        if inputs.r_prior is not None:
            penalties += prior(values["r"], *inputs.r_prior)
        processes = {"biomass": inputs.active[1:] * process}
        return {"predicted": predicted, "processes": processes, "penalties": penalties}


def set_up(
    options: ProductionOptions, data: FisheryData, years: int
) -> tuple[ProductionModel, ProductionInputs, Parameters, list[str]]:
    series = labelled(data)
    fleets = len(data.fleets)
    table = Parameters()
    if len(data.regions) > 1:
        raise InputError('method: this model has one region; use any structure but "spatial"')
    if not (data.fleets and data.surveys):
        raise InputError("method: needs a fleet and an index; add a survey, or set data.index")
    for label, s in series.items():
        if s.units != "biomass":
            raise InputError(
                f'method: {label} is in numbers; give it units = "biomass", or drop it'
            )
    count = len(series)
    observed = ObservedSeries(
        list(series.values()),
        list(series),
        [None] * count,
        ["multinomial"] * count,
        np.ones((len(data.years), count, 1), bool),
    )
    seen = observed.arrays(years)
    inputs = ProductionInputs(
        active=padded(np.ones((len(data.years), 1)), years, 0),
        fished=padded(fished(data), years, 0),
        timing=np.array([survey.timing for survey in data.surveys]),
        observed=seen,
        first_prior=np.array([options.first_depletion, options.first_depletion_log_sd]),
        r_prior=options.r_prior and np.array(options.r_prior),
    )
    totals = np.exp(seen["log_total"]) * seen["has_total"]
    means = ratio(totals.sum(axis=0), seen["has_total"].sum(axis=0), 0)
    biomass = max(means[:fleets].sum(), 1e-9) / STARTING_F
    largest_catch = max(totals[:, :fleets].sum(axis=1).max(), 1e-9)
    capacity = scales.log_between(*(largest_catch * times for times in CAPACITY_IN_CATCHES))
    table.add("capacity", "carrying_capacity", capacity, 1.5 * biomass)
    table.add("r", "r", scales.log_between(*R_RANGE), (options.r_prior or (3 * STARTING_F,))[0])
    table.add("sd", "process_sd", scales.SD, 0.2)
    names = names_over("f", [s.name for s in data.fleets], data.years[0] + np.arange(years)).T
    f = np.where(seen["has_total"], totals, means + 1e-6 * biomass)[:, :fleets] / biomass
    table.add("f", np.where(inputs.fished, names, ""), scales.RATE, np.minimum(f, 1))
    names = names_over("catchability", [s.name for s in data.surveys])
    unseen = means[fleets:] == 0
    table.add("catchability", names, scales.LOG, means[fleets:] / biomass + unseen, unseen)
    table.control(options.start, options.fixed, options.shared)
    notes = observed.notes + carry_f_forward(data, table, options.f_without_catch)
    table.set_priors(options.prior_sd)
    return ProductionModel(table.shapes, options.shape), inputs, table, notes
