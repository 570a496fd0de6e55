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
AGAINST_UNFISHED = ("ssb_unfished", "spr", "spr_reference", "f_equivalent")  # not in version 0.1
ALIKE = 1e-4  # fishing this close to the reference point is not past it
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


def _fishing_status(managed: dict[str, Array]) -> tuple[Array, Array]:
    """F over the reference F, and one in each year of overfishing.

    Both go by spawners per recruit. Where there are no spawners to judge by, they go by F itself.
    """
    f = ratio(managed["f"], managed["f_reference"])
    overfishing = (f > 1 + ALIKE) + 0 * f
    if "spr" in managed:
        spr = ratio(managed["spr"], managed["spr_reference"])
        overfishing = np.where(np.isnan(spr), overfishing, spr < 1 - ALIKE)
        equivalent = ratio(managed["f_equivalent"], managed["f_reference"])
        f = np.where(np.isnan(equivalent), f, equivalent)
    return f, overfishing


def _against_unfished(managed: dict[str, Array], keys: Metrics) -> dict[str, Array]:
    share = ratio(managed["ssb"], managed["ssb_unfished"])
    return {
        "ssb_over_unfished_short": _mean(share[..., : keys.term_years]),
        "ssb_over_unfished_long": _mean(share[..., -keys.term_years :]),
        "ssb_over_unfished_lowest": share.min(axis=-1, keepdims=True),
        "ssb_over_unfished_last": share[..., -1:],
        "spr_long": _mean(managed["spr"][..., -keys.term_years :]),
        "p_below_limit": _mean((share < keys.limit_share_of_unfished) + 0 * share),
    }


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
        varying = series if keys.variation_years == "all" else managed
        metrics[f"{name}_variation"] = annual_variation(varying[name])
    for column, name in EXTRAS.items():
        if column in managed:
            metrics[f"{name}_long"] = _mean(managed[column][..., -keys.term_years :])

    f, overfishing = _fishing_status(managed)
    ssb = ratio(managed["ssb"], managed["ssb_reference"])
    if "ssb_unfished" in managed:
        metrics |= _against_unfished(managed, keys)
    metrics |= {
        "p_overfishing": _mean(overfishing),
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


def is_share(metric: str) -> bool:
    """Whether it is a share of years or of fits."""
    return is_averaged(metric) and not metric.endswith("_degree")


def describe(values: Array, averaged: bool, share: bool = False) -> dict[str, float]:
    """The summary of values [replicate, ...], its Monte Carlo error, its 95% interval, and the
    quartiles.

    The error of a median is half the gap between the quantiles one binomial standard error either
    side.
    """
    from scipy.special import stdtrit

    count = int((~np.isnan(values.reshape(len(values), -1))).any(axis=1).sum())
    values = values[~np.isnan(values)]
    if not count:
        return {"replicates": 0}
    half = 0.5 / np.sqrt(count)
    low, lower, median, upper, high = np.quantile(values, [0.25, 0.5 - half, 0.5, 0.5 + half, 0.75])
    value, error = float(values.mean() if averaged else median), np.nan
    if count > 1:
        error = values.std(ddof=1) / np.sqrt(count) if averaged else (upper - lower) / 2
    reach = stdtrit(max(count - 1, 1), 0.975) * error
    interval = value - reach, value + reach
    if share:
        error, interval = _uncertainty_of_share(value, error, reach, count)
    return {
        "value": value,
        "monte_carlo_error": float(error),
        "lower_quartile": float(low),
        "upper_quartile": float(high),
        "replicates": count,
        "lower_95": float(interval[0]),
        "upper_95": float(interval[1]),
    }


def _uncertainty_of_share(
    value: float, error: float, reach: float, count: int
) -> tuple[float, tuple[float, float]]:
    """Replicates that agree do not make a share certain: a kind of replicate that was never met
    may still be this common. Years of one replicate go together, so only replicates count."""
    unseen = 1 - 0.05 ** (1 / count)
    low = np.fmin(value - reach, value * (1 - unseen))
    high = np.fmax(value + reach, value + (1 - value) * unseen)
    if value in (0, 1):
        error = unseen / 2
    return error, (max(low, 0), min(high, 1))
