"""The size model as a chain. Its states are each year's log recruits, less their mean."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spatialsim.arrays import AnyArray
from spatialsim.assessment.engine import densities
from spatialsim.assessment.engine.parameters import Shapes, unpack
from spatialsim.assessment.size.year import FishedRegions, equilibrium_sizes, size_year
from spatialsim.biology.curves import logistic
from spatialsim.compiled.compiler import jax, jnp
from spatialsim.data.fishery.records import Handling
from spatialsim.scenario.section import Family


class SizeInputs(NamedTuple):
    """Series are the fleets and then the surveys; `observed` holds their arrays by year.

    active: [lead year and then year, region]. fished: [year, fleet]. lengths: [size], as shares of
    the largest. curve_of: [lead year and then year, series, curve].
    sampled: [survey, step, region], where and when.
    total_weight: [series, size]. seasons: [lead year and then year, fleet, step].
    is_blurred: [lead year and then year], where the sizes cannot show a year's own recruits.
    handling: its parts by series; a survey takes all that it selects, and CPUE what is landed.
    """

    active: AnyArray
    is_blurred: AnyArray
    rates: FishedRegions
    seasons: AnyArray
    handling: Handling
    fished: AnyArray
    lengths: AnyArray
    curve_of: AnyArray
    sampled: AnyArray
    total_weight: AnyArray
    observed: dict[str, AnyArray]
    constant: AnyArray


class SizeStock(NamedTuple):
    """The stock by size, for the years of the data. numbers: [year, step + 1, region, size].
    fishing: [year, fleet, size], and the share of its catch that is `landed`. recruits: [year,
    region], of the year before. at_size: [year, series, size]."""

    numbers: AnyArray
    fishing: AnyArray
    landed: AnyArray
    recruits: AnyArray
    at_size: AnyArray


@dataclass(frozen=True)
class SizeModel:
    shapes: Shapes
    lead_years: int
    years: int
    family: Family
    known: int = 0

    @property
    def reach(self) -> int:
        return self.lead_years + self.years - 1

    def stock(self, parameters: AnyArray, states: AnyArray, inputs: SizeInputs) -> SizeStock:
        values = unpack(self.shapes, parameters)
        rates = inputs.rates
        lead = self.lead_years
        fleets = inputs.fished.shape[1]
        curves = logistic(
            inputs.lengths, *(logistic(values[name])[:, None] for name in ("midpoint", "width"))
        )
        caught = inputs.curve_of @ (curves / curves[:, -1:])
        handling = inputs.handling
        killed = caught * handling.killed + handling.incidental[:, None]
        selectivity = killed / killed[..., -1:]
        landed = (caught * handling.landed / (killed + 1e-300))[lead:, :fleets]
        before = rates.places @ jnp.exp(values["first_f"]) / (rates.places @ rates.places.sum(0))
        f = jnp.concatenate([jnp.tile(before, (lead, 1)), jnp.exp(values["f"]) * inputs.fished])
        fishing = f[..., None] * selectivity[:, :fleets]
        mean = jnp.exp(values["mean_recruitment"])
        # Where only a sum of year classes is seen, lognormal ones have no single mode: any one of
        # them could be the large one. A lighter tail leaves just one.
        deviations = jnp.where(inputs.is_blurred[:, None] > 0, jnp.arcsinh(states), states)
        recruits = mean * jnp.exp(deviations * inputs.active)

        def year(numbers: AnyArray, drivers: Any) -> Any:
            season, fished, settling = drivers
            path, catch = size_year(rates._replace(season=season), numbers, fished, settling)
            return path[-1], (path, catch)

        first = equilibrium_sizes(rates, fishing[0]) * mean[:, None]
        _, years = jax.lax.scan(year, first, (inputs.seasons, fishing, recruits))
        numbers, catch = (part[lead:] for part in years)
        surveyed = jnp.einsum("itr,ytrk->yik", inputs.sampled, numbers[:, :-1])
        surveyed *= jnp.exp(values["catchability"])[:, None] * selectivity[lead:, fleets:]
        at_size = jnp.concatenate([catch, surveyed], axis=1)
        return SizeStock(
            numbers=numbers,
            fishing=fishing[lead:],
            landed=landed,
            recruits=recruits[lead - 1 : -1],
            at_size=at_size,
        )

    def known_hessian(self, parameters: AnyArray, states: AnyArray, inputs: Any) -> AnyArray:
        return np.zeros((len(states), 0))

    def joint(self, parameters: AnyArray, states: AnyArray, inputs: SizeInputs) -> AnyArray:
        parts = self.parts(parameters, states, inputs)
        totals = densities.totals(parts["predicted"], inputs.observed)
        process = parts["processes"]["recruitment"].sum()
        return inputs.constant + process + totals + parts["compositions"].sum()

    def parts(self, parameters: AnyArray, states: AnyArray, inputs: SizeInputs) -> dict[str, Any]:
        """What is predicted by year and series, and the other terms of the joint nll."""
        values = unpack(self.shapes, parameters)
        seen = inputs.observed
        at_size = self.stock(parameters, states, inputs).at_size
        log_sd = values["recruitment_sd"]
        process = inputs.active * densities.normal(states * jnp.exp(-log_sd), log_sd)
        samples = densities.composition(
            family=self.family,
            predicted=at_size + 1e-12,
            observed=seen["proportions"],
            used=seen["used"],
            size=seen["sample_size"],
            dispersion=jnp.exp(values["dispersion"]),
        )
        return {
            "predicted": (at_size * inputs.total_weight).sum(axis=-1),
            "at_size": at_size,
            "compositions": samples,
            "processes": {"recruitment": process},
        }
