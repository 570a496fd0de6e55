"""A metric's value over replicates, and how sure that is."""

import bisect
from typing import Any, NamedTuple

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.report.metrics import risks
from spatialsim.scenario.management.judging import is_averaged, is_share

WORST_YEAR = "_worst_year"
CLEAR = 0.05  # the level of every test
FEWEST_REPLICATES = 6  # that a sign test can pass with, or whose range is a median's interval
MOST_REPLICATES = 1_000_000
RESAMPLES = 2000
FEWEST_RESAMPLES = 200
RESAMPLED_VALUES = 2_000_000


class MetricSample(NamedTuple):
    """A metric's values [replicate, ...], with those replicates' numbers."""

    replicates: Array
    values: Array

    def by_replicate(self) -> Array:
        """The mean of each one's values."""
        return ratio(np.nansum(self.values, axis=1), (~np.isnan(self.values)).sum(axis=1))

    def in_the_worst_year(self) -> "MetricSample":
        is_known = ~np.isnan(self.values)
        year = ratio(np.nansum(self.values, axis=0), is_known.sum(axis=0), 0).argmax()
        return MetricSample(self.replicates, self.values[:, [year]])

    def summarised(self, metric: str) -> Array:
        """The values [replicate, ...] whose mean or median is the metric."""
        sample = self.in_the_worst_year() if metric.endswith(WORST_YEAR) else self
        return sample.by_replicate()[:, None] if is_averaged(metric) else sample.values

    def resampled(self, metric: str, count: int) -> Array:
        """The metric [resample], if the replicates are drawn again. Samples with as many replicates
        have the same draws. It is NaN where none of those drawn has a value."""
        values = np.ma.masked_invalid(self.summarised(metric))
        summary = np.ma.mean if is_averaged(metric) else np.ma.median
        chosen = np.random.default_rng(1).integers(len(values), size=(count, len(values)))
        return np.asarray(summary(values[chosen].reshape(count, -1), axis=1).filled(np.nan))

    def described(self, metric: str) -> dict[str, Any]:
        return describe(self.summarised(metric), is_averaged(metric), is_share(metric))


def _reach(count: int | Array) -> Array:
    """The half-width of a 95% interval, in standard errors."""
    from scipy.special import stdtrit

    return np.asarray(stdtrit(np.maximum(count - 1, 1), 1 - CLEAR / 2))


def _error_of_median(values: Array, count: int) -> float:
    """Maritz and Jarrett's: its spread over all resamples of `count` of these values."""
    from scipy.special import betainc

    middle = (count + 1) / 2
    chances = np.diff(betainc(middle, middle, np.linspace(0, 1, len(values) + 1)))
    centred = np.sort(values) - np.median(values)
    return float(np.sqrt(max(chances @ centred**2 - (chances @ centred) ** 2, 0)))


def _lower_share_of_median(count: int) -> float:
    """The quantile at which its interval starts. It lies between two of the ordered values, as
    Hettmansperger and Sheather place it."""
    from scipy.special import bdtr

    coverage = 1 - 2 * bdtr(np.arange(count // 2 + 1), count, 0.5)  # from each value in turn
    if not (rank := int((coverage >= 1 - CLEAR).sum())):
        return 0.0
    spare = (coverage[rank - 1] - (1 - CLEAR)) / (coverage[rank - 1] - coverage[rank])
    further = (count - rank) * spare / (rank + (count - 2 * rank) * spare)
    return float((rank - 1 + further) / (count - 1))


def describe(values: Array, averaged: bool, share: bool = False) -> dict[str, Any]:
    """The mean or median of values [replicate, ...], its Monte Carlo error, its 95% interval, and
    the quartiles."""
    count = int((~np.isnan(values.reshape(len(values), -1))).any(axis=1).sum())
    known = values[~np.isnan(values)]
    if not count:
        return {"replicates": 0}
    end = 0.0 if averaged else _lower_share_of_median(count)
    lower, low, median, high, upper = np.quantile(known, [end, 0.25, 0.5, 0.75, 1 - end])
    value = float(known.mean() if averaged else median)
    error = np.nan
    if count > 1:
        error = known.std(ddof=1) / np.sqrt(count) if averaged else _error_of_median(known, count)
    row: dict[str, Any] = {
        "value": value,
        "lower_quartile": low,
        "upper_quartile": high,
        "replicates": count,
    }
    reach = _reach(count) * error
    if share:
        lower, upper = risks.interval(known, count)
        error = (upper - lower) / 2 if value in (0, 1) else error
    elif averaged:
        lower = value - reach
        upper = value + reach
    elif count < FEWEST_REPLICATES:
        lower = np.minimum(lower, value - reach)
        upper = np.maximum(upper, value + reach)
    ends = {"lower_95": float(lower), "upper_95": float(upper)}
    return row | ends | {"monte_carlo_error": float(error)}


def replicates_to_settle(row: dict[str, Any], limit: float, shares: Array | None = None) -> float:
    """How many would put a limit outside the interval, if the value and the spread stay as they
    are. Infinite if no run could, and NaN with no spread to go by. shares: each replicate's, if
    it is a risk."""
    value = row["value"]
    count = int(row["replicates"])
    error = abs(row["upper_95" if limit > value else "lower_95"] - value) / _reach(count)
    if np.isnan(error):
        return np.nan

    def is_settled(replicates: int) -> bool:
        if shares is not None:
            low, high = risks.interval(shares[~np.isnan(shares)], replicates)
            return not low <= limit <= high
        return bool(_reach(replicates) * error * np.sqrt(count / replicates) < abs(limit - value))

    more = range(count + 1, MOST_REPLICATES)
    first = bisect.bisect_left(more, True, key=is_settled)
    return float(more[first]) if first < len(more) else np.inf


class PairedComparison(NamedTuple):
    """A comparison of one procedure over another: the shared replicates in which it is higher and
    lower."""

    wins: int
    losses: int
    replicates: int
    is_clear: bool


def lead(first: MetricSample, second: MetricSample, metric: str) -> PairedComparison:
    """Measure one procedure's lead over another. The lead is clear if the metric itself stays
    higher when the shared replicates are resampled, and a sign test on them agrees. The sign test
    keeps the level when there are few."""
    from scipy.special import bdtr

    _, ones, others = np.intersect1d(first.replicates, second.replicates, return_indices=True)
    pairs = np.array([first.summarised(metric)[ones], second.summarised(metric)[others]])
    pairs = pairs[:, ~np.isnan(pairs).any(axis=(0, 2))]
    gaps = (pairs[0] - pairs[1]).mean(axis=1)
    count = pairs.shape[1]
    wins = int((gaps > 0).sum())
    losses = int((gaps < 0).sum())
    if not (wins and 2 * bdtr(losses, wins + losses, 0.5) < CLEAR):
        return PairedComparison(wins, losses, count, is_clear=False)
    random = np.random.default_rng(1)
    summary = np.mean if is_averaged(metric) else np.median
    at_once = max(RESAMPLED_VALUES // pairs[0].size, 1)
    resampled = []
    for _ in range(-(-FEWEST_RESAMPLES // at_once)):
        chosen = random.integers(count, size=(min(at_once, RESAMPLES), count))
        resampled.append(np.subtract(*summary(pairs[:, chosen], axis=(2, 3))))
    return PairedComparison(
        wins, losses, count, bool(np.quantile(np.concatenate(resampled), CLEAR / 2) > 0)
    )
