"""Several fleets or surveys as one."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from spatialsim.arrays import Array, ratio
from spatialsim.data.fishery.records import (
    Composition,
    DataSeries,
    Handling,
    cv_from_log_sd,
    log_sd_from_cv,
)
from spatialsim.errors import InputError
from spatialsim.scenario.management.procedure import DataStep


def last_share(share: float | Array) -> float:
    """The last value of a share that may be by year. A part that was ever a member stays one."""
    if isinstance(share, float):
        return share
    return max(float(np.ravel(share)[-1]), 1e-12 * float(np.max(share)))


def scaled(series: DataSeries, share: float | Array) -> DataSeries:
    """A share of a series, or one for each year."""
    if not np.count_nonzero(share != 1):
        return series
    members = {name: last_share(share) * part for name, part in series.sources.items()}
    return replace(series, total=share * series.total, members=members)


def _zero_if_missing(values: Array) -> Array:
    return np.where(np.isnan(values), 0, values)


def _shares(weights: Array) -> Array:
    """Weights [part, ...] scaled to sum to one; equal where they are all zero."""
    weights = _zero_if_missing(weights)
    return ratio(weights, weights.sum(axis=0), 1 / len(weights))


def _amount(series: DataSeries) -> Array:
    """The total [year] in the units of the composition, through the year's mean weight."""
    if series.units == series.composition_units:
        return series.total
    proportions = np.ones_like(series.weight)
    if series.ages:
        proportions = np.where(
            series.ages.sampled[:, None], np.nan_to_num(series.ages.proportions), 1
        )
    per_unit = series.weight if series.units == "biomass" else ratio(1, series.weight, 0)
    return ratio(series.total * proportions.sum(axis=1), (proportions * per_unit).sum(axis=1), 0)


def _is_only_totals(series: DataSeries) -> bool:
    return not (series.ages or series.sizes) and bool((series.weight == 1).all())


def _pool_compositions(
    parts: list[Composition | None], weights: Array, step: DataStep
) -> Composition | None:
    given = [index for index, part in enumerate(parts) if part]
    if not given:
        return None
    present = [part for part in parts if part]
    sampled = np.array([part.sampled for part in present])
    shares = _shares(np.nan_to_num(weights[given]) * sampled + 1e-300 * sampled) * sampled
    proportions = np.einsum(
        "py,pya->ya", shares, np.nan_to_num([part.proportions for part in present])
    )
    sizes = np.where(sampled, [part.sample_size for part in present], 0)
    if step.pool_errors == "kept":
        size = ratio(sizes.sum(axis=0), sampled.sum(axis=0))
    else:
        size = ratio(1, ratio(shares**2, sizes, 0).sum(axis=0))
    return Composition(np.where(sampled.T.any(axis=1, keepdims=True), proportions, np.nan), size)


def _pool_fishing(parts: list[DataSeries], totals: Array, caught: Array) -> dict[str, Any]:
    """When and how fleets fish, weighted by their catches: totals [part, year], and shares of the
    numbers [part, year, age]."""
    pooled: dict[str, Any] = {"step_shares": None, "handling": None}
    steps = [part.step_shares for part in parts if part.step_shares is not None]
    if len(steps) == len(parts):
        pooled["step_shares"] = (_shares(totals)[..., None] * steps).sum(axis=0)
    handlings = [part.handling for part in parts if part.handling]
    if len(handlings) == len(parts):
        shares = _shares(np.nansum(totals, axis=1))
        pooled["handling"] = Handling(
            *(shares @ handling for handling in zip(*handlings, strict=True))
        )
    if any(part.landed_share is not None for part in parts):
        landed = [ratio(part.landings, part.total, 1) for part in parts]
        pooled["landed_share"] = (_shares(totals) * landed).sum(axis=0)
        pooled["landed_share_at_age"] = ratio(
            (caught * [part.landed_weight for part in parts]).sum(axis=0),
            (caught * [part.weight for part in parts]).sum(axis=0),
            1,
        )
    return pooled


def pool(
    parts: list[DataSeries], name: str, region: str, step: DataStep, factors: Array | None = None
) -> DataSeries:
    """One series whose total is Σ factor × total, for factors [part, year] that default to one.

    It is missing in any year in which a part is. A part that is never observed is left out.
    """
    members: Counter[str] = Counter()
    for part in parts:
        members.update(part.sources)
    if len(parts) == 1:
        return replace(parts[0], name=name, region=region, members=dict(members))
    for quality in ("units", "composition_units"):
        if len({getattr(part, quality) for part in parts}) > 1:
            names = ", ".join(part.name for part in parts)
            raise InputError(f"{names} differ in their {quality} and cannot be pooled; drop one")
    factors = np.ones((len(parts), 1)) if factors is None else factors
    totals = np.array([part.total for part in parts]) * factors
    seen = ~np.isnan(totals).all(axis=1)
    totals[~seen] = 0 if seen.any() else np.nan
    log_sds = np.array([part.log_sd for part in parts])
    if step.pool_errors == "kept":
        log_sd = ratio(np.nansum(log_sds, axis=0), (~np.isnan(log_sds)).sum(axis=0))
    else:
        errors = _zero_if_missing(totals * cv_from_log_sd(log_sds))
        log_sd = log_sd_from_cv(ratio(np.sqrt((errors**2).sum(axis=0)), totals.sum(axis=0)))

    weight = parts[0].weight
    ages = None
    sizes = None
    caught = _shares(totals)[..., None]
    if not all(map(_is_only_totals, parts)):
        amounts = np.array([_amount(part) for part in parts]) * factors
        ways = {"numbers": amounts, "totals": totals, "equal": np.ones_like(totals)}
        weights = ways[step.pool_compositions]
        at_age = np.array(
            [np.nan_to_num(p.ages.proportions) if p.ages else 0 * p.weight for p in parts]
        )
        caught = _shares(np.nan_to_num(weights)[..., None] * (at_age + 1e-3))
        weight = (caught * np.array([part.weight for part in parts])).sum(axis=0)
        ages = _pool_compositions([part.ages for part in parts], weights, step)
        sizes = _pool_compositions([part.sizes for part in parts], weights, step)
    seasons = [part.seasons for part in parts if part.seasons]
    ranges = np.array([part.age_range for part in parts if part.age_range])
    return replace(
        parts[0],
        name=name,
        region=region,
        total=totals.sum(axis=0),
        log_sd=log_sd,
        weight=weight,
        ages=ages,
        sizes=sizes,
        timing=round(float(sum(part.timing for part in parts) / len(parts)), 9),
        seasons=tuple(np.any(seasons, axis=0).tolist()) if len(seasons) == len(parts) else None,
        age_range=(int(ranges.min()), int(ranges.max())) if len(ranges) == len(parts) else None,
        members=dict(members),
        km2=sum(part.km2 or 0 for part in parts) or None,
        coverage=None,
        gear_changes=tuple(sorted({year for part in parts for year in part.gear_changes})),
        **_pool_fishing(parts, totals, caught),
    )
