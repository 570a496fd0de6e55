"""Densities that models share. Every normalising constant is kept, as in WHAM."""

import math
from typing import Any

import numpy as np

from spatialsim.arrays import AnyArray, Array, namespace, ratio
from spatialsim.assessment.engine.gamma import log_gamma, log_rising
from spatialsim.compiled.compiler import jnp
from spatialsim.data.fishery.compositions import concentration
from spatialsim.scenario.section import LOGISTIC_NORMAL, WITHOUT_ZEROS, Family

HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
FLOOR = 1e-12  # of a predicted proportion, so that an age with no fish costs much but not infinity


def normal(score: AnyArray, log_sd: AnyArray) -> AnyArray:
    """−log density, from the standardised value and the log of the standard deviation."""
    return score**2 / 2 + log_sd + HALF_LOG_TWO_PI


def totals(predicted: AnyArray, observed: dict[str, AnyArray]) -> AnyArray:
    """−log density of lognormal totals [year, series], given the arrays of `Observed`."""
    known = observed["has_total"]
    log_sd = observed["total_log_sd"]
    scores = (observed["log_total"] - jnp.log(jnp.where(known > 0, predicted, 1.0))) / log_sd
    return (known * normal(scores, jnp.log(log_sd))).sum()


def shifted(values: AnyArray, steps: int = 1, axis: int = 0) -> AnyArray:
    """Each entry's predecessor along an axis (its successor if steps < 0), and zero at the end."""
    size = values.shape[axis]
    steps = max(-size, min(steps, size))
    kept = [slice(None)] * values.ndim
    filled = [slice(None)] * values.ndim
    kept[axis] = slice(max(-steps, 0), size - max(steps, 0))
    if namespace(values) is np:  # np.pad is slow on small arrays
        filled[axis] = slice(max(steps, 0), size - max(-steps, 0))
        out = np.zeros_like(values)
        out[tuple(filled)] = values[tuple(kept)]
        return out
    widths = [(0, 0)] * values.ndim
    widths[axis] = (max(steps, 0), max(-steps, 0))
    return jnp.pad(values[tuple(kept)], widths)


def ar1_weights(correlation: AnyArray, follows: AnyArray) -> tuple[AnyArray, AnyArray]:
    """An AR(1) innovation is fresh × x − carried × previous x. Where nothing `follows` from a
    previous value, the series starts from its stationary distribution."""
    xp = namespace(correlation, follows)
    return follows + (1 - follows) * xp.sqrt(1 - correlation**2), follows * correlation


def ar1_innovations(
    values: AnyArray, correlation: AnyArray, follows: AnyArray, axis: int
) -> tuple[AnyArray, AnyArray]:
    """Innovations, and the log of their slope in the values. Apply twice for a separable field."""
    fresh, carried = ar1_weights(correlation, follows)
    return fresh * values - carried * shifted(values, 1, axis), namespace(fresh).log(fresh)


def markov_links(counted: AnyArray, correlation: AnyArray) -> AnyArray:
    """Return each counted class's correlation with the counted one before it, as [..., class,
    class]. That is ρ to the power of the gap between them, and all else is zero."""
    xp = namespace(counted, correlation)
    classes = np.arange(counted.shape[-1])
    rank = xp.cumsum(counted, axis=-1) * counted
    is_previous = (rank[..., :, None] == rank[..., None, :] + 1) * counted[..., None, :]
    gaps = np.abs(np.subtract.outer(classes, classes)) * 1.0
    return is_previous * xp.asarray(correlation)[..., None, None] ** gaps


def composition(
    family: Family,
    predicted: AnyArray,
    observed: AnyArray,
    used: AnyArray,
    size: AnyArray,
    dispersion: AnyArray,
    correlation: AnyArray = None,
) -> AnyArray:
    """The part of −log density that depends on parameters; `composition_constant` is the rest.

    predicted: amounts [..., class] on any scale. observed: proportions. used: one for the classes
    that count, which for the Dirichlet and logistic-normal are those observed above zero.
    correlation: between the log ratios of neighbouring classes, for the AR(1) logistic-normal.
    """
    xp = namespace(predicted, dispersion)
    predicted = predicted * used
    any_used = used.max(axis=-1)
    total = predicted.sum(axis=-1, keepdims=True) + (1 - any_used[..., None])
    p = xp.where(used > 0, predicted / total + FLOOR, 1.0)
    if family == "multinomial":
        return -size * (used * observed * xp.log(p)).sum(axis=-1)
    log_observed = xp.log(xp.where(observed > 0, observed, 1.0))
    if family in LOGISTIC_NORMAL:
        oldest = used * (xp.cumsum(used, axis=-1) == used.sum(axis=-1, keepdims=True))
        residual = log_observed - xp.log(p)
        residual -= (residual * oldest).sum(axis=-1, keepdims=True)
        sd = (dispersion / xp.sqrt(size))[..., None]
        if family == "logistic-normal-ar1":
            links = markov_links(used - oldest, correlation)
            residual -= (links * residual[..., None, :]).sum(axis=-1)
            sd = sd * xp.sqrt(1 - links.sum(axis=-1) ** 2)
        return ((used - oldest) * normal(residual / sd, xp.log(sd))).sum(axis=-1)
    precision = concentration(family, dispersion, size)
    alpha = precision[..., None] * p
    if family == "dirichlet":
        return (used * (log_gamma(alpha) - alpha * log_observed)).sum(
            axis=-1
        ) - any_used * log_gamma(precision)
    classes = log_rising(alpha, size[..., None] * observed)
    return any_used * log_rising(precision, size) - (used * classes).sum(axis=-1)


def composition_constant(
    family: Family, observed: AnyArray, used: AnyArray, size: AnyArray
) -> float:
    from scipy.special import gammaln

    if family in WITHOUT_ZEROS:
        return float(np.log(observed[used > 0]).sum())
    classes = (used * gammaln(size[..., None] * observed + 1)).sum(axis=-1)
    return float((classes - used.max(axis=-1) * gammaln(size + 1)).sum())


def composition_residuals(
    family: Family, predicted: Array, observed: Array, used: Array, size: Array, dispersion: Any
) -> Array:
    """Pearson's [..., class]; or for the logistic-normal, centred log ratios over their sd."""
    p = ratio(predicted * used, (predicted * used).sum(axis=-1, keepdims=True))
    with np.errstate(all="ignore"):
        if family in LOGISTIC_NORMAL:
            logs = np.where(used > 0, np.log(observed / p), 0)
            centred = logs - ratio(logs.sum(axis=-1), used.sum(axis=-1))[..., None]
            return np.asarray(centred * (np.sqrt(size) / dispersion)[..., None])
        precision = concentration(family, dispersion, size)
        overdispersed = (size + precision) / (1 + precision) / size
        variances = {"multinomial": 1 / size, "dirichlet": 1 / (1 + precision)}
        inflation = variances.get(family, overdispersed)[..., None]
        return np.asarray((observed - p) / np.sqrt(p * (1 - p) * inflation))
