"""The mean survival of a stock whose natural mortality varies at random.

It is higher than the survival at the mean M, since animals pile up where and when few die.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy.special import factorial

from spatialsim.arrays import Array, ratio
from spatialsim.biology.sized.rates import GrowthByBand, natural_survival
from spatialsim.biology.sized.step import grow

STATES = 20  # of the field, by Gauss-Hermite quadrature
MOST_YEARS = 1000
TOLERANCE = 1e-6


class RateVariation(NamedTuple):
    """A multiplier of a rate with a mean of one, made from a normal that is AR(1) in time and along
    the sizes. It changes yearly, or in `each_step`. It is lognormal, or `logistic`. With a range it
    is a Matérn field."""

    log_sd: float
    time_correlation: float = 0.0
    size_correlation: float = 1.0
    each_step: bool = False
    logistic: bool = False
    range_m: float = np.inf

    def multiplier(self, normal: Array) -> Array:
        if self.logistic:
            return np.asarray(1 + np.tanh(self.log_sd * normal / 2))
        return np.asarray(np.exp(self.log_sd * normal - self.log_sd**2 / 2))

    def by_year(self, steps: int) -> tuple[float, float]:
        """The log sd and correlation of a yearly lognormal multiplier that is like its mean."""
        normals, chances = hermite_e.hermegauss(STATES)
        variance = np.average(self.multiplier(normals) ** 2, weights=chances) - 1
        draws = np.arange(steps if self.each_step else 1)
        variance *= (self.time_correlation ** np.abs(np.subtract.outer(draws, draws))).mean()
        log_sd = np.sqrt(np.log1p(max(variance, 0))) * bool(self.log_sd)
        return float(log_sd), self.time_correlation ** len(draws)


def effective_mortality(
    mortality: Array, growth: Array, settlement: Array, variation: RateVariation
) -> Array:
    """The steady M per year [size] that leaves the same mean numbers, for a mean M [size], growth
    [to, from] and settlement [step, size].

    The value that an animal meets is a Markov chain. One cohort is followed by size and by Hermite
    polynomial of that value, in which terms a correlation ρ multiplies the kth by ρ to the power k.
    """
    if not variation.log_sd:
        return mortality
    normals, chances = hermite_e.hermegauss(STATES)
    roots = np.sqrt(chances / chances.sum())
    orders = np.arange(STATES)
    to_states = roots[:, None] * hermite_e.hermevander(normals, STATES - 1)
    to_states /= np.sqrt(factorial(orders))
    steps, sizes = settlement.shape
    survival = natural_survival(np.outer(variation.multiplier(normals), mortality), steps)
    classes_apart = np.abs(np.subtract.outer(np.arange(sizes), np.arange(sizes)))
    kept = variation.size_correlation ** (orders[:, None, None] * classes_apart)
    by_order = GrowthByBand((growth * kept)[None], band=np.zeros(1, int))

    cohort = np.zeros((STATES, sizes))
    present = np.zeros(sizes)
    surviving = np.zeros(sizes)
    for year in range(MOST_YEARS):
        for step in range(steps):
            survivors = to_states.T @ (to_states @ cohort * survival)
            present = present + cohort[0]
            surviving = surviving + survivors[0]
            cohort = grow(survivors[None], by_order)[0]
            cohort[0] += settlement[step] * (year == 0)
            if variation.each_step or step == steps - 1:
                cohort *= variation.time_correlation ** orders[:, None]
        if cohort[0].sum() < TOLERANCE:
            break
    is_reached = present > 1e-12
    pooled = np.where(is_reached, ratio(surviving, present, 1), roots**2 @ survival)
    return np.asarray(-steps * np.log(np.maximum(pooled, np.finfo(float).tiny)))
