"""Performance metrics of each replicate, from arrays [replicate, procedure, unit, year].

A unit is a stock in a region. Metrics have the same axes; the last has one entry, unless the
summary is the overall median, which needs every year of a term.
"""

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.scenario.root import Metrics

TERMED = ("catch", "ssb", "f")
# Whether more is better, for the metrics that are scored.
BETTER = {f"{name}_{term}": name != "f" for name in TERMED for term in ("short", "long")} | {
    "p_overfishing": False,
    "p_overfished": False,
    "catch_variation": False,
    "ssb_variation": False,
    "f_variation": False,
    "cpue_long": True,
}
EXTRAS = {"cpue_kg_tow": "cpue", "swept_km2": "swept", "depleted_share": "depleted"}


def annual_variation(values: Array) -> Array:
    """Σ |x(y) − x(y − 1)| / Σ x(y − 1), along the last axis."""
    change, before = (
        np.abs(np.diff(values)).sum(axis=-1, keepdims=True),
        values[..., :-1].sum(axis=-1, keepdims=True),
    )
    return ratio(
        change, before, np.where(change == 0, 0, np.nan) if values.shape[-1] > 1 else np.nan
    )


def _mean(values: Array) -> Array:
    """Over the years that have a value."""
    return ratio(
        np.nansum(values, axis=-1, keepdims=True), (~np.isnan(values)).sum(axis=-1, keepdims=True)
    )


def score(values: Array, more_is_better: bool) -> Array:
    """From 0 for the worst procedure of a replicate to 1 for the best; 1 if they tie."""
    values = values if more_is_better else -values
    low, high = (
        np.fmin.reduce(values, axis=1, keepdims=True),
        np.fmax.reduce(values, axis=1, keepdims=True),
    )
    return ratio(values - low, high - low, 1 + 0 * values)


def replicate_metrics(
    series: dict[str, Array], feedback: int, keys: Metrics, baseline: int
) -> dict[str, Array]:
    managed = {name: values[..., -feedback:] for name, values in series.items()}

    def within(values: Array) -> Array:
        if keys.summary == "median-of-medians":
            return np.asarray(np.median(values, axis=-1, keepdims=True))
        return _mean(values) if keys.summary == "median-of-means" else values

    metrics = {}
    for name in TERMED:
        for term, years in (
            ("short", slice(keys.term_years)),
            ("long", slice(-keys.term_years, None)),
        ):
            values = metrics[f"{name}_{term}"] = within(managed[name][..., years])
            metrics[f"{name}_{term}_relative"] = ratio(values, values[:, baseline, None]) - 1
        metrics[f"{name}_variation"] = annual_variation(managed[name])
    for column, name in EXTRAS.items():
        if column in managed:
            metrics[f"{name}_long"] = _mean(managed[column][..., -keys.term_years :])

    f, ssb = (
        ratio(managed["f"], managed["f_reference"]),
        ratio(managed["ssb"], managed["ssb_reference"]),
    )
    metrics |= {
        "p_overfishing": _mean((f > 1 + 1e-6) + 0 * f),
        "p_overfished": _mean((ssb < keys.overfished_below) + 0 * ssb),
        "p_below_reference": _mean((ssb < 1) + 0 * ssb),
        "p_shortfall": _mean((managed["limit"] > 0) * 1.0),
        "overfishing_degree": _mean(np.maximum(f - 1, 0)),
        "overfished_degree": _mean(np.maximum(1 - ssb / keys.overfished_below, 0)),
        "f_ratio_last": f[..., -1:],
        "ssb_ratio_last": ssb[..., -1:],
    }
    if series["ssb"].shape[1] > 1:
        scored = {
            f"{name}_score": score(_mean(metrics[name]), more)
            for name, more in BETTER.items()
            if name in metrics
        }
        metrics |= scored
    return metrics


def is_averaged(metric: str) -> bool:
    """Shares of years are summarised by their mean over replicates, and all else by the median."""
    return (
        (metric.startswith("p_") and not metric.endswith("_score"))
        or metric.endswith(("_degree", "_risk"))
        or metric == "convergence"
    )


def describe(values: Array, averaged: bool) -> dict[str, float]:
    """The summary of values [replicate, ...], its Monte Carlo error, and the quartiles.

    The error of a median is half the gap between the quantiles one binomial standard error either
    side.
    """
    count = int((~np.isnan(values.reshape(len(values), -1))).any(axis=1).sum())
    values = values[~np.isnan(values)]
    if not count:
        return {"replicates": 0}
    half = 0.5 / np.sqrt(count)
    low, lower, median, upper, high = np.quantile(values, [0.25, 0.5 - half, 0.5, 0.5 + half, 0.75])
    error = (
        np.nan
        if count < 2
        else values.std(ddof=1) / np.sqrt(count)
        if averaged
        else (upper - lower) / 2
    )
    return {
        "value": float(values.mean() if averaged else median),
        "monte_carlo_error": float(error),
        "lower_quartile": float(low),
        "upper_quartile": float(high),
        "replicates": count,
    }
