"""A metric's value over replicates, and how sure that is."""

from typing import NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.scenario.judging import is_averaged, is_share

WORST_YEAR = "_worst_year"
CLEAR = 0.05  # the level of every test
MOST_REPLICATES = 1_000_000


class Sample(NamedTuple):
    """A metric's values [replicate, ...], with those replicates' numbers. `weights` are for the
    second axis, in a reference set."""

    replicates: Array
    values: Array
    weights: Array | None = None

    def by_replicate(self) -> Array:
        """The mean of each one's values."""
        weights = ~np.isnan(self.values) * (1.0 if self.weights is None else self.weights)
        return ratio(np.nansum(self.values * weights, axis=1), weights.sum(axis=1))

    def in_the_worst_year(self) -> "Sample":
        year = np.nansum(self.values, axis=0).argmax()
        return Sample(self.replicates, self.values[:, [year]])

    def described(self, metric: str) -> dict[str, float]:
        own = self.in_the_worst_year() if metric.endswith(WORST_YEAR) else self
        if is_averaged(metric):
            return describe(own.by_replicate(), True, is_share(metric))
        return describe(own.values, False, weights=own.weights)


def _shares(half: float, count: int) -> Array:
    """Quartiles, the median, one standard error either side of it, and a 95% interval."""
    reach = float(_reach(count)) * half
    return np.asarray(np.clip(0.5 + np.array([-0.25, 0.25, 0, -half, half, -reach, reach]), 0, 1))


def _weighted_quantiles(values: Array, weights: Array, count: int) -> Array:
    """As in `describe`. Scenarios share a replicate's random numbers, so the error in the share
    below the median is taken over whole replicates, as in Woodruff's method."""
    weights = weights * ~np.isnan(values)
    order = np.argsort(values, axis=None)[: (weights > 0).sum()]
    ordered, mass = values.ravel()[order], weights.ravel()[order]
    shares = (np.cumsum(mass) - mass / 2) / mass.sum()
    median = np.interp(0.5, shares, ordered)
    below = ratio((weights * (values < median)).sum(axis=1), weights.sum(axis=1))
    half = max(np.nanstd(below) / np.sqrt(count), 0.5 / np.sqrt(len(ordered)))
    return np.asarray(np.interp(_shares(half, count), shares, ordered))


def _reach(count: int | Array) -> Array:
    """Of a 95% interval, in standard errors."""
    from scipy.special import stdtrit

    return np.asarray(stdtrit(np.maximum(count - 1, 1), 1 - CLEAR / 2))


def describe(
    values: Array, averaged: bool, share: bool = False, weights: Array | None = None
) -> dict[str, float]:
    """The summary of values [replicate, ...], its Monte Carlo error, its 95% interval, and the
    quartiles.

    The error of a median is half the gap between the quantiles one binomial standard error either
    side.
    """
    count = int((~np.isnan(values.reshape(len(values), -1))).any(axis=1).sum())
    known = values[~np.isnan(values)]
    if not count:
        return {"replicates": 0}
    if weights is None:
        quantiles = np.quantile(known, _shares(0.5 / np.sqrt(count), count))
    else:
        quantiles = _weighted_quantiles(values, weights, count)
    low, high, median, lower, upper, *by_rank = quantiles
    value, error = float(known.mean() if averaged else median), np.nan
    if count > 1:
        error = known.std(ddof=1) / np.sqrt(count) if averaged else (upper - lower) / 2
    least, most = interval(value, error, count, share)
    if not averaged:  # with few replicates, neither interval alone is wide enough
        least, most = np.minimum(least, by_rank[0]), np.maximum(most, by_rank[1])
    if share and value in (0, 1):
        error = (most - least) / 2
    return {
        "value": value,
        "monte_carlo_error": float(error),
        "lower_quartile": float(low),
        "upper_quartile": float(high),
        "replicates": count,
        "lower_95": float(least),
        "upper_95": float(most),
    }


def interval(value: float, error: float | Array, count: int | Array, share: bool) -> Array:
    """Replicates that agree do not make a share certain: a kind of replicate that was never met
    may still be this common. Years of one replicate go together, so only replicates count."""
    reach = _reach(count) * error
    if not share:
        return np.array([value - reach, value + reach])
    unseen = 1 - CLEAR ** (1 / count)
    low = np.fmin(value - reach, value * (1 - unseen))
    high = np.fmax(value + reach, value + (1 - value) * unseen)
    return np.asarray(np.clip([low, high], 0, 1))


def replicates_to_settle(row: dict[str, float], limit: float, share: bool) -> float:
    """How many would put a limit outside the interval, if the value and the spread stay as they
    are. Infinite if no run could, and NaN with no spread to go by."""
    value, count = row["value"], int(row["replicates"])
    error = 0.0 if share and value in (0, 1) else row["monte_carlo_error"]
    if not share:
        error = abs(row["upper_95" if limit > value else "lower_95"] - value) / float(_reach(count))
    if np.isnan(error):
        return np.nan
    counts = np.unique(
        np.append(
            count + np.arange(1, 300), np.geomspace(count + 1, MOST_REPLICATES, 300).astype(int)
        )
    )
    low, high = interval(value, error * np.sqrt(count / counts), counts, share)
    is_settled = (high < limit) | (low > limit)
    return float(counts[is_settled.argmax()]) if is_settled.any() else np.inf


def sign_test(lead: Array) -> tuple[Array, Array, Array]:
    """Wins, losses, and the chance of so few losses, for paired differences [replicate, ...]."""
    from scipy.special import bdtr

    wins, losses = (lead > 0).sum(axis=0), (lead < 0).sum(axis=0)
    return wins, losses, 2 * bdtr(losses, wins + losses, 0.5)
