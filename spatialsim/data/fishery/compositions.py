"""Drawing compositions from each family that an assessment can fit."""

import numpy as np

from spatialsim.arrays import AnyArray, Array
from spatialsim.scenario.section import LOGISTIC_NORMAL, Family
from spatialsim.streams import sample_proportions, stationary_series


def concentration(family: Family, dispersion: AnyArray, size: AnyArray) -> AnyArray:
    """Σα of the Dirichlet families."""
    return dispersion * size if family == "dirichlet-multinomial-linear" else dispersion + 0 * size


def draw(
    family: Family,
    expected: Array,
    size: float,
    dispersion: float,
    random: np.random.Generator,
    correlation: float = 0,
) -> Array:
    """Proportions around expected amounts [class]; NaN if there is nothing to sample."""
    if not (expected.sum() > 0 and size > 0):
        return np.full(len(expected), np.nan)
    p = expected / expected.sum()
    if family in LOGISTIC_NORMAL:  # of the log ratios to the oldest class
        noise = dispersion / np.sqrt(size) * random.standard_normal(len(p))
        if family == "logistic-normal-ar1":
            noise = stationary_series(noise * np.sqrt(1 - correlation**2), correlation)
        noise[np.flatnonzero(p)[-1]] = 0
        p = p * np.exp(noise)
    elif family != "multinomial":
        p[p > 0] = random.dirichlet(concentration(family, dispersion, size) * p[p > 0])
    return (
        sample_proportions(random, p, max(round(size), 1))
        if "multinomial" in family
        else p / p.sum()
    )
