"""The interval of a risk: the mean over replicates of a share that lies between 0 and 1.

A kind of replicate that was never met may still be the worst. So one with a share of 1 is added,
and the upper end is a quantile of the Bayesian bootstrap of their mean (Gaffke's bound). Where
every share is 0 or 1, that is Clopper and Pearson's exact bound.
"""

import numpy as np

from spatialsim.arrays import Array

TAIL = 0.025
SADDLEPOINT_TAIL = 0.024  # leaves room for that approximation's error
POLES = np.geomspace(1e-3, 1e4, 200)  # how far above 1, in units of about the interval's width


def _by_saddlepoint(shares: Array, counts: Array) -> float:
    """A weight in proportion to 1 / (pole − share) gives each trial end in closed form, and
    Barndorff-Nielsen's formula gives the chance of passing it."""
    from scipy.special import ndtri

    total = counts.sum()
    room = (1 - counts @ shares / total) * POLES[:, None] / np.sqrt(total) + (1 - shares)
    to_pole = total / (counts / room).sum(axis=1, keepdims=True)
    ends = room[:, -1] + 1 - to_pole[:, 0]
    stretch = room / to_pole
    deviance = np.sqrt(np.maximum(2 * np.log(stretch) @ counts, 1e-300))
    score = np.sqrt((1 / stretch - 1) ** 2 @ counts) + 1e-300
    is_far = deviance > 0.5  # the formula is unsteady near the mean
    normal = deviance[is_far] + np.log(score[is_far] / deviance[is_far]) / deviance[is_far]
    return float(np.interp(-ndtri(SADDLEPOINT_TAIL), normal[::-1], ends[is_far][::-1]))


def _upper_end(shares: Array, counts: Array) -> float:
    from scipy.special import betaincinv

    is_below = shares < 1 - 1e-9
    below = counts[is_below]
    at_one = counts[~is_below].sum() + 1
    if len(below) > 1:
        return _by_saddlepoint(np.append(shares[is_below], 1), np.append(below, at_one))
    if not len(below):
        return 1.0
    least = shares[is_below][0]
    return float(least + (1 - least) * betaincinv(at_one, below[0], 1 - TAIL))


def interval(values: Array, replicates: int) -> tuple[float, float]:
    """The 95% interval, if this many replicates had these shares in these proportions. Years of one
    replicate go together, so only replicates count."""
    shares, seen = np.unique(values.round(9), return_counts=True)
    counts = seen * replicates / len(values)
    return 1 - _upper_end(1 - shares, counts), _upper_end(shares, counts)
