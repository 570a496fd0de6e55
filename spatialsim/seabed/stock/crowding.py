"""The long run of a species whose natural mortality rises with its density."""

from collections.abc import Callable

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.mortality import crowding_mortality
from spatialsim.biology.per_recruit import settled_numbers
from spatialsim.scenario.seabed import RandomField
from spatialsim.scenario.species import DensityDependence
from spatialsim.streams import autoregress, mean_one_lognormal

MOST_ROUNDS, TOLERANCE = 300, 1e-8
NONE_PER_M2 = 1e-30
MORTALITIES = 0.003, 300  # per year: the span over which clumping is worked out
LEVELS, FINE_LEVELS, PLACES, YEARS = 11, 120, 600, 50


class Crowding:
    """affected, counted: [size], the shares that suffer it, and that count in the density."""

    def __init__(self, keys: DensityDependence, edges: Array, padding: int, steps: int) -> None:
        self.keys, self._steps = keys, steps
        below = ((keys.below_mm or np.inf) - edges[:-1]) / np.diff(edges)
        self.affected = np.pad(np.clip(below, 0, 1), (0, padding))
        self.counted = self.affected if keys.density_of != "all" else np.ones(len(self.affected))
        self._log_recruits, self._clumping = np.zeros(1), np.ones(1)

    def mortality(self, density: Array) -> Array:
        """Per year [..., size, place], at counted numbers per m² [..., place]."""
        keys = self.keys
        added = crowding_mortality(density, keys.added_per_year, keys.at_per_m2, keys.power)
        return np.asarray(self.affected[:, None] * added[..., None, :])

    def survival(self, density: Array) -> Array:
        return np.exp(-self.mortality(density) / self._steps)

    def clumping(self, recruits: Array) -> Array:
        """How much more crowded animals are than their mean density says, at these recruits per m²
        and year, since most are born in the strong years."""
        logs = np.log(recruits + NONE_PER_M2)
        return np.asarray(np.interp(logs, self._log_recruits, self._clumping))

    def settle(self, per_recruit: Callable[[Array], Array], recruits: Array, guess: Array) -> Array:
        """The densities [step, place], as the animals feel them, that give themselves back.

        per_recruit: numbers [step, size, place], given the shares that survive crowding.
        """
        felt_recruits, density = recruits * self.clumping(recruits), guess
        damping = 2 / (2 + self.keys.power)
        for number in range(MOST_ROUNDS):
            found = felt_recruits * (self.counted @ per_recruit(self.survival(density)))
            if np.abs(found - density).max(initial=0) <= TOLERANCE * found.max(initial=0):
                break
            is_first = number == 0 and not guess.any()
            density = found if is_first else found**damping * density ** (1 - damping)
            density = np.maximum(density, NONE_PER_M2)
        return np.asarray(density)

    def allow_for(
        self,
        field: RandomField,
        log_sd: float,
        step: Array,
        settlement: Array,
        output: Array,
        ages: int,
    ) -> None:
        """Set the clumping at which steady recruits give the mean unfished SSB of varying ones.

        step: [to, from], growth times survival. settlement, output: [step, size], of recruits and
        of spawners' kg.
        """

        def per_recruit(survival: Array) -> Array:
            return settled_numbers(step, survival, settlement)

        uncrowded = per_recruit(np.ones((*settlement.shape, 1)))
        counted, keys = (self.counted @ uncrowded).mean(), self.keys
        if not (log_sd and counted):
            return
        ends = keys.at_per_m2 * (np.array(MORTALITIES) / keys.added_per_year) ** (1 / keys.power)
        levels = np.geomspace(ends[0], ends[1], LEVELS) / counted
        steady = np.geomspace(levels[0] / 10, levels[-1] * 1000, FINE_LEVELS)
        density = self.settle(per_recruit, steady, np.zeros((self._steps, FINE_LEVELS)))
        spawners = np.tensordot(output, per_recruit(self.survival(density)), 2)
        lost = -np.log(spawners / np.tensordot(output, uncrowded, 2) + NONE_PER_M2)
        varying = self._share_left(field, log_sd, step, settlement, output, levels, 2 * ages)
        alike = np.interp(
            -np.log(varying + NONE_PER_M2), np.maximum.accumulate(lost), np.log(steady)
        )
        self._log_recruits, self._clumping = np.log(levels), np.exp(alike) / levels

    def _share_left(
        self,
        field: RandomField,
        log_sd: float,
        step: Array,
        settlement: Array,
        output: Array,
        levels: Array,
        burn_in: int,
    ) -> Array:
        """Mean SSB over what it would be with no crowding [level], in many separate places."""
        random, state = np.random.default_rng(1), None
        recruits = np.append(0, levels)[:, None, None]  # the first is never crowded
        numbers, spawners = np.zeros((len(recruits), len(step), PLACES)), np.zeros(len(recruits))
        for time in range((burn_in + YEARS) * self._steps):
            year, now = divmod(time, self._steps)
            if now == 0 or field.redrawn == "each-step":
                state = autoregress(state, random.standard_normal(PLACES), field.time_correlation)
            assert state is not None
            multiplier = mean_one_lognormal(state, log_sd)
            if field.transform == "logistic":
                multiplier = 1 + np.tanh(log_sd * state / 2)
            multiplier = multiplier / multiplier.mean()  # which takes out most of the noise
            spawners += (output[now] @ numbers).sum(axis=1) * (year >= burn_in)
            alive = numbers * self.survival(recruits[:, 0] * (self.counted @ numbers))
            numbers = step @ alive + np.outer(settlement[now], multiplier)
        return ratio(spawners[1:], spawners[0], 1)
