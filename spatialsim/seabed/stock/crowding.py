"""The long run of a species that dies faster, or grows more slowly, where it is crowded."""

import pickle
from collections.abc import Callable

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.equilibrium import settled_numbers
from spatialsim.biology.sized.rates import CrowdingRate, SizeRates
from spatialsim.biology.sized.step import take_step
from spatialsim.biology.sized.variation import RateVariation
from spatialsim.scenario.seabed.species import DensityDependence
from spatialsim.streams import autoregress

MOST_ROUNDS = 300
TOLERANCE = 1e-8
NONE_PER_M2 = 1e-30
STRENGTHS = 0.003, 300  # the span of added mortality and slowing in which clumping is worked out
LEVELS = 11
FINE_LEVELS = 120
PLACES = 600
YEARS = 50
MOST_KEPT = 256

# A scenario with drawn values builds its species again for each replicate.
_simulated: dict[bytes, Array] = {}


class Crowding:
    def __init__(self, keys: DensityDependence, edges: Array, padding: int, steps: int) -> None:
        below = ((keys.below_mm or np.inf) - edges[:-1]) / np.diff(edges)
        affected = np.pad(np.clip(below, 0, 1), (0, padding))
        self.rate = CrowdingRate(
            added_per_year=keys.added_per_year,
            at_per_m2=keys.at_per_m2,
            power=keys.power,
            affected=affected,
            counted=affected if keys.density_of != "all" else np.ones(len(affected)),
            growth_slowing=keys.growth_slowing,
        )
        self._steps = steps
        self._log_recruits = np.zeros(1)
        self._clumping = np.ones(1)

    def on_own_sizes(self, sizes: int) -> CrowdingRate:
        """The rate of crowding, without the padding for other species."""
        rate = self.rate
        return rate._replace(affected=rate.affected[:sizes], counted=rate.counted[:sizes])

    def survival(self, density: Array) -> Array:
        """Through one step [..., size, place], at counted numbers per m² [..., place]."""
        return np.asarray(self.rate.survival(density, self._steps).swapaxes(-1, -2))

    def clumping(self, recruits: Array) -> Array:
        """How much more crowded animals are than their mean density says, at these recruits per m²
        and year, since most are born in the strong years."""
        logs = np.log(recruits + NONE_PER_M2)
        return np.asarray(np.interp(logs, self._log_recruits, self._clumping))

    def settle(self, per_recruit: Callable[[Array], Array], recruits: Array, guess: Array) -> Array:
        """The densities [step, place], as the animals feel them, that give themselves back.

        per_recruit: numbers [step, size, place], given those densities.
        """
        felt_recruits = recruits * self.clumping(recruits)
        density = guess
        damping = 2 / (2 + self.rate.power)
        for number in range(MOST_ROUNDS):
            found = felt_recruits * (self.rate.counted @ per_recruit(density))
            if np.abs(found - density).max(initial=0) <= TOLERANCE * found.max(initial=0):
                break
            is_first = number == 0 and not guess.any()
            density = found if is_first else found**damping * density ** (1 - damping)
            density = np.maximum(density, NONE_PER_M2)
        return np.asarray(density)

    def allow_for(self, field: RateVariation, rates: SizeRates, output: Array, ages: int) -> None:
        """Set the clumping at which steady recruits give the mean unfished SSB of varying ones.

        rates: without crowding. output: [step, size], the kg of spawners in each animal.
        """

        def per_recruit(density: Array) -> Array:
            return settled_numbers(rates, self.survival(density), self.rate.pace(density))

        uncrowded = per_recruit(np.zeros((self._steps, 1)))
        counted = (self.rate.counted @ uncrowded).mean()
        rate = self.rate
        if not (field.log_sd and counted):
            self._log_recruits = np.zeros(1)
            self._clumping = np.ones(1)
            return
        strength = rate.added_per_year + rate.growth_slowing
        ends = rate.at_per_m2 * (np.array(STRENGTHS) / strength) ** (1 / rate.power)
        levels = np.geomspace(ends[0], ends[1], LEVELS) / counted
        steady = np.geomspace(levels[0] / 10, levels[-1] * 1000, FINE_LEVELS)
        density = self.settle(per_recruit, steady, np.zeros((self._steps, FINE_LEVELS)))
        spawners = np.tensordot(output, per_recruit(density), 2)
        lost = -np.log(spawners / np.tensordot(output, uncrowded, 2) + NONE_PER_M2)
        key = pickle.dumps((field, rates, rate, output, ages))  # only ever compared
        if (varying := _simulated.get(key)) is None:
            varying = self._share_left(field, rates, output, levels, burn_in=2 * ages)
            if len(_simulated) < MOST_KEPT:
                _simulated[key] = varying
        alike = np.interp(
            -np.log(varying + NONE_PER_M2), np.maximum.accumulate(lost), np.log(steady)
        )
        self._log_recruits = np.log(levels)
        self._clumping = np.exp(alike) / levels

    def _share_left(
        self, field: RateVariation, rates: SizeRates, output: Array, levels: Array, burn_in: int
    ) -> Array:
        """Mean SSB over what it would be with no crowding [level], in many separate places."""
        random = np.random.default_rng(1)
        state = None
        recruits = np.append(0, levels)[:, None]  # the first is never crowded
        per_recruit = rates._replace(crowding=self.rate._replace(per_animal=recruits))
        numbers = np.zeros((len(recruits), PLACES, output.shape[1]))
        spawners = np.zeros(len(recruits))
        for time in range((burn_in + YEARS) * self._steps):
            year, now = divmod(time, self._steps)
            if now == 0 or field.each_step:
                state = autoregress(state, random.standard_normal(PLACES), field.time_correlation)
            assert state is not None
            multiplier = field.multiplier(state)
            multiplier = multiplier / multiplier.mean()  # which takes out most of the noise
            if year >= burn_in and output[now].any():
                spawners += (numbers @ output[now]).sum(axis=1)
            numbers = take_step(per_recruit, now, numbers, escape=1, recruits=multiplier)
        return ratio(spawners[1:], spawners[0], 1)
