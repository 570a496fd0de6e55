"""One-step-ahead residuals, by filtering a linearised model one observation at a time.

The states are kept Gaussian. Each observation depends on one linear function of them, and keeps its
exact likelihood, which is integrated on a grid. Counts get randomised quantile residuals.
"""

from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.linalg import blas

from spatialsim.arrays import Array

GRID = np.linspace(-6, 6, 241)
# At each value of the predictor: the observation's likelihood, and the chance of a smaller one.
Likelihood = Callable[[Array], tuple[Array, Array]]


def binomial(count: int, trials: int, precision: float | None, uniform: float) -> Likelihood:
    """The binomial likelihood on the logit scale; beta-binomial if it has a precision."""

    def likelihood(logit: Array) -> tuple[Array, Array]:
        p = special.expit(np.clip(logit, -30, 30))[:, None]
        k = np.arange(count + 1)
        log_mass = -np.log1p(trials) - special.betaln(k + 1, trials - k + 1)
        if precision is None:
            log_mass = log_mass + k * np.log(p) + (trials - k) * np.log1p(-p)
        else:
            a = precision * p
            b = precision * (1 - p)
            log_mass = log_mass + special.betaln(k + a, trials - k + b) - special.betaln(a, b)
        mass = np.exp(log_mass)
        return mass[:, -1], mass[:, :-1].sum(axis=1) + uniform * mass[:, -1]

    return likelihood


def beta(share: float, precision: float) -> Likelihood:
    """The beta likelihood on the logit scale."""
    share = min(max(share, 1e-300), 1 - 1e-15)

    def likelihood(logit: Array) -> tuple[Array, Array]:
        a, b = (precision * special.expit(np.clip(sign * logit, -30, 30)) for sign in (1, -1))
        return np.exp(
            a * np.log(share) + b * np.log1p(-share) - special.betaln(a, b)
        ), special.betainc(a, b, share)

    return likelihood


class StateFilter:
    """The distribution of the states' departure from the point of linearisation."""

    def __init__(self, mean: Array, covariance: Array) -> None:
        self._mean = mean
        self._covariance = np.asfortranarray(covariance)

    def _predict(self, value: float, slope: Array) -> tuple[float, float, Array]:
        linked = np.flatnonzero(slope)
        shared = self._covariance[:, linked] @ slope[linked]
        return value + slope @ self._mean, max(slope @ shared, 1e-14), shared

    def _update(self, shared: Array, variance: float, shift: float, new_variance: float) -> None:
        self._mean = self._mean + shared * shift / variance
        if len(shared):
            scale = (new_variance - variance) / variance**2
            self._covariance = blas.dger(scale, shared, shared, a=self._covariance, overwrite_a=1)

    def normal(self, observed: float, sd: float, value: float, slope: Array) -> float:
        mean, variance, shared = self._predict(value, slope)
        gain = variance / (variance + sd**2)
        self._update(shared, variance, gain * (observed - mean), variance * (1 - gain))
        return float((observed - mean) / np.sqrt(variance + sd**2))

    def general(self, likelihood: Likelihood, value: float, slope: Array) -> float:
        mean, variance, shared = self._predict(value, slope)
        prior = special.softmax(-(GRID**2) / 2)
        offsets = np.sqrt(variance) * GRID
        mass, below = likelihood(mean + offsets)
        if (total := prior @ mass) > 0:
            shift = (prior * mass) @ offsets / total
            spread = (prior * mass) @ (offsets - shift) ** 2 / total
            self._update(shared, variance, shift, max(spread, 1e-3 * variance))
        return float(special.ndtri(np.clip(prior @ below, 1e-15, 1 - 1e-15)))
