"""Performance metrics of each replicate, from arrays [replicate, procedure, unit, year].

A unit is a stock in a region. Metrics have the same axes; the last has one entry, unless the
summary is the overall median, which needs every year of a term; or the metric is of the worst year.
"""

from collections.abc import Iterable

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.biology.reference_points import least_reference_ssb
from spatialsim.scenario.management.judging import (
    BELOW_LIMIT,
    BETTER,
    MONEY,
    TERMED,
    Metrics,
    Objective,
)

AGAINST_UNFISHED = ("ssb_unfished", "spr", "spr_reference", "f_equivalent", "ssb_unfished_dynamic")
# Fishing this close to the reference point is not past it. A quota that is worked out for the
# reference F, and then taken in whole tows, misses its spr by a few parts in a thousand.
ALIKE_F = 1e-4
ALIKE_SPR = 5e-3
EXTRAS = {"cpue_kg_tow": "cpue", "swept_km2": "swept", "depleted_share": "depleted"}


def annual_variation(values: Array) -> Array:
    """Σ |x(y) − x(y − 1)| / Σ x(y − 1), along the last axis."""
    change = np.abs(np.diff(values)).sum(axis=-1, keepdims=True)
    before = values[..., :-1].sum(axis=-1, keepdims=True)
    return ratio(
        change, before, np.where(change == 0, 0, np.nan) if values.shape[-1] > 1 else np.nan
    )


def _mean(values: Array) -> Array:
    """The mean over the years that have a value."""
    return ratio(
        np.nansum(values, axis=-1, keepdims=True), (~np.isnan(values)).sum(axis=-1, keepdims=True)
    )


def score(values: Array, more_is_better: bool) -> Array:
    """A score from 0 for the worst procedure of a replicate to 1 for the best; 1 if they tie."""
    values = values if more_is_better else -values
    low = np.fmin.reduce(values, axis=1, keepdims=True)
    high = np.fmax.reduce(values, axis=1, keepdims=True)
    return ratio(values - low, high - low, 1 + 0 * values)


def _fishing_status(managed: dict[str, Array]) -> tuple[Array, Array]:
    """F over the reference F, and one in each year of overfishing.

    Both go by spawners per recruit. Where there are no spawners to judge by, they go by F itself.
    """
    f = ratio(managed["f"], managed["f_reference"])
    overfishing = (f > 1 + ALIKE_F) + 0 * f
    if "spr" in managed:
        spr = ratio(managed["spr"], managed["spr_reference"])
        overfishing = np.where(np.isnan(spr), overfishing, spr < 1 - ALIKE_SPR)
        equivalent = ratio(managed["f_equivalent"], managed["f_reference"])
        f = np.where(np.isnan(equivalent), f, equivalent)
    return f, overfishing


def yearly_status(series: dict[str, Array], keys: Metrics) -> dict[str, Array]:
    """SSB and F over their reference points, in every year."""
    ssb = ratio(series["ssb"], reference_ssb(series, keys))
    return {"ssb": ssb, "f": _fishing_status(series)[0]}


def _risks(name: str, is_below: Array) -> dict[str, Array]:
    return {
        name: _mean(is_below),
        f"{name}_worst_year": is_below,
        f"{name}_once": is_below.max(axis=-1, keepdims=True),
    }


def unfished_column(keys: Metrics) -> str:
    return "ssb_unfished_dynamic" if keys.unfished == "dynamic" else "ssb_unfished"


def _against_unfished(managed: dict[str, Array], keys: Metrics) -> dict[str, Array]:
    share = ratio(managed["ssb"], managed[unfished_column(keys)])
    return {
        "ssb_over_unfished_short": _mean(share[..., : keys.term_years]),
        "ssb_over_unfished_long": _mean(share[..., -keys.term_years :]),
        "ssb_over_unfished_lowest": share.min(axis=-1, keepdims=True),
        "ssb_over_unfished_last": share[..., -1:],
        "spr_long": _mean(managed["spr"][..., -keys.term_years :]),
        **_risks(BELOW_LIMIT, (share < keys.limit_share_of_unfished) + 0 * share),
    }


def reference_ssb(series: dict[str, Array], keys: Metrics) -> Array:
    """Older results may hold one that has collapsed."""
    if "spr_reference" not in series:
        return series["ssb_reference"]
    least = least_reference_ssb(series["spr_reference"], series["ssb_unfished"])
    level = np.fmax(series["ssb_reference"], least)
    if keys.unfished == "dynamic":
        level = level * ratio(series[unfished_column(keys)], series["ssb_unfished"])
    return np.asarray(level)


def rebuilding_target(series: dict[str, Array], keys: Metrics) -> Array:
    if keys.rebuilt_share_of_unfished and "ssb_unfished" in series:
        return keys.rebuilt_share_of_unfished * series[unfished_column(keys)]
    return reference_ssb(series, keys)


def _rebuilding(managed: dict[str, Array], keys: Metrics) -> dict[str, Array]:
    """A stock that is never rebuilt counts all the managed years."""
    target = rebuilding_target(managed, keys)
    has_been = np.maximum.accumulate(managed["ssb"] >= target, axis=-1) * ratio(target, target)
    return {
        "years_to_rebuild": (1 - has_been).sum(axis=-1, keepdims=True),
        "p_rebuilt": has_been[..., -1:],
    }


def replicate_metrics(
    series: dict[str, Array],
    feedback: int,
    keys: Metrics,
    baseline: int,
    objectives: Iterable[Objective] = (),
) -> dict[str, Array]:
    managed = {name: values[..., -feedback:] for name, values in series.items()}

    def within(values: Array) -> Array:
        if keys.summary == "median-of-medians":
            return np.asarray(np.median(values, axis=-1, keepdims=True))
        return _mean(values) if keys.summary == "median-of-means" else values

    metrics = {}
    terms = {"short": slice(keys.term_years), "long": slice(-keys.term_years, None)}
    for name in TERMED:
        for term, years in terms.items():
            values = metrics[f"{name}_{term}"] = within(managed[name][..., years])
            metrics[f"{name}_{term}_relative"] = ratio(values, values[:, baseline, None]) - 1
        varying = series if keys.variation_years == "all" else managed
        metrics[f"{name}_variation"] = annual_variation(varying[name])
    for column, name in EXTRAS.items():
        if column in managed:
            metrics[f"{name}_long"] = _mean(managed[column][..., -keys.term_years :])

    f, overfishing = _fishing_status(managed)
    ssb = ratio(managed["ssb"], reference_ssb(managed, keys))
    overfished = (ssb < keys.overfished_below) + 0 * ssb
    if "ssb_unfished" in managed:
        metrics |= _against_unfished(managed, keys)
    metrics |= {
        "p_overfishing": _mean(overfishing),
        "p_overfished": _mean(overfished),
        "p_below_reference": _mean((ssb < 1) + 0 * ssb),
        "p_shortfall": _mean((managed["limit"] > 0) * 1.0),
        "overfishing_degree": _mean(np.maximum(f - 1, 0) * overfishing),
        "overfished_degree": _mean(np.maximum(1 - ssb / keys.overfished_below, 0)),
        "f_ratio_last": f[..., -1:],
        "ssb_ratio_last": ssb[..., -1:],
    }
    for term, years in terms.items():
        metrics[f"p_overfishing_{term}"] = _mean(overfishing[..., years])
        metrics[f"p_overfished_{term}"] = _mean(overfished[..., years])
    for when, years in (terms | {"mean": slice(None)}).items():
        metrics[f"f_ratio_{when}"] = _mean(f[..., years])
        metrics[f"ssb_ratio_{when}"] = _mean(ssb[..., years])
    metrics |= _rebuilding(managed, keys)
    for objective in (
        objective for objective in objectives if objective.limit_t and objective.of in managed
    ):
        name = objective.model_copy(update={"metric": BELOW_LIMIT}).measured
        metrics |= _risks(name, 1.0 * (managed[objective.of] < objective.limit_t))
    for name in (name for name in MONEY if name in managed):
        metrics |= {
            f"{name}_{term}": within(managed[name][..., term_value])
            for term, term_value in terms.items()
        }
        worth_now = (1 + keys.discount_rate) ** -np.arange(feedback, dtype=float)
        metrics[f"{name}_discounted"] = managed[name] @ worth_now[:, None]
    if series["ssb"].shape[1] > 1:
        scored = {
            f"{name}_score": score(_mean(metrics[name]), more)
            for name, more in BETTER.items()
            if name in metrics
        }
        metrics |= scored
    return metrics
