"""The mean of a stock whose spawners swing about.

A stock-recruit curve bends, so a good year of spawners adds fewer recruits than a bad one loses.
The swings are taken as lognormal, with a variance that follows from the ages in the spawning stock.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e

from spatialsim.arrays import Array

EVERYWHERE_ALIKE = np.ones(1)
STATES = 15
MOST_ROUNDS = 300
TOLERANCE = 1e-7


class LognormalVariation(NamedTuple):
    """A lognormal multiplier of a rate, which is AR(1) by year.

    effects: [years ago], the change in the log of today's spawners for each unit of it then.
    among: a sample of its correlations between two of the spawners that supply a place.
    with_recruits: the same between those and the place, if it multiplies the recruits there too.
    """

    effects: Array
    log_sd: float
    time_correlation: float = 0.0
    among: Array = EVERYWHERE_ALIKE
    with_recruits: Array | None = None

    def _covariances(self, lags: Array, correlations: Array) -> Array:
        in_time = self.log_sd**2 * self.time_correlation**lags
        return np.asarray(np.expm1(np.outer(in_time, correlations)).mean(axis=1))

    def variance(self) -> float:
        """Return the variance that this multiplier gives the spawners, over their squared mean."""
        lags = np.arange(len(self.effects))
        between = self._covariances(lags, self.among)[np.abs(np.subtract.outer(lags, lags))]
        return float(self.effects @ between @ self.effects)

    def covariance(self) -> float:
        """The covariance between the spawners and the multiplier of their own recruits."""
        if self.with_recruits is None:
            return 0.0
        lags = 1 + np.arange(len(self.effects))
        return float(self.effects @ self._covariances(lags, self.with_recruits))


def share_alive(shares_by_age: Array) -> Array:
    """The share of today's spawners that had been born by each number of years ago."""
    return np.asarray(np.cumsum(shares_by_age[::-1])[::-1])


def mean_share(
    relative_recruits: Callable[[Array], Array], shocks: Iterable[LognormalVariation]
) -> float:
    """The mean unfished stock over the steady one, for a curve of R/R₀ against S/S₀."""
    shocks = list(shocks)
    if not any(shock.log_sd for shock in shocks):
        return 1.0
    lower, upper = relative_recruits(np.array([0.99, 1.01]))
    echo = 1 / (1 - np.clip((upper - lower) / 0.02, 0, 0.9))  # a swing comes back in the offspring
    variance = np.log1p(echo * sum(shock.variance() for shock in shocks))
    shift = np.log1p(max(echo * sum(shock.covariance() for shock in shocks), -0.5))
    normals, chances = hermite_e.hermegauss(STATES)
    swings = np.exp(np.sqrt(variance) * normals - variance / 2 + shift)
    share = 1.0
    for _ in range(MOST_ROUNDS):
        last = share
        share = float(np.average(relative_recruits(share * swings), weights=chances))
        if abs(share - last) < TOLERANCE:
            break
    return share
