"""−log likelihoods of counts, with their first two derivatives in the linear predictor."""

from collections.abc import Callable

import numpy as np
from scipy import special

from spatialsim.arrays import Array

Likelihood = Callable[[Array], tuple[Array, Array, Array]]


def negative_binomial_constant(counts: Array, dispersion: Array | float) -> Array:
    """The part that does not depend on the mean. The rest is binomial."""
    return np.asarray(special.betaln(counts + 1, dispersion) + np.log(counts + dispersion))


def negative_binomial(counts: Array, dispersion: Array | float) -> Likelihood:
    """The negative binomial likelihood, in the log of the mean μ. The variance is μ + μ² /
    dispersion."""
    constant = negative_binomial_constant(counts, dispersion)

    def likelihood(log_mean: Array) -> tuple[Array, Array, Array]:
        odds = log_mean - np.log(dispersion)
        trials = counts + dispersion
        value, slope, curvature = binomial(counts, trials)(odds)
        return value + constant, slope, curvature

    return likelihood


def binomial(successes: Array, trials: Array) -> Likelihood:
    """The binomial likelihood, in the logit, without the constant."""

    def likelihood(logit: Array) -> tuple[Array, Array, Array]:
        p = special.expit(logit)
        softplus = np.maximum(logit, 0) + np.log1p(np.exp(-np.abs(logit)))
        value = trials * softplus - successes * logit
        return value, trials * p - successes, trials * p * (1 - p)

    return likelihood


def draw_counts(mean: Array, dispersion: float, random: np.random.Generator) -> Array:
    return np.asarray(random.poisson(np.minimum(random.gamma(dispersion, mean / dispersion), 1e15)))
