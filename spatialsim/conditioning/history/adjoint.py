"""Slopes carried backwards through a year of `Dynamics`, by the chain rule.

It costs about one more run, however many parameters there are. The tests hold it to differences.
"""

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.rates import GrowthByBand, SizeRates
from spatialsim.biology.sized.step import grow, grow_at
from spatialsim.conditioning.history.dynamics import Dynamics, Parameters, Year, weighed

NUDGE = 2e-3  # in the log of growth's multiplier


class Backwards:
    """Give it the years from the last to the first. `slopes` then has those in the parameters
    [patch, draw, parameter] that drive the stock."""

    def __init__(self, dynamics: Dynamics, parameters: Array) -> None:
        self.slopes = np.zeros_like(parameters)
        self._dynamics, self._logs = dynamics, dynamics.split(parameters)
        self._found: Parameters = dynamics.split(self.slopes)
        logs = self._logs.growth[..., 0]
        self._growth = dynamics.growth_at(logs)
        faster = dynamics.growth_matrices(logs + NUDGE) - dynamics.growth_matrices(logs - NUDGE)
        self._back, self._back_faster = (
            GrowthByBand(np.ascontiguousarray(matrices.swapaxes(-1, -2)), dynamics.band).merged()
            for matrices in (self._growth.matrices, faster / (2 * NUDGE))
        )
        self._in_numbers = np.zeros((*parameters.shape[:2], len(dynamics.weight)), parameters.dtype)

    def through(self, year: int, fished: Year, surveyed: list[tuple[int, Array]]) -> None:
        """surveyed: each survey's step, and slopes in the numbers it meets [patch, draw, size]."""
        dynamics, logs, found = self._dynamics, self._logs, self._found
        rates = dynamics.rates(self._growth, logs.mortality[..., year])
        in_f = np.zeros_like(fished.f)
        for step in reversed(range(len(fished.harvests))):
            in_f += self._through_step(year, step, fished, rates)
            for survey_step, in_surveyed in surveyed:
                if step == survey_step:
                    self._in_numbers += in_surveyed

        # F = ln(1 + p × pressure) / p, and the pressure follows effort × density to the power p.
        power, kg_each = dynamics.power, dynamics.exploitable_kg(year)
        in_effort = in_f * (-np.expm1(-power * fished.f) / power if power else fished.f)
        found.effort[..., year] = in_effort
        density = weighed(dynamics.by_weight(fished.numbers[0], year, step=0), kg_each)
        in_density = (power * ratio(in_effort, density, 0))[..., None].astype(kg_each.dtype)
        self._in_numbers += dynamics.by_weight(in_density * kg_each, year, step=0)
        if year == 0:
            found.start[:] = np.exp(logs.start) * (self._in_numbers @ dynamics.cohorts.mT)

    def _through_step(self, year: int, step: int, fished: Year, rates: SizeRates) -> Array:
        """Moves `_in_numbers` to the step's start, and gives the slope in F."""
        dynamics, found, later = self._dynamics, self._found, self._in_numbers
        numbers, taken = fished.numbers[step], fished.harvests[step]
        settling = np.exp(self._logs.recruits[..., year])
        found.recruits[..., year] += settling * weighed(later, dynamics.settlement[step])

        survival = rates.survival if taken is None else rates.survival * taken.escape
        pace = None
        if crowding := rates.crowding:
            density = crowding.density(numbers)
            spared = crowding.survival(density, len(fished.harvests))
            survival, pace = survival * spared, crowding.pace(density)
        if len(dynamics.growth_table):
            in_growth = _dot(grow(later, self._back_faster), numbers * survival)
            found.growth[..., 0] += in_growth if pace is None else pace * in_growth
        in_survivors = grow_at(pace, later, self._back)
        earlier = in_survivors * survival
        in_log_survival = earlier * numbers
        hazard = dynamics.natural_mortality / len(fished.harvests)
        multiplier = np.exp(self._logs.mortality[..., year])
        found.mortality[..., year] -= multiplier * weighed(in_log_survival, hazard)
        if crowding:
            in_log_density = crowding.power * _dot(in_log_survival, np.log(spared + 1e-30))
            if pace is not None:  # whose log falls by 1 − pace for each unit of power × ln density
                in_log_pace = _dot(in_survivors - later, numbers * survival)
                in_log_density -= crowding.power * (1 - pace) * in_log_pace
            earlier += ratio(in_log_density, density, 0)[..., None] * crowding.counted

        self._in_numbers = earlier
        if taken is None:
            return np.zeros_like(fished.f)
        in_f = -weighed(in_log_survival, dynamics.killed[year, step])
        return np.asarray(in_f * dynamics.is_open[year, step, :, None])


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("pds,pds->pd", first, second))
